"""Logs and metrics."""

import json

from tests.service.calls import ask, by_value, fresh, real_closes, together, upload
from tests.service.scraping import metric
from tests.service.servers import until


def logged(server, request_id):
    def lines():
        return [line for line in server.output.splitlines() if request_id in line]

    [line] = until(lines, "the log line", patience=30)
    return json.loads(line)


def test_a_request_is_logged_under_its_id_and_users_text_stays_text(server):
    given = fresh("trace-")
    response = server.client.get('/v1/series/a%0A"}{"b', headers={"X-Request-ID": f"{given}."})
    assert response.headers["x-request-id"] == f"{given}."
    line = logged(server, f"{given}.")
    assert (line["path"], line["status"]) == ('/v1/series/a\n"}{"b', response.status_code)
    assert line.keys() >= {"time", "level", "duration_ms"}

    replaced = server.client.get("/v1/nothing", headers={"X-Request-ID": "<b> x"})
    assert replaced.headers["x-request-id"].isalnum()
    assert logged(server, replaced.headers["x-request-id"])["status"] == 404


def test_twenty_identical_cold_requests_are_counted_and_cause_one_fit(api):
    closes = real_closes()
    upload(api, closes)
    ask(api, positions=by_value(closes), spec="hs")

    def counts():
        return [
            metric(api, "varserve_request_duration_seconds_count", route="/v1/var", status="200"),
            metric(api, "varserve_cache_misses_total", kind="forecast"),
            metric(api, "varserve_cache_hits_total", kind="forecast"),
        ]

    before = counts()
    together([lambda: ask(api, positions=by_value(closes), spec="dcc-t")] * 20)
    assert [after - earlier for earlier, after in zip(before, counts(), strict=True)] == [20, 1, 19]
    assert metric(api, "varserve_cache_bytes") > 0
    assert metric(api, "varserve_database_up") == 1
