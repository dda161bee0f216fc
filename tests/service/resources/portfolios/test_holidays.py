"""Books whose markets do not all trade on the same days."""

from itertools import pairwise

import pytest

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    finished,
    fit_model,
    ok,
    put_portfolio,
    real_closes,
    running_backtest,
    submit,
    upload,
)


@pytest.fixture
def markets():
    """Two markets' closes, and three days in a row. The second market is shut on the middle one."""
    closes = real_closes(days=320)
    eve, holiday, after = closes.index[-10:-7]
    closes.loc[holiday, closes.columns[1]] = None
    return closes, eve, holiday, after


def test_positions_sent_on_a_holiday_do_not_replace_the_forecast_for_it(api, markets):
    closes, eve, holiday, _ = markets
    upload(api, closes[:eve])
    book = put_portfolio(api, by_value(closes))
    forecast = ask(api, portfolio=book, spec="hs")
    upload(api, closes.loc[[holiday]].dropna(axis=1))
    larger = by_value(closes, [5e6, -400_000])
    stored = ok(api.put(f"/v1/portfolios/{book}", json={"positions": larger}))
    assert (stored["effective"], codes(stored)) == (holiday, {"effective_assumed"})
    assert not ask(api, portfolio=book, spec="hs")["official"]
    loss = 1.5 * forecast["results"][0]["var"]
    [judged] = submit(api, book, {holiday: -loss})["days"][0]["forecasts"]
    assert (judged["forecast_id"], judged["exception"]) == (forecast["id"], True)


def test_a_stray_date_in_the_future_does_not_postpone_new_positions(api):
    closes = real_closes(days=120)
    upload(api, closes)
    upload(api, closes.iloc[-1:, :1].set_axis(["2124-01-03"]))
    book = put_portfolio(api, by_value(closes))
    stored = ok(api.put(f"/v1/portfolios/{book}", json={"positions": by_value(closes, [1, 2])}))
    assert stored["effective"] == closes.index[-1]


def test_a_forecast_spans_a_holiday_with_a_warning_unless_the_positions_changed(api, markets):
    closes, eve, holiday, after = markets
    upload(api, closes)
    book = put_portfolio(api, by_value(closes))
    ask(api, portfolio=book, spec="hs", as_of=eve)
    submit(api, book, {holiday: 1.0, after: 1.0})
    same = running_backtest(api, book)
    assert (same["results"][0]["report"]["observations"], codes(same)) == (2, {"forecast_reused"})

    put_portfolio(api, by_value(closes)[::-1], book, effective=holiday)
    assert running_backtest(api, book) == same

    put_portfolio(api, by_value(closes, [1, 1]), book, effective=holiday)
    changed = running_backtest(api, book)
    assert (changed["results"][0]["report"]["observations"], codes(changed)) == (1, set())
    assert [(one["date"], one["reason"]) for one in changed["unmatched"]] == [
        (after, "stale_forecast")
    ]


def test_a_holiday_of_a_model_s_other_symbols_leaves_no_day_unjudged(api, markets):
    closes, eve, holiday, after = markets
    upload(api, closes)
    book = put_portfolio(api, by_value(closes.columns[:1], [1e6]))
    model = fit_model(api, spec="hs", symbols=list(closes), as_of=eve)["name"]
    for day in (eve, holiday):
        assert ask(api, portfolio=book, model=model, as_of=day)["as_of"] == eve
    later = closes.index[-7]
    submit(api, book, {holiday: 1.0, after: 1.0, later: 1.0})
    judged = running_backtest(api, book)
    assert [one["date"] for one in judged["unmatched"]] == [later]
    assert "forecast_reused" in codes(judged)


@pytest.mark.parametrize("widths", [(1, 2), (2, 1)])
def test_a_change_of_symbols_on_a_holiday_counts_no_move_twice_and_names_the_gap(
    api, markets, widths
):
    closes, eve, holiday, _ = markets
    upload(api, closes)
    before, since = (by_value(closes)[:width] for width in widths)
    book = put_portfolio(api, before)
    put_portfolio(api, since, book, effective=holiday)
    request = {"portfolio": book, "specs": ["hs"], "start": eve}
    job = finished(api, api.post("/v1/backtests", json=request))
    days = every_item(api, f"/v1/backtests/{job['id']}/days")
    joins = [(one["date"], two["as_of"]) for one, two in pairwise(days)]
    [(tested, resumed)] = [join for join in joins if join[0] != join[1]]
    assert tested < resumed
    [warning] = [one for one in job["results"][0]["warnings"] if one["code"] == "days_untested"]
    assert f"after {tested} and up to {resumed}" in warning["message"]
    assert "symbols changed" in warning["message"]


def test_an_episode_that_ends_on_a_holiday_has_the_open_market_s_whole_move(api, markets):
    closes, eve, holiday, _ = markets
    upload(api, closes)
    start, (trading, shut) = closes.index[-15], closes
    request = {"positions": by_value(closes), "episodes": [{"start": start, "end": holiday}]}
    answer = ok(api.post("/v1/stress", json=request))
    assert answer["episodes"][0]["end"] == holiday
    assert answer["episodes"][0]["pnl_by_symbol"] == pytest.approx(
        {
            trading: 1e6 * (closes[trading][holiday] / closes[trading][start] - 1),
            shut: -4e5 * (closes[shut][eve] / closes[shut][start] - 1),
        }
    )
    assert "prices_carried" in codes(answer)


def test_positions_that_have_been_replaced_do_not_answer_for_a_later_day(api):
    closes = real_closes(days=320)
    upload(api, closes.iloc[:, :1])
    upload(api, closes.iloc[:-3, 1:])
    book = put_portfolio(api, by_value(closes)[:1], limits=[{"var": 50_000}])
    put_portfolio(api, by_value(closes, [5e6, 1e3]), book, effective=closes.index[-2])
    answer = ask(api, portfolio=book, spec="hs")
    assert (answer["official"], answer["limit_breached"]) == (False, True)
    assert {"positions_ahead", "stale_series"} <= codes(answer)


def test_a_weekly_price_among_daily_ones_is_said_to_lengthen_the_return(api):
    closes = real_closes()
    upload(api, closes.iloc[:, :1])
    upload(api, closes.iloc[::5, 1:])
    request = {"positions": by_value(closes)}
    assert "not_daily" in codes(ask(api, **request, spec="normal"))
    assert "not_daily" not in codes(
        ask(api, **request, spec={"preset": "normal", "calendar": "union"})
    )


def test_a_backtest_gives_a_first_version_no_move_from_before_its_date(api, markets):
    closes, eve, holiday, after = markets
    upload(api, closes)
    for effective, as_of, untested in [(eve, eve, False), (holiday, after, True)]:
        book = put_portfolio(api, by_value(closes), effective=effective)
        job = finished(api, api.post("/v1/backtests", json={"portfolio": book, "specs": ["hs"]}))
        assert every_item(api, f"/v1/backtests/{job['id']}/days")[0]["as_of"] == as_of
        gaps = [one for one in job["results"][0]["warnings"] if one["code"] == "days_untested"]
        assert ["positions begin" in one["message"] for one in gaps] == [True] * untested


def test_an_episode_that_runs_past_as_of_says_so(api, closes):
    # 21 December is a Friday.
    for end, cut in [("2018-12-23", False), ("2018-12-24", True)]:
        request = {"as_of": "2018-12-21", "episodes": [{"start": "2018-12-14", "end": end}]}
        answer = ok(api.post("/v1/stress", json={"positions": by_value(closes), **request}))
        assert ("period_cut" in codes(answer)) == cut
