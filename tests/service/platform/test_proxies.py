"""Behind nginx, and with several API processes on one port."""

import http.client
import re
import select
import signal
import ssl
from contextlib import ExitStack, closing
from types import SimpleNamespace

import httpx
import psutil
import pytest
from pydantic import ValidationError

from service.platform.database.embedded import running_postgres
from service.platform.settings import Settings
from tests.service.calls import by_value, finished, fresh, ok, real_closes, refused, upload
from tests.service.locking import in_background, no_writes_to, query, until_blocked
from tests.service.neighbours import free_port, is_listening, nginx, program, run
from tests.service.scraping import metric, samples_of
from tests.service.servers import PATIENCE, ROOT, Server, is_alive, until
from varserve import Client

PREFIX = "/varserve"


def plain_proxy(port, server, directives="", location="/"):
    passing = f"proxy_pass {server.address}/; {directives}"
    return nginx(f"server {{ listen 127.0.0.1:{port}; location {location} {{ {passing} }} }}", port)


def client_of(address, **options):
    return httpx.Client(base_url=address, timeout=PATIENCE, trust_env=False, **options)


@pytest.mark.parametrize(
    "directives",
    [
        "",
        "proxy_http_version 1.1; proxy_set_header X-Forwarded-For $remote_addr;",
        "proxy_http_version 1.1; proxy_set_header X-Real-IP $remote_addr;",
        "proxy_http_version 1.1; proxy_set_header Forwarded for=$remote_addr;",
    ],
)
def test_with_no_key_a_proxy_on_this_machine_lets_nobody_in(server, directives):
    port = free_port()
    with plain_proxy(port, server, directives), client_of(f"http://127.0.0.1:{port}") as api:
        assert "through a proxy" in refused(api.get("/v1/series"), 403)
        refused(api.post("/v1/prices", content="date,A\n2024-01-02,1\n"), 403)
        ok(api.get("/readyz"))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The manual's example, and a bare `proxy_pass` that strips the prefix."""
    program("nginx")
    home, secure, bare = tmp_path_factory.mktemp("proxied"), free_port(), free_port()
    key, certificate = home / "key.pem", home / "cert.pem"
    subject = ("-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1")
    curve = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1")
    run("openssl", "req", "-x509", "-nodes", *curve, *subject, "-keyout", key, "-out", certificate)
    arguments = ("--data-dir", home / "data", "--processes", 2, "--allow-no-keys")
    with ExitStack() as stack:
        server = stack.enter_context(Server(*arguments, root_path=PREFIX))
        example = re.search(
            "```nginx(.*?)```", (ROOT / "docs/reference/proxies.md").read_text(), re.S
        )[1]
        for shown, ours in {
            "127.0.0.1:8000": server.address.removeprefix("http://"),
            "listen 443": f"listen 127.0.0.1:{secure}",
            "/etc/ssl/varserve/": "",
        }.items():
            assert shown in example
            example = example.replace(shown, ours)
        stack.enter_context(nginx(example, secure, [key, certificate]))
        stack.enter_context(plain_proxy(bare, server, location=f"{PREFIX}/"))
        trust = ssl.create_default_context(cafile=certificate)
        yield SimpleNamespace(
            server=server,
            url=running_postgres(home / "data"),
            trust=trust,
            secure=stack.enter_context(client_of(f"https://127.0.0.1:{secure}", verify=trust)),
            bare=stack.enter_context(client_of(f"http://127.0.0.1:{bare}")),
        )
        assert "Traceback" not in server.output


@pytest.fixture(params=["secure", "bare"])
def proxy(site, request):
    return getattr(site, request.param)


def test_the_client_works_through_the_manual_s_example(site):
    closes, transport = real_closes(300), httpx.HTTPTransport(verify=site.trust)
    with Client(f"{site.secure.base_url}{PREFIX}", api_key="", transport=transport) as client:
        # Larger than nginx takes by default.
        client.request("POST", "/v1/prices", (closes.to_csv() + "\n" * 2**20).encode())
        answer = client.request("POST", "/v1/var", {"positions": by_value(closes), "spec": "hs"})
    assert ok(site.server.client.get(f"/v1/var/{answer['id']}")) == answer


def test_every_link_stays_under_the_prefix(site, proxy):
    for page in (f"{PREFIX}/", f"{PREFIX}/docs"):
        shown = proxy.get(page)
        links = re.findall(r"""(?:href=|src=|url: )["']([^#"']+)""", shown.text)
        assert len(links) >= 4
        for link in links:
            assert proxy.get(shown.url.join(link)).status_code == 200, link
    assert ok(proxy.get(f"{PREFIX}/openapi.json"))["servers"] == [{"url": PREFIX}]
    moved = proxy.get(f"{PREFIX}/v1/presets/?limit=1")
    assert moved.headers["location"] == f"{PREFIX}/v1/presets?limit=1"

    upload(site.server.client, closes := real_closes(300))
    model = {"name": fresh("model"), "spec": "hs", "symbols": list(closes)}
    for _ in ("first", "replayed"):
        once = {"Idempotency-Key": model["name"]}
        accepted = proxy.post(f"{PREFIX}/v1/models", json=model, headers=once)
        assert accepted.headers["location"] == f"{PREFIX}/v1/models/{model['name']}"
    finished(proxy, accepted)


def test_a_page_of_our_own_may_post_and_another_site_s_may_not(proxy):
    def status(**headers):
        sent = {name.replace("_", "-"): value for name, value in headers.items()}
        prices = f"date,{fresh('A')}\n2024-01-02,1\n"
        return proxy.post(f"{PREFIX}/v1/prices", content=prices, headers=sent).status_code

    own, other = str(proxy.base_url), "https://other.example"
    assert status(origin=own, sec_fetch_site="same-origin") == 200
    assert status(origin=own, x_requested_with="varserve") == 200
    assert status(origin=own, x_forwarded_host=own.partition("://")[2]) == 200
    for site in ("cross-site", "same-site"):
        assert status(origin=other, sec_fetch_site=site) == 403
    assert status(origin=other) == status(origin="null") == 403
    asking = {"Origin": other, "Access-Control-Request-Method": "POST"}
    preflight = proxy.options(f"{PREFIX}/v1/prices", headers=asking)
    assert "access-control-allow-origin" not in preflight.headers


@pytest.mark.parametrize(
    "path", ["risk", "/v1", "/docs/risk", "//other.example", "/a b", "/a/../b"]
)
def test_a_prefix_must_be_a_path_that_is_not_ours(path):
    with pytest.raises(ValidationError, match="such as /risk"):
        Settings(root_path=path)


@pytest.mark.parametrize("path", ["/readyz", "/healthz", "/v1/presets", "/v1/portfolios/none"])
def test_head_is_get_without_the_body(api, path):
    head, get = api.head(path), api.get(path)
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert head.headers["content-length"] == str(len(get.content))


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/v1/portfolios/any", "GET, HEAD, PUT, PATCH, DELETE"),
        ("/v1/models", "GET, HEAD, POST"),
        ("/v1/var", "POST"),
        ("/readyz", "GET, HEAD"),
        ("/static/icon.svg", "GET, HEAD"),
    ],
)
def test_a_405_lists_every_method_that_is_allowed(api, path, allowed):
    refused(response := api.options(path), 405)
    assert response.headers["allow"] == allowed


def test_an_idle_connection_stays_open(site):
    assert Settings().keep_alive_seconds > 600
    connection = http.client.HTTPConnection(site.server.address.removeprefix("http://"))
    with closing(connection):
        connection.request("GET", "/healthz")
        connection.getresponse().read()
        # The server's own default would close it after 5 s.
        assert select.select([connection.sock], [], [], 5.5)[0] == []


def others(server):
    children = psutil.Process(server.process.pid).children()
    return [one for one in children if is_alive(one) and "api-process" in one.cmdline()]


def test_the_metrics_cover_every_process_and_outlive_one(site):
    server, api = site.server, site.server.client
    until(lambda: metric(api, "varserve_api_processes") == 2, "the second process")
    upload(api, closes := real_closes(300))
    first, (second,) = psutil.Process(server.process.pid), others(server)
    pids = {one.labels["pid"] for one in samples_of(api, "process_resident_memory_bytes")}
    assert pids == {str(first.pid), str(second.pid)}

    def counts(client):
        return [
            metric(client, "varserve_request_duration_seconds_count", route="/v1/var"),
            metric(client, "varserve_cache_misses_total", kind="forecast"),
            metric(client, "varserve_cache_hits_total", kind="forecast"),
        ]

    ok(api.post("/v1/var", json={"positions": by_value(closes), "spec": "normal"}))
    before, answers = counts(api), []
    for resting in (first, second):
        resting.suspend()  # So that the other takes the connection.
        try:
            with client_of(server.address) as client:
                request = {"positions": by_value(closes), "spec": "hs"}
                answers += [ok(client.post("/v1/var", json=request))["results"] for _ in range(3)]
                after = counts(client)
        finally:
            resting.resume()
    assert answers == answers[:1] * 6
    assert [late - early for early, late in zip(before, after, strict=True)] == [6, 2, 4]

    second.kill()
    until(lambda: [one for one in others(server) if one != second], "another to be started")
    with client_of(server.address) as client:
        assert counts(client) == after
        until(lambda: metric(client, "varserve_api_processes") == 2, "it to be ready")


def test_the_embedded_database_has_room_for_them_all(site):
    assert int(*query(site.url, "SHOW max_connections")) > 2 * 40 + 6


def test_on_a_signal_every_process_finishes_its_requests(site):
    """The last test of this site."""
    server, closes = site.server, real_closes(5)
    first, (second,) = psutil.Process(server.process.pid), others(server)
    children, sending = server.descendants(), []
    with ExitStack() as stack:
        with no_writes_to(site.url, "series"):
            for resting, symbol in zip((first, second), closes, strict=True):
                resting.suspend()
                client = stack.enter_context(client_of(server.address))
                sending.append(in_background(upload, client, closes[[symbol]]))
                until_blocked(site.url, len(sending))
                resting.resume()
            first.send_signal(signal.SIGTERM)
            until(lambda: not is_listening(httpx.URL(server.address).port), "the port to close")
        assert [one.result()["series"][0]["added"] for one in sending] == [5, 5]
    assert server.process.wait(PATIENCE) == 0
    assert not any(map(is_alive, children))
