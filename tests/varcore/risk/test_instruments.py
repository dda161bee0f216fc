"""Instruments under every model's scenarios, as a library."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
from arch.data import vix

from tests.reference import shipped_closes
from varcore import PRESETS, Position, PriceSeries, align, estimate
from varcore.attribution import attribute
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Option
from varcore.book.instruments.pricing import PricedInstruments
from varcore.book.market_data import MarketData
from varcore.book.positions import instruments_of
from varcore.errors import InvalidInputError, InvalidSpecError
from varcore.market.curves import ImpliedVolatility
from varcore.risk.instruments import Instruments, Trade
from varcore.risk.valuation import Valuation

DAY = date(2018, 12, 31)


@cache
def market():
    """NASDAQ has no implied volatility."""
    closes = pd.concat([shipped_closes()[["SPX", "NASDAQ"]], vix.load()["vix"]], axis=1, sort=True)
    closes = closes.dropna()
    nodes = ImpliedVolatility(unit="percent", nodes={"30D": "vix"})
    prices = {name: PriceSeries(closes.index, closes[name]) for name in closes}
    return MarketData(prices, definitions=Definitions(volatilities={"SPX": nodes}))


@cache
def table(*symbols):
    return align({name: market().prices[name] for name in symbols or market().prices})


@cache
def factors(spec):
    return estimate(spec, table().returns(), standard_errors=False).forecast()


def option(name, quantity, days=30, moneyness=1.0, underlying="SPX", **terms):
    strike = moneyness * market().close(underlying, DAY)
    terms = {"right": "put", "rate": 0.02, "expiry": DAY + timedelta(int(days))} | terms
    own = Option(underlying=underlying, strike=strike, **terms)
    return Position(name, quantity=float(quantity), multiplier=1, instrument=own)


def random_book(rng, count, prefix):
    """With many that expire at once, whose P&L has a kink."""
    return [
        option(
            f"{prefix}{number}",
            rng.normal(),
            rng.choice([1, 1, 3, 30, 300]),
            rng.uniform(0.9, 1.1),
            str(rng.choice(["SPX", "NASDAQ"])),
            right=str(rng.choice(["put", "call"])),
        )
        for number in range(count)
    ]


def valued(book):
    valuation = Valuation.of(table()).pricing(instruments_of(book), market(), DAY)
    return valuation, valuation.exposures(book, 1.0)


def risk_of(spec, book):
    valuation, exposures = valued(book)
    return valuation.forecast(factors(spec), 1, 0).losses(exposures).risk(0.99)


def checked(spec, held, priced, trades):
    """As the service does it, with `priced` from its cache."""
    new = instruments_of(one for one in trades if one.symbol not in priced.closes)
    valuation = Valuation.of(table()).holding(priced).pricing(new, market(), DAY)
    trade = Trade(valuation.exposures(held, 1.0), valuation.exposures([*held, *trades], 1.0), 0.99)
    forecast = valuation.forecast(factors(spec), 1, 0, trade=trade)
    return [forecast.losses(one).risk(0.99) for one in (trade.before, trade.after)]


@pytest.mark.parametrize("name", PRESETS)
def test_a_bought_option_never_loses_more_than_its_premium_or_the_model_refuses(name):
    book, own = [option("call", 1, days=11, moneyness=1.03, right="call")], table("SPX", "vix")
    valuation = Valuation.of(own).pricing(instruments_of(book), market(), DAY)
    spec = {"preset": name, "window": 300, "paths": 1000}
    fit = estimate(spec, own.returns(), exposures={"SPX": 1.0, "vix": 0.0}, standard_errors=False)
    for horizon in (1, 20):
        try:
            losses = valuation.forecast(fit.forecast(horizon), horizon, 0).losses({"call": 1.0})
        except InvalidSpecError as error:
            assert "such as default" in str(error)  # noqa: PT017
            continue
        premium = valuation.closes["call"]
        assert 0.3 * premium < losses.risk(0.99).var <= premium
        assert losses.cdf(premium * (1 + 1e-9)) == pytest.approx(1)


def test_the_cure_for_a_closed_form_works():
    book, dependence = [option("put", -1)], {"kind": "sample", "monte_carlo": "full"}
    valuation, exposures = valued(book)
    with pytest.raises(InvalidSpecError, match='"monte_carlo": "full"'):
        valuation.forecast(factors("normal"), 1, 0)
    fit = estimate({"preset": "normal", "dependence": dependence}, table().returns())
    assert valuation.forecast(fit.forecast(), 1, 0).losses(exposures).risk(0.99).var > 0


@pytest.mark.parametrize("spec", ["default", "hs"])
def test_var_after_a_trade_is_that_of_the_book_which_has_it(spec):
    rng = np.random.default_rng(0)
    for size in np.geomspace(0.01, 30, 24):
        held = random_book(rng, 12, "held")
        trades = [*random_book(rng, 1, "new"), held[0], Position("SPX", quantity=rng.normal())]
        trades = [one.changed(quantity=size * one.quantity) for one in trades]
        found = checked(spec, held, Instruments(instruments_of(held), market(), DAY), trades)
        for risk, book in zip(found, (held, [*held, *trades]), strict=True):
            expected = risk_of(spec, book)
            assert (risk.var, risk.es) == pytest.approx((expected.var, expected.es), rel=1e-9)


@pytest.mark.parametrize(("spec", "share_of_held"), [("default", 0.05), ("hs", 0)])
def test_a_trade_is_revalued_without_the_book(spec, share_of_held, monkeypatch):
    rng, totals, counts = np.random.default_rng(1), PricedInstruments.totals, []
    held, (first, second) = random_book(rng, 100, "held"), random_book(rng, 2, "new")
    priced = Instruments(instruments_of(held), market(), DAY)
    checked(spec, held, priced, [first])

    def counted(self, levels, days, weights, *others):
        counts.append(np.count_nonzero(weights) * len(levels[""]))
        return totals(self, levels, days, weights, *others)

    monkeypatch.setattr(PricedInstruments, "totals", counted)
    checked(spec, held, priced, [second.changed(quantity=0.2)])
    assert 1 <= sum(counts) / len(factors(spec).gains) <= 2 + share_of_held * len(held)


@pytest.mark.parametrize("spec", ["default", "hs"])
def test_standalone_var_is_that_of_each_position_alone(spec):
    book = [*random_book(np.random.default_rng(2), 6, "held"), Position("SPX", quantity=1.0)]
    valuation, exposures = valued(book)
    (found,) = attribute(valuation.forecast(factors(spec), 1, 0), exposures, [0.99])
    alone = {one.symbol: risk_of(spec, [one]).var for one in book}
    assert found.standalone_var == pytest.approx(alone, rel=1e-9)
    total = sum(size * found.marginal_var[symbol] for symbol, size in exposures.items())
    assert total == pytest.approx(risk_of(spec, book).var)


def test_too_many_valuations_are_refused_before_any_is_made(monkeypatch):
    monkeypatch.setattr("varcore.risk.instruments.MAX_VALUATIONS", 1500)
    with pytest.raises(InvalidInputError, match=r'2 instruments x 1,2.*at most 750 "paths"'):
        valued([option("a", 1), option("b", 1)])[0].forecast(factors("default"), 1, 0)
