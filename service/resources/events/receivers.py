"""Which receivers may be called, and one call, as Standard Webhooks describes it."""

import asyncio
import base64
import hmac
import secrets
from datetime import UTC, datetime

import httpx

from service.platform.errors import RequestError
from service.platform.settings import Settings, variable
from service.platform.version import VERSION
from service.resources.events.schemas import Attempt, EventAnswer

TIMEOUT_SECONDS = 15

_SECRET_PREFIX = "whsec_"
_DEFAULT_PORTS = {"http": 80, "https": 443}


class HostNotAllowedError(RequestError):
    code = "host_not_allowed"


def new_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def allowed_url(text: str, settings: Settings) -> httpx.URL:
    """Read by the parser that sends, so that the host checked is the host called."""
    try:
        url = httpx.URL(text)
        host, port = url.host.lower(), url.port or _DEFAULT_PORTS.get(url.scheme, 0)
    except (httpx.InvalidURL, ValueError) as error:
        raise RequestError(f"url is not a URL: {error}") from None
    if url.scheme not in _DEFAULT_PORTS or not host or url.userinfo or not 0 < port < 2**16:
        raise RequestError("url must look like https://host:port/path, with no user or password")
    written = f"[{host}]" if ":" in host else host
    allowed = {one.strip().lower() for one in settings.webhook_hosts.split(",")}
    if not allowed & {host, written, f"{written}:{port}"}:
        raise HostNotAllowedError(
            f"webhooks may not call {written}:{port}; add the host to {variable('webhook_hosts')}"
        )
    return url


async def send(
    client: httpx.AsyncClient, settings: Settings, url: str, secret: str, event: EventAnswer
) -> Attempt:
    """The attempt has no `error` if the receiver took the event."""
    now, body = datetime.now(UTC), event.model_dump_json().encode()
    seconds = str(int(now.timestamp()))
    key = base64.b64decode(secret.removeprefix(_SECRET_PREFIX))
    signature = hmac.digest(key, f"{event.id}.{seconds}.".encode() + body, "sha256")
    headers = {
        "content-type": "application/json",
        "user-agent": f"varserve/{VERSION}",
        "webhook-id": str(event.id),
        "webhook-timestamp": seconds,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    try:
        # The allowed hosts may have changed. The body of the reply is never read.
        call = client.stream("POST", allowed_url(url, settings), content=body, headers=headers)
        async with asyncio.timeout(TIMEOUT_SECONDS), call as reply:
            status = reply.status_code
    except TimeoutError:
        return Attempt(timestamp=now, status=None, error=f"no answer in {TIMEOUT_SECONDS} s")
    except (RequestError, httpx.HTTPError) as error:
        return Attempt(timestamp=now, status=None, error=str(error) or type(error).__name__)
    refusal = "redirects are not followed" if 300 <= status < 400 else "the status is not 2xx"
    return Attempt(timestamp=now, status=status, error=None if reply.is_success else refusal)
