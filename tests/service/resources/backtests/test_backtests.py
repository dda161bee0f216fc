import csv
import io

import numpy as np
import pytest

from tests.service.calls import (
    ask,
    by_value,
    every_item,
    finished,
    fit_model,
    ok,
    put_portfolio,
    real_closes,
    refused,
    upload,
)
from tests.service.servers import until

# Far more work than any test waits for.
LONG = {"specs": [{"preset": "copula-t-gjr", "window": 300, "paths": 500_000}]}


def run(api, **request):
    return finished(api, api.post("/v1/backtests", json=request))


def days_of(api, backtest, **query):
    return every_item(api, f"/v1/backtests/{backtest['id']}/days", **query)


@pytest.fixture(scope="module")
def three_specs(api, closes):
    specs = ["hs", "fhs", {"preset": "normal", "window": 500}]
    return run(api, positions=by_value(closes), specs=specs, confidence=[0.95, 0.99])


def test_specs_are_compared_on_the_days_that_all_can_forecast(api, closes, three_specs):
    labels = ["hs", "fhs", "normal(window=500)"]
    assert [result["label"] for result in three_specs["results"]] == labels
    assert (three_specs["start"], three_specs["end"]) == (closes.index[1001], closes.index[-1])
    assert three_specs["progress"] == {"done": 3 * 199, "total": 3 * 199, "seconds_left": 0}
    assert any(label in str(three_specs["comparison"]) for label in labels)
    assert three_specs["id"] in [item["id"] for item in every_item(api, "/v1/backtests")]
    for result in three_specs["results"]:
        days = days_of(api, three_specs, label=result["label"], limit=80)
        assert [day["pnl"] for day in days] == pytest.approx(
            closes.pct_change()[1001:] @ [1_000_000, -400_000]
        )
        assert [level["exceptions"] for level in result["report"]["levels"]] == [
            sum(-day["pnl"] > day["forecasts"][level]["var"] for day in days) for level in (0, 1)
        ]


def test_a_day_s_forecast_is_the_live_one(api, closes, three_specs):
    for result in three_specs["results"]:
        for day in days_of(api, three_specs, label=result["label"])[::40]:
            request = {"spec": result["spec"], "as_of": day["as_of"], "confidence": [0.95, 0.99]}
            live = ask(api, positions=by_value(closes), **request)["results"]
            assert day["as_of"] == closes.index[closes.index.get_loc(day["date"]) - 1]
            for measure in ("var", "es"):
                assert [one[measure] for one in day["forecasts"]] == pytest.approx(
                    [one[measure] for one in live], rel=1e-3
                )


def test_daily_rows_come_as_csv_too(api, three_specs):
    response = api.get(f"/v1/backtests/{three_specs['id']}/days", headers={"accept": "text/csv"})
    assert response.headers["content-type"].startswith("text/csv")
    rows = csv.DictReader(io.StringIO(response.text))
    assert [(row["date"], row["label"], float(row["var_0.99"])) for row in rows] == [
        (day["date"], day["label"], day["forecasts"][1]["var"]) for day in days_of(api, three_specs)
    ]


def test_an_evaluation_of_the_same_days_gives_the_same_tests(api, three_specs):
    days = [
        {
            "date": day["date"],
            "pnl": day["pnl"],
            "forecasts": [{k: f[k] for k in ("confidence", "var", "es")} for f in day["forecasts"]],
        }
        for day in days_of(api, three_specs, label="hs")
    ]
    report = ok(api.post("/v1/evaluations", json={"days": days}))
    stored = three_specs["results"][0]["report"]
    assert report["multilevel"] == stored["multilevel"]
    for ours, theirs in zip(report["levels"], stored["levels"], strict=True):
        assert ours["tests"]["conditional_coverage"] == theirs["tests"]["conditional_coverage"]
    assert days[0]["date"] in refused(api.post("/v1/evaluations", json={"days": days[:1] * 2}))


def test_an_evaluation_gives_xu_and_chen_s_kupiec_statistic(api):
    forecasts = [{"confidence": 0.99, "var": 1}]
    dates = np.arange("2010-01-01", 374, dtype="datetime64[D]").astype(str)
    days = [{"date": d, "pnl": -2 * (i < 11), "forecasts": forecasts} for i, d in enumerate(dates)]
    (level,) = ok(api.post("/v1/evaluations", json={"days": days}))["levels"]
    assert round(level["tests"]["kupiec"]["statistic"], 3) == 9.357


@pytest.mark.parametrize(("refit_every", "fits"), [(1, 30), (10, 3), (None, 1)])
def test_the_refit_interval_is_kept(api, closes, refit_every, fits):
    request = {"specs": ["garch-normal"], "start": closes.index[-30], "refit_every": refit_every}
    days = days_of(api, run(api, positions=by_value(closes), **request))
    assert len({day["fitted_on"] for day in days}) == fits
    assert len({day["forecasts"][0]["var"] for day in days}) == 30


def test_quantities_are_bought_and_held(api, closes):
    symbol = closes.columns[0]
    positions = [{"symbol": symbol, "quantity": 10}]
    days = days_of(api, run(api, positions=positions, specs=["hs"], start=closes.index[-50]))
    assert [day["pnl"] for day in days] == pytest.approx(10 * closes[symbol].diff()[-50:])


def test_a_stored_portfolio_is_backtested_with_the_positions_of_each_day(api, closes):
    old, late = closes.columns[0], real_closes(300, ["NASDAQ"])
    upload(api, late)
    book = put_portfolio(api, by_value([old], [100]))
    put_portfolio(api, by_value([old], [200]), book, effective=closes.index[-21])
    put_portfolio(api, by_value(late, [300]), book, effective=closes.index[-11])
    days = days_of(api, run(api, portfolio=book, specs=["hs"]))
    moves, late_moves = closes[old].pct_change(), late.iloc[:, 0].pct_change()
    expected = [*100 * moves[251:-20], *200 * moves[-20:-10], *300 * late_moves[-10:]]
    assert [day["pnl"] for day in days] == pytest.approx(expected)
    for day in days[-12:-8]:
        live = ask(api, portfolio=book, spec="hs", as_of=day["as_of"])["results"][0]
        assert day["forecasts"][0]["var"] == pytest.approx(live["var"])


def test_a_long_job_shows_progress_lets_others_by_and_can_be_cancelled(api, closes):
    accepted = api.post("/v1/backtests", json={"positions": by_value(closes), **LONG})
    path = accepted.headers["location"]
    until(lambda: ok(api.get(path))["progress"]["done"], "progress")
    fit_model(api, spec="fhs", symbols=list(closes))
    run(api, positions=by_value(closes), specs=["hs"], start=closes.index[-5])
    running = ok(api.get(path))
    assert running["status"] == "running"
    assert running["progress"]["seconds_left"] > 0

    cancelled = ok(api.post(f"{path}/cancel"))
    fit_model(api, spec="hs", symbols=list(closes))
    assert cancelled["status"] == "cancelled"
    assert ok(api.get(path)) == ok(api.post(f"{path}/cancel")) == cancelled
    assert len(days_of(api, cancelled)) == cancelled["progress"]["done"]


def test_a_finished_job_cannot_be_cancelled(api, three_specs):
    assert "succeeded" in refused(api.post(f"/v1/backtests/{three_specs['id']}/cancel"), 409)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"specs": []}, "specs"),
        ({"specs": ["hs", {"preset": "hs"}]}, "more than once"),
        ({"start": "2018-06-01", "end": "2018-01-01"}, "after end"),
        ({"start": "2030-01-01"}, "no trading day"),
        ({"start": "2000-01-03"}, "history"),
        ({"confidence": [0.999]}, "1000 returns"),
        ({"refit_every": 0}, "refit_every"),
    ],
)
def test_a_bad_backtest_is_refused_at_once(api, closes, change, cause):
    before = len(every_item(api, "/v1/backtests"))
    request = {"positions": by_value(closes), "specs": ["hs"]} | change
    assert cause in refused(api.post("/v1/backtests", json=request))
    assert len(every_item(api, "/v1/backtests")) == before
