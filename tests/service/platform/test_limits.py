import pytest

from tests.service.calls import by_value, fresh, ok, real_closes, refused, upload
from tests.service.servers import Server, until

LIMITS = {
    "max_body_bytes": 100_000,
    "max_json_values": 3_000,
    "max_json_keys": 8,
    "max_json_depth": 6,
    "max_positions": 3,
    "max_levels": 2,
    "max_specs": 2,
    "max_batch_portfolios": 2,
    "max_draws": 1_000,
    "max_on_demand_seconds": 1e-9,
    "max_batch_seconds": 1e-9,
    "max_queued_jobs": 2,
}


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    with Server("--data-dir", tmp_path_factory.mktemp("tight"), workers=0, **LIMITS) as server:
        closes = real_closes(300)
        upload(server.client, closes)
        yield server.client, by_value(closes)


def test_bodies(tight):
    api, _ = tight
    for content in (b"x" * 100_001, iter([b"x" * 60_000] * 2)):
        assert "100000 bytes" in refused(api.post("/v1/prices", content=content), 413)
    assert "MAX_JSON_VALUES" in refused(api.post("/v1/var", json={"a": [0] * 3_002}), 413)
    assert "MAX_JSON_DEPTH" in refused(api.post("/v1/prices", json={"a": [[[[[[0]]]]]]}))
    for wide in ({f"k{n}": n for n in range(9)}, {f"}}{{{n}": {"a": [1]} for n in range(9)}):
        assert "MAX_JSON_KEYS" in refused(api.post("/v1/var", json={"a": [wide]}), 413)
    # Brackets in a string are not nesting.
    assert "unknown field" in refused(api.post("/v1/prices", json={"a": '\\"[[[[[[[['}))


def test_requests(tight):
    api, positions = tight
    book = {"positions": positions}
    for path, body, cause in [
        ("var", {"positions": positions * 2}, "MAX_POSITIONS"),
        ("var", book | {"trades": positions * 2}, "MAX_POSITIONS"),
        ("var", book | {"confidence": [0.9, 0.95, 0.99]}, "MAX_LEVELS"),
        ("var", book | {"horizon_days": 2}, "MAX_DRAWS"),
        ("var", book, "named model"),
        ("var", book, "MAX_ON_DEMAND_SECONDS"),
        ("var/batch", {"portfolios": [book] * 3}, "MAX_BATCH_PORTFOLIOS"),
        ("backtests", book | {"specs": ["hs", "fhs", "normal"]}, "MAX_SPECS"),
    ]:
        assert cause in refused(api.post(f"/v1/{path}", json=body))
    late = ok(api.post("/v1/var/batch", json={"portfolios": [book]}))["items"][0]
    assert "MAX_BATCH_SECONDS" in late["error"]["detail"]


def test_a_full_queue(tight):
    api, positions = tight
    model = {"spec": "hs", "symbols": [positions[0]["symbol"]]}
    job = ok(api.post("/v1/backtests", json={"positions": positions, "specs": ["hs"]}), 202)
    ok(api.post(f"/v1/backtests/{job['id']}/cancel"))  # Which gives its room back.
    for _ in range(2):
        ok(api.post("/v1/models", json=model | {"name": fresh("model")}), 202)
    for path, body in [
        ("models", model | {"name": "third"}),
        ("backtests", {"positions": positions, "specs": ["hs"]}),
    ]:
        response = api.post(f"/v1/{path}", json=body)
        assert "MAX_QUEUED_JOBS" in refused(response, 429)
        assert response.headers["retry-after"]
    refused(api.get("/v1/models/third"), 404)
    assert "varserve_queue_depth 2.0" in api.get("/metrics").text


def test_the_request_rate(database_url):
    with Server(workers=0, database_url=database_url, max_requests_per_second=1) as server:
        api = server.client
        until(lambda: api.get("/v1/series").status_code == 429, "a refusal", patience=30)
        assert api.get("/healthz").status_code == 200
        until(lambda: api.get("/v1/series").status_code == 200, "the next second", patience=30)
