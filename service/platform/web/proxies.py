"""What a request's headers show of where it came from."""

from starlette.datastructures import Headers

_ADDED_BY_PROXIES = frozenset(
    {"forwarded", "via", "x-real-ip", "x-client-ip", "true-client-ip", "cf-connecting-ip"}
)
_FAMILIES = ("x-forwarded-", "x-original-", "x-envoy-")


def sign_of_proxy(headers: Headers, http_version: str) -> str | None:
    """In words. A proxy that speaks HTTP/1.1 and adds no header leaves none."""
    for name in headers:
        if name in _ADDED_BY_PROXIES or name.startswith(_FAMILIES):
            return f"the header {name}"
    return "the protocol HTTP/1.0, as from nginx" if http_version == "1.0" else None


def is_cross_site(headers: Headers, *, behind_proxy: bool) -> bool:
    """Whether another site's page made a browser send this."""
    if (site := headers.get("sec-fetch-site")) == "cross-site":
        return True
    if (origin := headers.get("origin")) is None:
        return False
    own_hosts = [headers.get("host", "")]
    if behind_proxy:
        # The proxy may have rewritten the Host. Browsers say whose page it is only under TLS.
        if site is not None:
            return site != "same-origin"
        # Another site's page can add a header only after a preflight, which we never grant.
        if headers.get("x-requested-with") == "varserve":
            return False
        own_hosts += headers.get("x-forwarded-host", "").split(",")
    named = origin.partition("://")[2].lower()
    return not named or named not in (host.strip().lower() for host in own_hosts)
