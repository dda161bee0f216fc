"""A fund's book: young, halted and foreign series, splits, and the routine across markets."""

import numpy as np
import pandas as pd
import pytest

from tests.books import factor_returns
from tests.reference import reference_closes
from tests.service.calls import (
    ask,
    codes,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    refused,
    running_backtest,
    submit,
    upload,
    var_of,
)
from tests.service.servers import until


def renamed(closes):
    closes = closes.rename(columns=lambda name: fresh(f"{name}-"))
    return closes.set_axis(pd.DatetimeIndex(closes.index).strftime("%Y-%m-%d"))


def held(symbols, value):
    return [{"symbol": symbol, "value": value} for symbol in symbols]


def severity(answer, code):
    [found] = {one["severity"] for one in answer["warnings"] if one["code"] == code}
    return found


def made_up(width, days=700):
    moves = factor_returns(days, width)
    index = pd.bdate_range(end="2024-03-08", periods=days)
    return renamed(pd.DataFrame(100 * np.exp(moves.values.cumsum(axis=0)), index, moves.symbols))


@pytest.fixture(scope="module")
def fund(api):
    """Fourteen stocks, and a little of each kind of poor series."""
    panel = reference_closes("panel.csv.gz").loc["2012":]
    poor = {
        "NEW": panel.iloc[-20:, 50],
        "YOUNG": panel.iloc[-168:, 51],
        "WEEKLY": panel.iloc[::5, 52],
        "HALTED": panel.iloc[:-3, 53],
        "GONE": panel.iloc[:-40, 54],
        "BTC": reference_closes("stress.csv")["BTC"].dropna(),
        "NIKKEI": reference_closes("world-indices.csv")["NIKKEI"].dropna()["2005":],
    }
    stocks, rest = renamed(panel.iloc[:, :14]), renamed(pd.concat(poor, axis=1, sort=True))
    upload(api, stocks)
    upload(api, rest)
    return held(stocks, 25e6 / 14), held(rest, 2000)


def test_a_small_position_has_a_small_effect_however_poor_its_data(api, fund):
    stocks, rest = fund
    usual = ask(api, positions=stocks)
    assert usual["coverage"] == {"filled_share": 0, "series": []}
    for extra in [*([one] for one in rest), rest]:
        answer = ask(api, positions=stocks + extra, contributions=True)
        [result] = answer["results"]
        assert result["var"] == pytest.approx(usual["results"][0]["var"], rel=0.005)
        assert sum(one["var"] for one in result["contributions"]) == pytest.approx(result["var"])
        assert answer["as_of"] == usual["as_of"]
        assert {one["severity"] for one in answer["warnings"]} == {"info"}
        assert {one["symbol"] for one in answer["coverage"]["series"]} == {
            one["symbol"] for one in extra
        }
        assert 0 < answer["coverage"]["filled_share"] < 0.001
    assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]


def test_the_same_book_serves_a_named_model_a_backtest_and_stress(api, fund):
    stocks, rest = fund
    name = put_portfolio(api, stocks + rest)
    model = fit_model(api, portfolio=name, spec="default")["name"]
    assert var_of(api, portfolio=name, model=model) == pytest.approx(var_of(api, portfolio=name))
    request = {"portfolio": name, "specs": ["default"], "start": "2024-02-01"}
    job = finished(api, api.post("/v1/backtests", json=request))
    days = every_item(api, f"/v1/backtests/{job['id']}/days")
    assert (len(days), days[-1]["date"]) == (26, "2024-03-08")
    crash = {"episodes": [{"start": "2020-02-19", "end": "2020-03-23"}], "period": "worst"}
    tidy, whole = (
        ok(api.post("/v1/stress", json=crash | {"positions": one}))
        for one in (stocks, stocks + rest)
    )
    assert whole["episodes"][0]["pnl"] == pytest.approx(tidy["episodes"][0]["pnl"], rel=0.005)
    assert whole["episodes"][0]["pnl_by_symbol"][rest[0]["symbol"]] < 0
    figures = (one["stressed"]["results"][0]["var"] for one in (tidy, whole))
    assert next(figures) == pytest.approx(next(figures), rel=0.005)


def test_other_calendars_name_the_series_at_fault_and_ignore_a_position_of_zero(api, fund):
    stocks, (new, young, *_) = fund
    detail = refused(api.post("/v1/var", json={"positions": [*stocks, new], "spec": "hs"}))
    assert new["symbol"] in detail
    assert "calendar book" in detail
    assert stocks[0]["symbol"] not in detail
    answer = ask(api, positions=[*stocks, new | {"value": 0}], spec="hs")
    assert answer["results"][0]["var"] == var_of(api, positions=stocks, spec="hs")
    assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]
    assert "calendar_changed" in codes(ask(api, positions=stocks, trades=[young], spec="hs"))
    check = ask(api, positions=stocks, trades=[young])
    assert "calendar_changed" not in codes(check)
    [result] = check["results"]
    assert result["var"] - result["incremental_var"] == pytest.approx(var_of(api, positions=stocks))


def test_filled_days_are_graded_for_the_book_asked_about_not_for_a_named_models_own(api):
    closes = made_up(12)
    young, *rest = closes
    closes.iloc[:-15, 0] = np.nan
    upload(api, closes)
    model = fit_model(api, spec="default", symbols=list(closes))["name"]
    for symbols, expected in (([young], "critical"), (rest, "info")):
        answer = ask(api, positions=held(symbols, 1e6), model=model)
        assert severity(answer, "series_filled") == expected


def test_the_days_that_an_exchange_rate_lacks_count_as_filled(api):
    closes = made_up(2)
    stock, rate = closes
    closes.iloc[:-70, 1] = np.nan
    upload(api, closes)
    ok(api.patch(f"/v1/series/{stock}", json={"currency": "MNT"}))
    ok(api.patch(f"/v1/series/{rate}", json={"pair": "LAK/MNT"}))
    answer = ask(api, positions=held([stock], 1e6), currency="LAK")
    assert answer["coverage"]["filled_share"] == pytest.approx(629 / 699)
    assert severity(answer, "series_filled") == "critical"


def test_a_proxys_undeclared_split_is_reported_where_days_are_filled_from_it(api):
    closes = made_up(3)
    young, older, proxy = closes
    closes.iloc[:-100, 2] *= 4
    closes.iloc[:-50, 0], closes.iloc[:-150, 1] = np.nan, np.nan
    upload(api, closes)
    for symbol in (young, older):
        ok(api.patch(f"/v1/series/{symbol}", json={"proxy": proxy}))
    assert severity(ask(api, positions=held([young], 1e6)), "likely_split") == "critical"
    assert "likely_split" not in codes(ask(api, positions=held([older], 1e6)))


@pytest.mark.parametrize("spec", ["hs", "ewma-normal"])
def test_a_trade_extends_a_model_with_no_joint_fit_or_names_the_series_that_is_too_young(api, spec):
    closes = made_up(4)
    *own, other, young = closes
    closes.iloc[:-40, 3] = np.nan
    upload(api, closes)
    asked = {"positions": held(own, 1e6), "model": fit_model(api, spec=spec, symbols=own)["name"]}
    extended = var_of(api, **asked, trades=held([other], 1e6))
    assert extended == pytest.approx(var_of(api, positions=held([*own, other], 1e6), spec=spec))
    assert young in refused(api.post("/v1/var", json=asked | {"trades": held([young], 1e6)}))


@pytest.mark.parametrize("spec", ["default", "hs"])
@pytest.mark.parametrize("halted_for", [3, 30])
def test_a_halted_stock_hides_no_breach(api, spec, halted_for):
    closes = made_up(2)
    live, halted = closes
    closes.iloc[-halted_for:, 1] = np.nan
    upload(api, closes)
    small = held([halted], 10_000)
    name = put_portfolio(api, held([live], 1e6) + small, limits=[{"var": 100_000}])
    assert ask(api, portfolio=name, spec=spec)["limit_breached"] is False
    put_portfolio(api, held([live], 5e7) + small, name, effective=closes.index[-1])
    assert ask(api, portfolio=name, spec=spec)["limit_breached"] is True
    assert ask(api, portfolio=name, spec=spec, trades=held([live], 1))["limit_breached"] is True
    assert ask(api, portfolio=name, spec=spec, as_of=closes.index[-50])["limit_breached"] is False


@pytest.mark.parametrize("spec", ["default", "fhs"])
def test_a_split_is_warned_of_until_declared_and_then_changes_nothing(api, spec):
    true = made_up(2)
    sent = true.rename(columns=fresh)
    (stock, other), day = sent, sent.index[-10]
    sent.iloc[:-10, 0] *= 4
    upload(api, pd.concat([true, sent], axis=1))
    name = put_portfolio(api, [{"symbol": stock, "quantity": 100}], effective=sent.index[-30])
    wrong = ask(api, portfolio=name, spec=spec)
    assert severity(wrong, "likely_split") == "critical"
    sliver = ask(api, positions=held([other], 1e6) + held([stock], 100), spec=spec)
    assert severity(sliver, "likely_split") == "info"

    action = ok(api.post(f"/v1/series/{stock}/actions", json={"date": day, "split": 4}))
    assert not action["warnings"]
    for as_of in (sent.index[-1], sent.index[-20]):
        right = ask(api, portfolio=name, spec=spec, as_of=as_of)
        same = var_of(
            api, positions=[{"symbol": true.columns[0], "quantity": 400}], spec=spec, as_of=as_of
        )
        assert right["results"][0]["var"] == pytest.approx(same, rel=1e-6)
        assert "likely_split" not in codes(right)
    assert [one["close"] for one in every_item(api, f"/v1/series/{stock}/prices")] == list(
        sent[stock]
    )
    sale = {"trades": [{"id": "1", "symbol": stock, "quantity": -50}]}
    ok(api.post(f"/v1/portfolios/{name}/trades", json=sale))
    assert ask(api, portfolio=name)["net_value"] == pytest.approx(350 * sent[stock].iloc[-1])

    [listed] = every_item(api, f"/v1/series/{stock}/actions")
    ok(api.delete(f"/v1/series/{stock}/actions/{listed['id']}"))
    assert "likely_split" in codes(ask(api, positions=held([stock], 1), spec=spec))
    for answer in (wrong, right):
        assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]


def test_a_mistaken_action_is_refused_or_warned_of(api):
    closes = made_up(1, 30)
    upload(api, closes)
    path, day = f"/v1/series/{closes.columns[0]}/actions", {"date": closes.index[-5]}
    assert severity(ok(api.post(path, json=day | {"split": 4})), "action_mismatch") == "critical"
    assert "not below the close" in refused(api.post(path, json=day | {"dividend": 500}))
    assert "exactly one" in refused(api.post(path, json=day))
    refused(api.post("/v1/series/nothing/actions", json=day | {"split": 2}), 404)


def test_a_series_with_a_proxy_and_no_prices_can_be_held_by_value(api):
    closes, symbol = made_up(1), fresh("IPO")
    upload(api, closes)
    [proxy] = closes
    assert ok(api.patch(f"/v1/series/{symbol}", json={"proxy": proxy}))["proxy"] == proxy
    name = put_portfolio(api, held([symbol], 1e6))
    answer = ask(api, portfolio=name)
    assert 1 < answer["results"][0]["var"] / var_of(api, positions=held([proxy], 1e6)) < 2.5
    assert answer["coverage"]["filled_share"] == 1
    assert answer["coverage"]["series"] == [
        {"symbol": symbol, "observed": 0, "filled": 699, "last": None, "proxy": proxy}
    ]
    by_quantity = {"positions": [{"symbol": symbol, "quantity": 5}]}
    assert "no price yet" in refused(api.post("/v1/var", json=by_quantity))
    assert "own proxy" in refused(api.patch(f"/v1/series/{proxy}", json={"proxy": proxy}))
    ok(api.patch(f"/v1/series/{symbol}", json={"proxy": None}))
    assert "unknown symbol" in refused(api.post("/v1/var", json={"portfolio": name}))
    assert ok(api.post(f"/v1/var/{answer['id']}/replay"))["identical"]


@pytest.mark.parametrize("spec", ["default", "fhs", "gjr-skewt", "dcc-t"])
def test_a_trade_outside_a_named_model_is_answered_unless_it_needs_a_joint_fit(api, spec):
    closes = made_up(3)
    upload(api, closes)
    *covered, other = closes
    model = fit_model(api, symbols=covered, spec=spec)["name"]
    request = {"positions": held(covered, 1e6), "trades": held([other], 1e6)}
    response = api.post("/v1/var", json=request | {"model": model})
    if spec == "dcc-t":
        assert "does not cover" in refused(response)
        return
    assert ok(response)["results"][0]["var"] == pytest.approx(
        var_of(api, spec=spec, **request), 1e-3
    )
    assert ok(api.post(f"/v1/var/{response.json()['id']}/replay"))["identical"]


def test_the_routine_judges_every_day_across_three_markets_and_a_new_listing(api):
    world = reference_closes("world-indices.csv").loc["2010":"2014-01-10"]
    closes = renamed(world[["SP500", "DAX", "HSI", "CAC"]].dropna(how="all"))
    *markets, listing = closes
    days = closes.index[-16:]
    closes.loc[: days[2], listing] = np.nan
    upload(api, closes.loc[: days[0], markets])
    book = [{"symbol": s, "value": v} for s, v in zip(markets, (5e6, 3e6, 2e6), strict=True)]
    name = put_portfolio(api, book)
    path = f"/v1/portfolios/{name}/routine"
    ok(api.put(path, json={"forecasts": [{}]}))

    def status():
        return ok(api.get(path))["forecasts"][0]

    for day in days[1:]:
        for symbol in closes.loc[day].dropna().index[::-1]:  # From east to west.
            upload(api, closes.loc[[day], [symbol]])
        if day == days[5]:
            put_portfolio(api, book + held([listing], 1e5), name, effective=day)
        submit(api, name, {day: 1000.0})
    until(lambda: status()["last_as_of"] == days[-1], "the last forecast")
    until(lambda: not running_backtest(api, name)["unmatched"], "every day to be judged")
    assert running_backtest(api, name)["results"][0]["report"]["observations"] == 15
    assert (status()["error"], status()["has_latest_positions"]) == (None, True)
    put_portfolio(api, book, name, effective="2014-01-20")
    assert status()["has_latest_positions"] is False


def test_the_routine_s_error_clears_once_later_positions_cure_it(api):
    closes = made_up(2)
    old, new = closes
    closes.iloc[:-5, 1] = np.nan
    upload(api, closes.iloc[:-2])
    name = put_portfolio(api, held([old], 1e6))
    path = f"/v1/portfolios/{name}/routine"
    ok(api.put(path, json={"forecasts": [{"spec": "hs"}]}))

    def status():
        return ok(api.get(path))["forecasts"][0]

    until(lambda: status()["last_as_of"], "a forecast")
    put_portfolio(api, held([old, new], 1e6), name, effective=closes.index[-2])
    upload(api, closes.iloc[[-2]])
    assert new in until(lambda: status()["error"], "the error")
    put_portfolio(api, held([old], 1e6), name, effective=closes.index[-1])
    upload(api, closes.iloc[[-1]])
    until(lambda: status()["error"] is None, "the error to clear")
    assert closes.index[-2] in status()["missed"]
