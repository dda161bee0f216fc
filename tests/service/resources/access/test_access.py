import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.resources.access.guard import is_loopback
from tests.service.calls import ask, by_value, ok, real_closes, refused, upload
from tests.service.servers import ROOT, VARSERVE, Process, Server, clean_environment


def keys(*arguments, **settings):
    command = [*VARSERVE, "keys", *map(str, arguments)]
    environment = clean_environment(**settings)
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "attacker.example"},
        {"Host": "localhost.attacker.example:8000"},
        {"Origin": "https://attacker.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        # As a proxy on this machine passes on another machine's request.
        {"X-Forwarded-For": "203.0.113.5"},
    ],
)
def test_with_no_key_only_this_machine_s_own_clients_are_served(api, headers):
    assert "key" in refused(api.get("/v1/series", headers=headers), 403)
    refused(api.post("/v1/prices", content="date,A\n2024-01-02,1\n", headers=headers), 403)


def test_the_service_s_own_pages_are_served(server):
    for headers in ({"Origin": server.address}, {"Host": "localhost:8000"}, {"Host": "[::1]:80"}):
        ok(server.client.get("/v1/presets", headers=headers))


def test_loopback_addresses():
    assert all(map(is_loopback, ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1", "LocalHost"]))
    assert not any(map(is_loopback, ["", "0.0.0.0", "10.0.0.1", "127.0.0.1.example", "::"]))


def test_it_will_not_listen_to_others_without_a_key(database_url):
    with Process("serve", "--host", "0.0.0.0", "--port", 0, database_url=database_url) as process:
        assert process.process.wait(120) == 1
        assert "--allow-no-keys" in process.output


def test_keys_close_a_running_service(tmp_path):
    place = ("--data-dir", tmp_path)
    with Server(*place, workers=0) as server:
        api, closes = server.client, real_closes(days=300)
        upload(api, closes)
        read, write, admin = (
            keys("create", f"{scope}-key", "--scope", scope, *place).stdout.splitlines()[-1]
            for scope in ("read", "write", "admin")
        )

        public = {"/healthz", "/readyz"}
        for path, operations in ok(api.get("/openapi.json"))["paths"].items():
            for method in operations:
                response = api.request(method, path.format(symbol="a", name="a", id="a"))
                assert response.status_code == (200 if path in public else 401), path
        assert api.get("/docs").status_code == 200
        for headers in (
            bearer("vs_guess"),
            {"Authorization": "Bearer"},
            {"Authorization": f"Basic {admin}"},
        ):
            response = api.get("/v1/series", headers=headers)
            refused(response, 401)
            assert response.headers["www-authenticate"] == "Bearer"

        api.headers.update(bearer(write))
        answer = ask(api, positions=by_value(closes), spec="hs")
        assert answer["key"] == "write-key"
        series, other = (f"/v1/series/{symbol}" for symbol in closes)
        for method, path, body, statuses in [
            ("GET", series, None, [200, 200, 200]),
            ("GET", "/metrics", None, [200, 200, 200]),
            ("POST", f"/v1/var/{answer['id']}/replay", None, [200, 200, 200]),
            ("POST", "/v1/var", {"positions": by_value(closes), "spec": "hs"}, [403, 200, 200]),
            ("PATCH", series, {"currency": "USD"}, [403, 200, 200]),
            ("PATCH", series, {"retired": False}, [403, 403, 200]),
            ("DELETE", other, None, [403, 403, 200]),
            ("GET", "/v1/keys", None, [403, 403, 200]),
        ]:
            found = [
                api.request(method, path, json=body, headers=bearer(key)).status_code
                for key in (read, write, admin)
            ]
            assert found == statuses, (method, path)
        ok(api.get(series, headers={"Host": "risk.example"}))
        refused(api.get(series, params={"key": write}))  # A mistake that must not reach the log.

        assert "choose another" in keys("create", "read-key", "--scope", "read", *place).stderr
        assert keys("revoke", "write-key", *place).returncode == 0
        refused(api.get(series), 401)
        with ThreadPoolExecutor(1) as pool:
            headers = bearer(admin) | {"Idempotency-Key": "once"}
            revoking = pool.submit(api.delete, "/v1/keys/read-key", headers=headers)
            while not revoking.done():  # Each request may refresh the process's list of keys.
                api.get(series, headers=bearer(read))
            ok(revoking.result())
        refused(api.get(series, headers=bearer(read)), 401)
        ok(api.delete("/v1/keys/admin-key", headers=bearer(admin)))
        del api.headers["Authorization"]
        refused(api.get(series), 401)

    assert keys("list", *place).stdout.count("revoked") == 3
    lines = [json.loads(line) for line in server.output.splitlines() if line.startswith("{")]
    assert "write-key" in {line.get("key") for line in lines}
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"write-key" in stored
    for key in (read, write, admin):
        assert key not in server.output
        assert key.encode() not in stored
