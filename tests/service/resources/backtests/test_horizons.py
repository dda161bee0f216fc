"""Backtests over several days."""

import pytest

from tests.service.calls import ask, by_value, every_item, finished, put_portfolio, refused

SPECS = ["normal", {"preset": "default", "paths": 2000}]


def run(api, **request):
    job = finished(api, api.post("/v1/backtests", json=request))
    return job, every_item(api, f"/v1/backtests/{job['id']}/days", limit=50)


def test_ten_day_forecasts_are_the_live_ones_against_the_held_books_pnl(api, closes):
    book, start, end = by_value(closes), closes.index[-90], closes.index[-11]
    job, days = run(api, positions=book, specs=SPECS, horizon_days=10, start=start, end=end)
    assert (job["horizon_days"], job["start"], job["end"]) == (10, start, end)
    made = (closes.pct_change(10) @ [1_000_000, -400_000])[closes.index[-81] : end]
    for result in job["results"]:
        own = [day for day in days if day["label"] == result["label"]]
        assert {day["date"]: day["pnl"] for day in own} == pytest.approx(made.to_dict())
        request = {"positions": book, "spec": result["spec"], "as_of": own[-1]["as_of"]}
        live = ask(api, **request, horizon_days=10)["results"][0]["var"]
        assert own[-1]["forecasts"][0]["var"] == pytest.approx(live, rel=1e-6)

        report = result["report"]
        assert (report["observations"], report["non_overlapping"]["observations"]) == (71, 8)
        assert report["levels"][0]["tests"]["independence"]["p_value"] is None
        _, daily = run(api, positions=book, specs=[result["spec"]], start=start, end=end)
        count = sum(day["forecasts"][0]["exception"] for day in daily[:70])
        capital = report["capital"]
        assert (capital["as_of"][-1], capital["exceptions"][-1]) == (own[-1]["as_of"], count)
        average = sum(day["forecasts"][0]["var"] for day in own[-60:]) / 60
        assert capital["capital"][-1] == pytest.approx((3 + capital["plus_factor"][-1]) * average)
    assert job["comparison"]["observations"] == 8
    assert len(job["comparison"]["levels"][0]["pairs"]) == 1


def test_a_period_keeps_the_book_that_it_began_with(api, closes):
    first, second = closes.columns
    name = put_portfolio(api, by_value([first], [1e6]), effective=closes.index[-31])
    put_portfolio(api, by_value([second], [1e6]), name, effective=closes.index[-15])
    job, days = run(api, portfolio=name, specs=["normal"], horizon_days=5)
    moves = 1e6 * closes.pct_change(5)
    expected = [*moves[first][-26:-10], *moves[second][-10:]]
    assert [day["pnl"] for day in days] == pytest.approx(expected)
    assert "horizon_days 10" in job["results"][0]["report"]["capital"]["reason"]


def test_a_backtest_shorter_than_its_horizon_is_refused(api, closes):
    request = {"positions": by_value(closes), "specs": ["hs"], "start": closes.index[-9]}
    answer = api.post("/v1/backtests", json=request | {"horizon_days": 10})
    assert "no period of 10 trading days" in refused(answer)
