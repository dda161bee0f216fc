import pytest
from scipy.stats import binom

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    fit_model,
    ok,
    put_portfolio,
    real_closes,
    refused,
    running_backtest,
    submit,
    upload,
)


@pytest.fixture
def book(api, closes):
    return put_portfolio(api, by_value(closes))


def realised(closes):
    return closes.pct_change().dropna() @ [1_000_000, -400_000]


def judged(api, book):
    return {day["date"]: day for day in every_item(api, f"/v1/portfolios/{book}/pnl", limit=2)}


def test_the_report_counts_the_exceptions_overall_and_in_the_last_250_days(api, closes, book):
    pnl = realised(closes)[-270:]
    limits = [
        ask(api, portfolio=book, spec="hs", as_of=eve)["results"][0]["var"]
        for eve in closes.index[-271:-1]
    ]
    answer = submit(api, book, pnl)
    hits = (-pnl > limits).tolist()
    assert [day["forecasts"][0]["exception"] for day in answer["days"]] == hits
    assert answer["warnings"] == []

    running = running_backtest(api, book)
    (result,) = running["results"]
    assert (result["label"], running["unmatched"]) == ("hs", [])
    for report, own in [
        (result["report"], hits),
        (result["last_250_days"], hits[-250:]),
        (running_backtest(api, book, window=100)["results"][0]["report"], hits[-100:]),
    ]:
        (level,) = report["levels"]
        n, x = len(own), sum(own)
        assert (report["observations"], level["exceptions"]) == (n, x)
        ratio = 2 * (binom.logpmf(x, n, x / n) - binom.logpmf(x, n, 0.01))
        assert level["tests"]["kupiec"]["statistic"] == pytest.approx(ratio)
        light = level["traffic_light"]
        assert light["cumulative_probability"] == pytest.approx(binom.cdf(x, n, 0.01))


def test_a_loss_equal_to_the_var_is_no_exception(api, closes, book):
    var = ask(api, portfolio=book, spec="hs", as_of=closes.index[-2])["results"][0]["var"]
    for pnl, exception in [(-var, False), (-var - 0.01, True), (2 * var, False)]:
        (day,) = submit(api, book, {closes.index[-1]: pnl})["days"]
        assert day["forecasts"][0]["exception"] is exception


def test_the_last_forecast_before_the_pnl_counts_and_none_replaces_it(api, closes, book):
    eve, day = closes.index[-2:]
    request = {"portfolio": book, "spec": "hs", "as_of": eve}
    first = ask(api, **request, confidence=[0.95, 0.99])
    second = ask(api, **request, confidence=[0.99])
    submit(api, book, {day: -1.0})
    filling = ask(api, **request, confidence=[0.975, 0.99])
    ask(api, **request, confidence=[0.95, 0.975, 0.99])
    (corrected,) = submit(api, book, {day: -2.0})["days"]
    assert [
        (f["confidence"], f["forecast_id"], f["backfilled"]) for f in corrected["forecasts"]
    ] == [
        (0.95, first["id"], False),
        (0.975, filling["id"], True),
        (0.99, second["id"], False),
    ]
    assert corrected["change"] == "revised"
    assert [earlier["pnl"] for earlier in judged(api, book)[day]["earlier_values"]] == [-1.0]
    assert submit(api, book, {day: -2.0})["days"][0]["change"] == "unchanged"


def test_days_without_a_fresh_forecast_are_listed_until_one_fills_them(api, closes, book):
    days = closes.index[-5:]
    ask(api, portfolio=book, spec="hs", as_of=days[1])
    ask(api, positions=by_value(closes), spec="hs", as_of=days[2])
    submit(api, book, dict.fromkeys(days[1:4], 1.0))
    running = running_backtest(api, book)
    assert [(miss["date"], miss["reason"]) for miss in running["unmatched"]] == [
        (days[1], "no_forecast"),
        (days[3], "stale_forecast"),
    ]
    assert running["results"][0]["report"]["observations"] == 1

    for eve in (days[0], days[2]):
        ask(api, portfolio=book, spec="hs", as_of=eve)
    running = running_backtest(api, book)
    assert (running["unmatched"], running["results"][0]["backfilled_days"]) == ([], 2)


def test_weekends_and_holidays_are_bridged_but_not_judged(api, closes, book):
    # Friday 31 August 2018, and Labor Day.
    ask(api, portfolio=book, spec="hs", as_of="2018-08-31")
    submit(api, book, {"2018-09-01": 0.0, "2018-09-03": 0.0, "2018-09-04": 1.0})
    reasons = [day["unmatched"] for day in judged(api, book).values()]
    assert reasons == ["not_a_trading_day", "not_a_trading_day", None]


def test_pnl_ahead_of_the_prices_pairs_provisionally_until_they_settle_it(api):
    closes = real_closes(400)
    upload(api, closes[:"2018-09-10"])  # a Monday
    book = put_portfolio(api, by_value(closes))
    ask(api, portfolio=book, spec="hs")
    wednesday, next_week = submit(api, book, {"2018-09-12": 1.0, "2018-09-18": 1.0})["days"]
    assert wednesday["forecasts"][0]["provisional"]
    assert next_week["unmatched"] == "stale_forecast"
    upload(api, closes["2018-09-11":"2018-09-11"])
    assert judged(api, book)["2018-09-12"]["unmatched"] == "stale_forecast"


def test_one_forecast_does_not_judge_two_days_without_prices(api, closes, book):
    ask(api, portfolio=book, spec="hs")
    first, second = submit(api, book, {"2019-01-01": 1.0, "2019-01-02": 1.0})["days"]
    assert (first["unmatched"], second["unmatched"]) == (None, "stale_forecast")


def test_each_model_and_spec_has_its_own_result(api, closes, book):
    eve, day = closes.index[-2:]
    fit_model(api, name="normal", spec="hs", portfolio=book, as_of=eve)
    for choice in (
        {"model": "normal"},
        {"spec": "normal"},
        {"spec": {"preset": "hs", "window": 500}},
    ):
        ask(api, portfolio=book, as_of=eve, **choice)
    submit(api, book, {day: 1.0})
    labels = {result["label"] for result in running_backtest(api, book)["results"]}
    assert labels == {"normal", "normal (spec)", "hs(window=500)"}
    [on_demand] = every_item(api, f"/v1/portfolios/{book}/forecasts", model="normal (spec)")
    assert on_demand["model"] is None
    assert len(running_backtest(api, book, model="hs(window=500)")["results"]) == 1
    wrong = api.get(f"/v1/portfolios/{book}/backtest", params={"model": "hs"})
    assert "hs(window=500)" in refused(wrong, 404)


def test_a_backtest_with_nothing_to_judge_is_empty(api, book):
    empty = {"results": [], "unmatched": [], "warnings": []}
    assert running_backtest(api, book).items() >= empty.items()
    ask(api, portfolio=book, spec="hs")
    assert running_backtest(api, book)["results"][0]["report"]["observations"] == 0


@pytest.mark.parametrize(
    ("distort", "expected"),
    [
        (lambda pnl: -pnl, {"pnl_sign"}),
        (abs, {"pnl_sign"}),
        (lambda pnl: pnl / 1000, {"pnl_scale"}),
        (lambda pnl: 1.5 * pnl - 500, set()),
    ],
)
def test_pnl_of_the_wrong_sign_or_scale_is_flagged(api, closes, book, distort, expected):
    assert codes(submit(api, book, distort(realised(closes)[-20:]))) == expected
    assert codes(running_backtest(api, book)) == expected


def test_pnl_can_come_from_a_file(api, book):
    path, content = (
        f"/v1/portfolios/{book}/pnl",
        'Date,P&L\n2018-12-27,"(1,234.50)"\n2018-12-28,7\n',
    )
    ok(api.post(path, content=content, params={"dry_run": True}))
    assert judged(api, book) == {}
    ok(api.post(path, content=content))
    assert [day["pnl"] for day in judged(api, book).values()] == [-1234.5, 7]


@pytest.mark.parametrize(
    ("day", "cause"),
    [
        ('{"date": "2018-12-28", "pnl": NaN}', "days[1].pnl"),
        ('{"date": "2018-12-27", "pnl": 2}', "2018-12-27 is a duplicate"),
        ('{"date": "28/12/2018", "pnl": 2}', "YYYY-MM-DD"),
    ],
)
def test_one_bad_day_refuses_them_all(api, book, day, cause):
    body = f'{{"days": [{{"date": "2018-12-27", "pnl": 1}}, {day}]}}'
    assert cause in refused(api.post(f"/v1/portfolios/{book}/pnl", content=body))
    assert judged(api, book) == {}


def test_a_label_longer_than_a_name_can_be_asked_for(api, book):
    spec = {"combine": [{"preset": "hs", "window": window} for window in range(300, 308)]}
    label = ask(api, portfolio=book, spec=spec)["label"]
    assert len(label) > 100
    assert len(every_item(api, f"/v1/portfolios/{book}/forecasts", model=label)) == 1
    assert running_backtest(api, book, model=label)["results"][0]["label"] == label


def test_pnl_dated_in_the_future_draws_a_warning(api, book):
    assert codes(submit(api, book, {"2124-01-03": 1.0})) == {"future_dates"}


def test_a_forecast_for_positions_since_replaced_keeps_its_day_but_is_marked(api, closes, book):
    eve, day = closes.index[-2:]
    ask(api, portfolio=book, spec="hs", as_of=eve)
    assert not codes(submit(api, book, {day: -1e6}))
    put_portfolio(api, by_value(closes, [1e9, 0]), book, effective=eve)
    answer = submit(api, book, {day: -1e6})
    [judged] = answer["days"][0]["forecasts"]
    assert (judged["exception"], judged["positions_changed"]) == (True, True)
    assert codes(answer) == codes(running_backtest(api, book)) == {"positions_changed"}
