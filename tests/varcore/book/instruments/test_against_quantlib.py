"""Seeded random instruments, today and under a scenario some days on."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests import oracle
from tests.varcore.book.instruments.markets import (
    DEFINITIONS,
    LEVELS,
    PAR_YIELDS,
    TODAY,
    ZERO_RATES,
    after,
    bond,
    curve,
    option,
    scenario,
)
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Swap
from varcore.book.instruments.pricing import price
from varcore.market.tenors import add_months

DAY_COUNTS = list(oracle.DAY_COUNTS)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_option(rng, exercise):
    days, volatility = int(np.exp(rng.uniform(0, 7.5))), np.exp(rng.uniform(-4, 0.5))
    rate, carry = (pick(rng, 0.0, rng.uniform(-0.01, 0.01), rng.uniform(0, 0.15)) for _ in "rq")
    strike = 100 * np.exp(rng.normal() * np.clip(volatility * np.sqrt(days / 365), 0.02, 0.5))
    terms = {"right": pick(rng, "call", "put"), "strike": strike, "volatility": volatility}
    return option(days, exercise=exercise, rate=rate, dividend_yield=carry, **terms)


def quantlib_value(one, day, spot, ratio):
    inputs = one, day, spot, one.volatility * ratio, one.rate, one.dividend_yield
    try:
        return oracle.option_value(*inputs)
    except RuntimeError:  # Its fixed point refuses two exercise boundaries.
        return oracle.option_value(*inputs, lambda one: ql.BinomialVanillaEngine(one, "lr", 801))


@pytest.mark.parametrize(("exercise", "tolerance"), [("european", 1e-12), ("american", 1e-4)])
def test_options(exercise, tolerance):
    rng = np.random.default_rng(1)
    options = [random_option(rng, exercise) for _ in range(200)]
    priced = price(options, DEFINITIONS, TODAY, LEVELS)
    expected = [quantlib_value(one, TODAY, 100, 1) for one in options]
    assert priced.values == pytest.approx(expected, abs=100 * tolerance)
    for spot, ratio, days in ((97, 1.3, 1), (104, 0.7, 14), (70, 4, 1)):
        found = priced.revalue(scenario({"S": spot, "V30": 16 * ratio, "V90": 20 * ratio}), days)
        expected = [quantlib_value(one, after(days), spot, ratio) for one in options]
        assert found[0] == pytest.approx(expected, abs=spot * tolerance)


@pytest.mark.parametrize(("rate", "carry"), [(0.05, 0.01), (0.03, 0.03), (0.001, 0.002), (0, 0)])
def test_american_options_on_moving_curves(rate, carry):
    rng = np.random.default_rng(2)
    (rates, levels), (yields, more) = curve("R", {365: rate}), curve("Q", {365: carry})
    definitions = Definitions({"R": rates, "Q": yields}, DEFINITIONS.volatilities)
    moves = rng.normal(size=(30, 4)) * [5, 0.2, 0.001, 0.001] + [100, 1, rate, carry]
    moved = dict(zip(("S", "V90", "R365D", "Q365D"), (moves * [1, 20, 1, 1]).T, strict=True))
    for right in ("call", "put"):
        one = option(300, right=right, exercise="american", rate="R", dividend_yield="Q")
        found = price([one], definitions, TODAY, LEVELS | levels | more).revalue(moved, 0)[:, 0]
        for value, (spot, ratio, r, q) in zip(found, moves, strict=True):
            flat = one.model_copy(update={"rate": r, "dividend_yield": q, "volatility": 0.2})
            assert value == pytest.approx(quantlib_value(flat, TODAY, spot, ratio), abs=1e-4 * spot)


def test_put_call_parity_holds_in_every_scenario():
    rng = np.random.default_rng(3)
    spots = 100 * np.exp(rng.normal(0, 0.3, 500))
    pair = [option(400, right=right, dividend_yield=0.02) for right in ("call", "put")]
    priced = price(pair, DEFINITIONS, TODAY, LEVELS)
    found = priced.total({"S": spots, "V90": rng.uniform(5, 90, 500)}, 35, np.array([1, -1]))
    assert found == pytest.approx(spots * np.exp(-0.02) - 100 * np.exp(-0.05), abs=1e-11)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_quantlib_s_price_implies_its_volatility(exercise):
    inputs = [(30, 95, 0.3), (400, 120, 0.25), (5, 100, 1.5)]
    options = [option(days, strike=strike, exercise=exercise) for days, strike, _ in inputs]
    quoted = [
        one.model_copy(update={"price": oracle.option_value(one, TODAY, 100, terms[2], 0.05, 0)})
        for one, terms in zip(options, inputs, strict=True)
    ]
    priced = price(quoted, DEFINITIONS, TODAY, LEVELS)
    assert priced.values == pytest.approx([one.price for one in quoted], abs=1e-8)
    assert [one.volatility for one in priced.calibrated] == pytest.approx([0.3, 0.25, 1.5], 1e-4)


def random_day(rng, start, days):
    day = start + timedelta(int(rng.integers(1, days)))
    return pick(rng, day, add_months(day.replace(day=1), 1) - timedelta(1))


def moved_zero_curve(rng, day):
    rates = {days: rate + rng.normal(0, 0.02) for days, rate in ZERO_RATES.items()}
    return scenario(curve("Z", rates)[1]), oracle.zero_curve(day, rates)


def test_bonds():
    rng = np.random.default_rng(4)
    for _ in range(150):
        day, frequency = random_day(rng, TODAY, 1500), pick(rng, 0, 1, 2, 4, 12)
        one = bond(
            coupon=rng.uniform(0, 0.1) * bool(frequency),
            maturity=random_day(rng, day, pick(rng, 40, 15_000)),
            frequency=frequency,
            day_count=pick(rng, *DAY_COUNTS),
            spread=rng.uniform(-0.01, 0.05),
        )
        priced, theirs = price([one], DEFINITIONS, day, LEVELS), oracle.bond(one, day)
        now = oracle.zero_curve(day, ZERO_RATES)
        expected = oracle.flows_value(theirs.cashflows(), day, now, one.spread)
        assert priced.values[0] == pytest.approx(expected, abs=1e-12), one
        if one.day_count != "30/360":
            accrued = priced.sensitivities()[0].sensitivities["accrued_interest"]
            assert 100 * accrued == pytest.approx(theirs.accruedAmount(), abs=1e-10), one
        levels, later = moved_zero_curve(rng, day + timedelta(28))
        expected = oracle.flows_value(theirs.cashflows(), day, later, one.spread)
        assert priced.revalue(levels, 28)[0, 0] == pytest.approx(expected, abs=1e-12), one


def test_swaps():
    rng = np.random.default_rng(5)
    for _ in range(100):
        start = random_day(rng, date(2020, 1, 1), 2500)
        one = Swap(
            currency="USD",
            curve="Z",
            fixed_rate=rng.uniform(-0.01, 0.08),
            start=start,
            maturity=random_day(rng, max(start, TODAY), 11_000),
            fixing=0.05,
            **{f"{leg}_frequency": pick(rng, 1, 2, 4, 12) for leg in ("fixed", "floating")},
            **{f"{leg}_day_count": pick(rng, *DAY_COUNTS) for leg in ("fixed", "floating")},
        )
        priced = price([one], DEFINITIONS, TODAY, LEVELS)
        expected = oracle.swap_value(one, TODAY, oracle.zero_curve(TODAY, ZERO_RATES))
        assert priced.values[0] == pytest.approx(expected, abs=1e-12), one
        levels, later = moved_zero_curve(rng, after(1))
        expected = oracle.swap_value(one, TODAY, later)
        assert priced.revalue(levels, 1)[0, 0] == pytest.approx(expected, abs=1e-12), one


def test_par_curves_and_par_bonds():
    rng = np.random.default_rng(6)
    for _ in range(20):
        day = date(
            int(rng.integers(1990, 2030)), int(rng.integers(1, 13)), int(rng.integers(1, 28))
        )
        shift = rng.uniform(-0.06, 0.08)
        yields = {key: rate + shift + rng.normal(0, 0.001) for key, rate in PAR_YIELDS.items()}
        levels, theirs = curve("P", yields, "par")[1], oracle.par_curve(day, yields)
        ends = [day + timedelta(days) for days in (3, 100, 500, 5000, 14_000)]
        zeros = [bond(coupon=0, frequency=0, maturity=end, curve="P") for end in ends]
        found = price(zeros, DEFINITIONS, day, LEVELS).revalue(scenario(levels), 0)[0]
        assert found == pytest.approx(
            [theirs.discount(ql.Date.from_date(end)) for end in ends], 1e-9
        )
        pars = [
            bond(coupon=rate, maturity=add_months(day, months), curve="P")
            for months, rate in yields.items()
            if months >= 12 and rate >= 0
        ]
        assert price(pars, DEFINITIONS, day, levels).values == pytest.approx(1, abs=1e-12)
