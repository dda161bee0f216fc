"""What instruments make over several days, in scenarios and in fact."""

from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import norm

from tests import oracle
from varcore import Action, Position, PriceSeries, align
from varcore.backtesting import backtest
from varcore.book.instruments import Bond, CurveDefinition, Definitions, ImpliedVolatility, Option
from varcore.book.market_data import MarketData
from varcore.book.positions import instruments_of
from varcore.book.sizes import gross_sizes
from varcore.market.currencies import Conversion
from varcore.risk.forecasts import Scenarios
from varcore.risk.valuation import Valuation

MONDAY = date(2024, 6, 3)
DAYS = np.busday_offset(MONDAY, np.arange(11))


def put(days, **terms):
    terms = {"underlying": "S", "right": "put", "strike": 100, "rate": 0} | terms
    option = Option(expiry=MONDAY + timedelta(days), **terms)
    return Position("put", quantity=1, multiplier=1, instrument=option)


def valued(book, market, table):
    valuation = Valuation.of(table, 0).pricing(instruments_of(book), market, MONDAY)
    return valuation, valuation.exposures(book, 1.0)


def made(book, market):
    table = align(market.prices, conversions=market.conversions)
    valuation, exposures = valued(book, market, table)
    return valuation.realised(exposures, table, 0, len(table.dates) - 1)


@pytest.mark.parametrize("changes", ["log", "absolute"])
def test_a_put_protects_only_until_it_expires(changes):
    """Deep in the money it is a short stock, which leaves the eight days after its two."""
    market = MarketData({"S": PriceSeries(DAYS[:1], [100.0], changes)})
    size = 0.001 * (100 if changes == "absolute" else 1)
    moves = np.random.default_rng(0).normal(0, size * 10**0.5, (100_000, 1))
    short = put(2, strike=150, volatility=0.2, volatility_beta=0)
    for book, days in (([short], 2), ([short, Position("S", quantity=1)], 8)):
        valuation, exposures = valued(book, market, align(market.prices))
        losses = valuation.forecast(Scenarios(("S",), moves), 10, 0).losses(exposures)
        assert losses.risk(0.99).var == pytest.approx(norm.ppf(0.99) * 0.1 * days**0.5, rel=0.02)


def test_an_option_pays_on_the_close_of_its_expiry_in_the_shares_that_it_had():
    closes = [100, 49, 47, 45, 40, 35, 30, 30, 30, 30, 30]
    actions = Action(MONDAY + timedelta(1), split=2), Action(MONDAY + timedelta(2), dividend=1)
    market = MarketData({"S": PriceSeries(DAYS, closes, actions=actions)})
    for days, paid in ((2, 100 - 2 * 47), (14, 100 - 2 * 30)):
        assert made([put(days, price=2.0)], market) == pytest.approx(paid - 2)


def test_realised_volatility_moves_come_from_nodes_alone():
    levels = {"S": [100, 90], "ALONE": [100, 90], "V30": [16, 25], "V90": [20, 22]}
    nodes = ImpliedVolatility(unit="percent", nodes={"30D": "V30", "90D": "V90"})
    prices = {name: PriceSeries(DAYS[[0, 10]], closes) for name, closes in levels.items()}
    market = MarketData(prices, definitions=Definitions(volatilities={"S": nodes}))
    at_44_days = ((46 * 30 * 0.16**2 + 14 * 90 * 0.2**2) / 60 / 44) ** 0.5
    for held, before, after in (
        (put(44), at_44_days, 0.25),
        (put(44, volatility=0.32), 0.32, 0.5),
        (put(44, volatility=0.3, underlying="ALONE"), 0.3, 0.3),
    ):
        first = oracle.option_value(held.instrument, MONDAY, 100, before, 0, 0)
        last = oracle.option_value(held.instrument, MONDAY + timedelta(14), 90, after, 0, 0)
        assert made([held], market) == pytest.approx(last - first)


def zero_bond(days):
    terms = {"currency": "EUR", "frequency": 0, "curve": "Z"}
    return Position("bond", quantity=1, instrument=Bond(maturity=MONDAY + timedelta(days), **terms))


def zero_curve(nodes):
    return {"Z": CurveDefinition(currency="EUR", kind="zero", unit="percent", nodes=nodes)}


def test_a_yield_that_has_a_currency_moves_by_its_own_points():
    days, in_dollars = DAYS[[0, 10]], Conversion(("Y", "FX"), ())
    market = MarketData(
        {"Y": PriceSeries(days, [2, 3], "absolute"), "FX": PriceSeries(days, [1.0, 0.8])},
        {"Y": in_dollars, "EUR": Conversion(("FX",), ())},
        "USD",
        Definitions(curves=zero_curve({"10Y": "Y"}), currencies={"Y": "EUR"}),
    )
    book, table = [zero_bond(3650)], align(market.prices, conversions=market.conversions)
    valuation, exposures = valued(book, market, table)
    at_once = {"bond": pytest.approx(0.8 * np.exp(-0.3) - np.exp(-0.2))}
    assert valuation.shocked(exposures, table, derived=False) == at_once
    assert valuation.replayed(exposures, table) == at_once
    assert made(book, market) == pytest.approx(0.8 * np.exp(-0.03 * 3636 / 365) - np.exp(-0.2))


def test_a_backtest_leaves_out_what_has_no_prices_to_be_valued_on_yet():
    days = np.busday_offset(MONDAY, np.arange(-150, 1))
    walks = np.random.default_rng(0).normal(0, 0.01, (3, 151)).cumsum(axis=1)
    prices = {
        "OLD": PriceSeries(days, 100 * np.exp(walks[0])),
        "S": PriceSeries(days[-26:], 100 * np.exp(walks[1, -26:])),
        "Y": PriceSeries(days[-3:], 2 + walks[2, -3:], "absolute"),
    }
    market = MarketData(prices, definitions=Definitions(curves=zero_curve({"10Y": "Y"})))
    book = [Position("OLD", value=1000), put(30), zero_bond(3650)]
    found = backtest("default", market, book, start=days[-30].item())
    of_stock = 1000 * np.expm1(np.diff(walks[0])[-30:])
    alone = np.isclose([one.day.pnl for one in found], of_stock, rtol=1e-9)
    assert alone.tolist() == [True] * 25 + [False] * 5
    noticed = ["not_yet_listed" in {own.code for own in one.notices} for one in found]
    assert noticed == [True] * 28 + [False] * 2


def test_a_new_node_prices_its_curve_and_moves_as_its_neighbours_do():
    year = np.busday_offset(MONDAY, np.arange(-250, 1))
    prices = {name: PriceSeries(year, np.full(251, 2.0), "absolute") for name in ("A", "C")}
    prices["B"] = PriceSeries(year[-3:], [3.0, 3.0, 3.0], "absolute")
    curves = zero_curve({"365D": "A", "730D": "B", "1825D": "C"})
    market, book = MarketData(prices, definitions=Definitions(curves=curves)), [zero_bond(730)]
    valuation, exposures = valued(book, market, align(prices, window=0))
    scenarios = Scenarios(("A", "B", "C"), np.array([[0.4, 0.0, 0.8]]))
    (loss,) = valuation.forecast(scenarios, 1, 0, time_decay=False).losses(exposures).losses
    assert loss == pytest.approx(np.exp(-2 * 0.03) - np.exp(-2 * 0.035))
    assert [one.code for one in valuation.scenario_notices] == ["node_interpolated"]
    assert "B" not in gross_sizes(book, 1.0, market, MONDAY)
