"""Prices in several currencies. Each test makes up its own, since rates serve the whole service."""

from itertools import count, product
from string import ascii_uppercase

import numpy as np
import pandas as pd
import pytest

from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    finished,
    fit_model,
    fresh,
    ok,
    put_portfolio,
    real_closes,
    refused,
    submit,
    upload,
    var_of,
)

_CODES = ("Q" + "".join(letters) for letters in product(ascii_uppercase, repeat=2))
_seeds = count()


def stored(api, closes, **terms):
    symbol = fresh("S")
    upload(api, closes.rename(symbol).to_frame())
    if terms:
        ok(api.patch(f"/v1/series/{symbol}", json=terms))
    return symbol


def rate_like(closes, level):
    moves = np.random.default_rng(next(_seeds)).normal(0, 0.006, len(closes))
    return pd.Series(level * np.exp(moves.cumsum()), closes.index)


def historical_var(prices, value):
    return -(value * prices.pct_change().tail(250)).nsmallest(3).iloc[-1]


@pytest.fixture
def stock():
    return real_closes(symbols=["SPX"]).iloc[:, 0]


@pytest.fixture
def money():
    """The home currency, a foreign one and a third."""
    return next(_CODES), next(_CODES), next(_CODES)


@pytest.mark.parametrize("route", ["direct", "inverse", "cross"])
def test_foreign_prices_carry_the_exchange_rate_s_risk(api, stock, money, route):
    home, foreign, third = money
    rate, leg = rate_like(stock, 1.2), rate_like(stock, 110)
    quoted = {
        "direct": {f"{foreign}/{home}": rate},
        "inverse": {f"{home}/{foreign}": 1 / rate},
        "cross": {f"{foreign}/{third}": rate * leg, f"{home}/{third}": leg},
    }[route]
    rates = [stored(api, closes, pair=pair) for pair, closes in quoted.items()]
    symbol = stored(api, stock, currency=foreign)

    request = {"spec": "hs", "currency": home}
    answer = ask(api, positions=[{"symbol": symbol, "quantity": 100}], **request)
    value = 100 * stock.iloc[-1] * rate.iloc[-1]
    assert answer["portfolio_value"] == pytest.approx(value)
    assert answer["results"][0]["var"] == pytest.approx(historical_var(stock * rate, value))
    assert (answer["currency"], answer["exchange_rates"]) == (home, sorted(rates))
    in_base = var_of(api, positions=[{"symbol": symbol, "value": 5_000}], **request)
    assert in_base == pytest.approx(historical_var(stock * rate, 5_000))


def test_pence_are_a_hundredth_of_a_pound(api, stock):
    pence, pounds = stored(api, stock, currency="GBp"), stored(api, stock / 100, currency="GBP")
    positions = [{"symbol": pence, "quantity": 300}, {"symbol": pounds, "quantity": -100}]
    answer = ask(api, positions=positions, spec="hs")
    assert answer["currency"] == "GBP"
    assert answer["results"][0]["var"] == pytest.approx(historical_var(stock, 2 * stock.iloc[-1]))


def test_cash_is_a_position(api, stock, money):
    home, foreign, _ = money
    rate = rate_like(stock, 1.2)
    pair = stored(api, rate, pair=f"{foreign}/{home}")
    expected = historical_var(rate, 1e6 * rate.iloc[-1])
    for symbol in (foreign, pair):
        positions = [{"symbol": symbol, "quantity": 1e6}, {"symbol": home, "value": 500}]
        answer = ask(api, positions=positions, spec="hs", currency=home, contributions=True)
        assert answer["results"][0]["var"] == pytest.approx(expected)
        assert answer["net_value"] == pytest.approx(1e6 * rate.iloc[-1] + 500)
        parts = {one["symbol"]: one["var"] for one in answer["results"][0]["contributions"]}
        assert parts == {symbol: pytest.approx(expected), home: 0}
    own = ask(api, positions=[{"symbol": pair, "quantity": 1e6}], spec="hs", currency=foreign)
    assert own["results"][0]["var"] == 0
    assert "base_currency_cash" in codes(own)


def test_mixed_currencies_are_never_added_up(api, stock, money):
    home, foreign, _ = money
    positions = by_value([stored(api, stock, currency=code) for code in (home, foreign)])
    for route, more in (("var", {}), ("backtests", {"specs": ["hs"]}), ("stress", {})):
        request = {"positions": positions, **more}
        assert "different currencies" in refused(api.post(f"/v1/{route}", json=request))
        no_rate = refused(api.post(f"/v1/{route}", json=request | {"currency": home}))
        assert f"{foreign}/{home}" in no_rate
    book = put_portfolio(api, positions, currency=home)
    assert submit(api, book, {stock.index[-1]: 5.0})["days"][0]["change"] == "added"


def test_a_series_with_no_currency_or_a_stale_rate_is_pointed_out(api, stock, money):
    home, foreign, _ = money
    rate = stored(api, rate_like(stock, 1.2)[:-5], pair=f"{foreign}/{home}")
    positions = by_value([stored(api, stock), stored(api, stock, currency=foreign)])
    answer = ask(api, positions=positions, spec="hs", currency=home)
    messages = {warning["code"]: warning["message"] for warning in answer["warnings"]}
    assert answer["as_of"] == stock.index[-6]
    assert rate in messages["stale_series"]
    assert positions[0]["symbol"] in messages["currency_assumed"]


def test_models_and_backtests_run_in_the_portfolio_s_currency(api, stock, money):
    home, foreign, _ = money
    rate = rate_like(stock, 1.2)
    stored(api, rate, pair=f"{foreign}/{home}")
    symbol, converted = stored(api, stock, currency=foreign), stored(api, stock * rate)
    book = put_portfolio(api, [{"symbol": symbol, "quantity": 100}], currency=home)
    twin = [{"symbol": converted, "quantity": 100}]

    model = fit_model(api, spec="fhs", portfolio=book)["name"]
    expected = var_of(api, positions=twin, spec="fhs")
    assert var_of(api, portfolio=book, model=model) == pytest.approx(expected, rel=1e-9)
    other = {"portfolio": book, "model": model, "currency": foreign}
    assert f"fitted to prices in {home}" in refused(api.post("/v1/var", json=other))

    def days(**request):
        body = {"specs": ["hs"], "start": stock.index[-20], **request}
        job = finished(api, api.post("/v1/backtests", json=body))
        rows = every_item(api, f"/v1/backtests/{job['id']}/days")
        return np.array([(row["pnl"], row["forecasts"][0]["var"]) for row in rows])

    assert days(portfolio=book) == pytest.approx(days(positions=twin), rel=1e-9)


def test_an_answer_in_another_currency_is_not_the_official_one(api, stock, money):
    home, foreign, _ = money
    stored(api, rate_like(stock, 1.2), pair=f"{foreign}/{home}")
    symbol = stored(api, stock, currency=home)
    book = put_portfolio(api, [{"symbol": symbol, "quantity": 1}], currency=home)
    answer = ask(api, portfolio=book, spec="hs", currency=foreign)
    assert not answer["official"]
    assert "other_currency" in codes(answer)
    put_portfolio(api, [{"symbol": symbol, "value": 1}], name=book)
    misread = api.post("/v1/var", json={"portfolio": book, "currency": foreign})
    assert f"are in {home}" in refused(misread)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"currency": "dollars"}, "a currency is a code"),
        ({"pair": "EURUSD"}, "two different currencies"),
        ({"pair": "EUR/EUR"}, "two different currencies"),
        ({"pair": "EUR/USD", "currency": "EUR"}, "priced in USD"),
        ({"pair": "EUR/USD", "changes": "absolute"}, "must be log"),
    ],
)
def test_impossible_terms_are_refused(api, closes, terms, cause):
    path = f"/v1/series/{closes.columns[0]}"
    before = ok(api.get(path))
    assert cause in refused(api.patch(path, json=terms))
    assert ok(api.get(path)) == before


def test_amounts_in_one_currency_are_never_read_in_another(api, stock, money):
    home, foreign, _ = money
    stored(api, rate_like(stock, 0.01), pair=f"{foreign}/{home}")
    symbol = stored(api, stock, currency=foreign)
    positions = [{"symbol": symbol, "quantity": 1}]
    book = put_portfolio(api, positions, currency=home, limits=[{"var": 1}])
    unconverted = ask(api, portfolio=book, spec="hs", currency=foreign)
    assert (unconverted["official"], unconverted["limit_breached"]) == (False, None)
    renamed = api.put(f"/v1/portfolios/{book}", json={"positions": positions, "currency": foreign})
    assert f"in {home}" in refused(renamed, 409)

    # With no currency of its own, a portfolio is in that of its series.
    plain, model = put_portfolio(api, positions), fit_model(api, spec="hs", portfolio=book)["name"]
    assert "fitted to prices" in refused(
        api.post("/v1/var", json={"portfolio": plain, "model": model})
    )
    assert ask(api, portfolio=plain, spec="hs", currency=foreign)["official"]
    assert not ask(api, portfolio=plain, spec="hs", currency=home)["official"]
    relabelled = api.put(f"/v1/portfolios/{plain}", json={"positions": positions, "currency": home})
    assert f"in {foreign}" in refused(relabelled, 409)

    row = f"date,{symbol}\n2019-01-02,2500\n"
    assert "PATCH" in refused(api.post(f"/v1/prices?currency={home}", content=row))
    shock = {"portfolio": book, "shocks": [{"returns": {foreign: -0.1}}]}
    assert "exchange rate" in refused(api.post("/v1/stress", json=shock))


def test_a_portfolio_without_a_currency_is_not_reread_in_another_in_silence(api, stock, money):
    home, foreign, _ = money
    stored(api, rate_like(stock, 100), pair=f"{home}/{foreign}")
    positions = [{"symbol": stored(api, stock, currency=home), "value": 1e6}]
    name = put_portfolio(api, positions, limits=[{"var": 50_000}])
    request = {"portfolio": name, "currency": foreign}
    backtest = request | {"specs": ["hs"], "start": stock.index[-5]}
    for answer in (
        ask(api, spec="hs", **request),
        ok(api.post("/v1/stress", json=request)),
        finished(api, api.post("/v1/backtests", json=backtest))["results"][0],
    ):
        assert "currency_assumed" in codes(answer)
    changed = api.put(f"/v1/portfolios/{name}", json={"positions": positions, "currency": foreign})
    assert f"in {home}" in refused(changed, 409)
    put_portfolio(api, positions, name, currency=home)


def test_other_series_do_not_move_a_portfolio_s_limits_to_their_currency(api, stock, money):
    old, new = (
        [{"symbol": stored(api, stock, currency=code), "quantity": 1}] for code in money[:2]
    )
    name = put_portfolio(api, old, limits=[{"var": 1e7}])
    detail = refused(api.put(f"/v1/portfolios/{name}", json={"positions": new}), 409)
    assert f'"currency": "{money[0]}"' in detail
    refused(api.put(f"/v1/portfolios/{name}", json={"positions": old + new}), 409)


@pytest.mark.parametrize("spec", ["ewma-normal", "gjr-skewt"])
def test_a_moving_rate_does_not_hide_that_a_stock_is_suspended(api, stock, money, spec):
    home, foreign, _ = money
    stored(api, rate_like(stock, 1.2), pair=f"{foreign}/{home}")
    symbol = stored(api, stock[:-30].reindex(stock.index).ffill(), currency=foreign)
    request = {"positions": [{"symbol": symbol, "value": 1e6}], "currency": home, "spec": spec}
    assert "flat_prices" not in codes(ask(api, **request, as_of=stock.index[-25]))
    assert "flat_prices" in codes(ask(api, **request))


def crossed_book(api, stock, money):
    """A foreign stock, converted through the third currency."""
    home, foreign, third = money
    for code in (home, foreign):
        stored(api, rate_like(stock, 2), pair=f"{third}/{code}")
    positions = [{"symbol": stored(api, stock, currency=foreign), "value": 1e6}]
    return put_portfolio(api, positions, currency=home)


def test_a_new_short_rate_does_not_cut_a_named_model_s_sample(api, stock, money):
    home, foreign, _ = money
    book = crossed_book(api, stock, money)
    request = {"portfolio": book, "model": fit_model(api, spec="hs", portfolio=book)["name"]}
    before = var_of(api, **request)
    direct = stored(api, rate_like(stock, 1)[-130:], pair=f"{home}/{foreign}")
    assert direct in refused(api.post("/v1/var", json=request), 409)
    assert direct in refused(api.get(f"/v1/models/{request['model']}/diagnostics"), 409)
    ok(api.delete(f"/v1/series/{direct}"))
    assert var_of(api, **request) == before


def test_a_rate_s_close_dates_new_positions_too(api, stock, money):
    home, foreign, _ = money
    stored(api, rate_like(stock, 1.2), pair=f"{foreign}/{home}")
    symbol = stored(api, stock[:-1], currency=foreign)
    book = put_portfolio(api, [{"symbol": symbol, "value": 1}], currency=home)
    new = ok(
        api.put(f"/v1/portfolios/{book}", json={"positions": [{"symbol": symbol, "value": 2}]})
    )
    assert (new["effective"], codes(new)) == (stock.index[-1], {"effective_assumed"})
    assert "positions_ahead" in codes(ok(api.post("/v1/stress", json={"portfolio": book})))


def test_a_new_short_rate_does_not_make_old_forecasts_fresh(api, stock, money):
    home, foreign, _ = money
    book = crossed_book(api, stock, money)
    ask(api, portfolio=book, spec="hs", as_of=stock.index[-50])
    stored(api, rate_like(stock, 1)[-20:], pair=f"{home}/{foreign}")
    days = submit(api, book, dict.fromkeys(stock.index[-49:-47], 1.0))["days"]
    assert [day["unmatched"] for day in days] == [None, "stale_forecast"]


def test_a_series_that_takes_the_place_of_cash_is_pointed_out(api, stock, money):
    home = money[0]
    positions = by_value([stored(api, stock, currency=home), home])
    request = {"positions": positions, "currency": home, "spec": "hs"}
    assert not codes(ask(api, **request))
    upload(api, rate_like(stock, 1).rename(home).to_frame())
    assert "series_not_cash" in codes(ask(api, **request))
