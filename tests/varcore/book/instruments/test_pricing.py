from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from tests import oracle
from tests.varcore.book.instruments.markets import (
    DEFINITIONS,
    LEVELS,
    TODAY,
    after,
    bond,
    option,
    scenario,
)
from varcore import Position, PriceSeries
from varcore.book.instruments.catalog import factors_of
from varcore.book.instruments.definitions import FxForward, Swap
from varcore.book.instruments.pricing import price
from varcore.errors import InvalidInputError

MARKET = LEVELS | {"IG": 1.2, "EUR": 1.1, "USD": 1.0}


def priced(*instruments, day=TODAY, levels=MARKET, definitions=DEFINITIONS, history=None):
    names = [f"P{index}" for index in range(len(instruments))]
    return price(instruments, definitions, day, levels, names=names, history=history)


def codes(*instruments, **market):
    return {one.code: one.severity for one in priced(*instruments, **market).notices}


def detail(name, instrument, **market):
    return priced(instrument, **market).sensitivities()[0].details[name]


def swap(**terms):
    usual = {"currency": "USD", "curve": "Z", "fixed_rate": 0.04, "maturity": "2029-06-28"}
    return Swap(**usual | {"start": TODAY} | terms)


def forward(**terms):
    usual = {"pair": "EUR/USD", "strike": 1.1, "curves": {"EUR": 0.03, "USD": "Z"}}
    return FxForward(**usual | {"delivery": after(90)} | terms)


def history_of(day, levels):
    return {name: PriceSeries([day], [level], "absolute") for name, level in levels.items()}


MIXED = (
    option(exercise="american", rate="P"),
    option(3, right="call"),
    option(0, strike=110),
    option(underlying="ALONE", volatility=0.3),
    bond(curve="P"),
    bond(spread_series="IG", spread_unit="percent"),
    swap(),
    forward(),
)


def test_totals_and_parts_of_the_scenarios_agree_with_the_whole():
    book, rng = priced(*MIXED), np.random.default_rng(0)
    levels = {
        name: MARKET[name] * np.exp(rng.normal(0, 0.03, 9000)) for name in sorted(book.factors)
    }
    weights, whole = rng.normal(size=len(MIXED)), book.revalue(levels, 5)
    assert book.total(levels, 5, weights) == pytest.approx(whole @ weights, abs=1e-12)
    last = {name: one[-3:] for name, one in levels.items()}
    assert book.revalue(last, 5) == pytest.approx(whole[-3:], abs=1e-12)
    for index, one in enumerate(MIXED):
        assert priced(one).revalue(last, 5)[:, 0] == pytest.approx(whole[-3:, index], abs=1e-12)
        assert book.total(last, 5, np.eye(len(MIXED))[index]) == pytest.approx(whole[-3:, index])
    assert book.revalue(scenario(MARKET), 0)[0] == pytest.approx(book.values, abs=1e-12)
    needed = frozenset().union(*(factors_of(one, DEFINITIONS) for one in MIXED))
    assert book.factors == needed | {"EUR", "USD"}


def test_an_option_that_expires_pays_its_intrinsic_value():
    book = priced(option(3, strike=105), option(0, strike=105), option(-1, strike=105))
    assert book.values[1:].tolist() == [5, 0]
    assert book.revalue(scenario({"S": [90, 120]}), 3).tolist() == [[15, 5, 0], [0, 5, 0]]
    assert [one.message[:2] for one in book.notices if one.code == "position_expired"] == [
        "P1",
        "P2",
    ]
    assert priced(option(-1), bond(maturity=TODAY), levels={}).factors == set()


@pytest.mark.parametrize("rate", [-0.02, 0, 1e-9, 0.2])
@pytest.mark.parametrize("carry", [-0.03, 0, 0.1])
@pytest.mark.parametrize("volatility", [1e-300, 0.003, 5])
def test_an_american_option_lies_between_its_bounds(rate, carry, volatility):
    terms = {"rate": rate, "dividend_yield": carry, "volatility": volatility}
    spots = np.array([1e-3, 50, 99.9, 100, 100.1, 200, 1e5])
    for right, sign in (("call", 1), ("put", -1)):
        both = [option(365, right=right, exercise=one, **terms) for one in ("american", "european")]
        american, european = priced(*both).revalue({"S": spots}, 0).T
        assert (american >= np.maximum(sign * (spots - 100), european - 1e-9)).all()
        assert (american <= 1.04 * (spots if sign > 0 else 100)).all()


def test_a_put_on_a_future_goes_on_gaining_below_zero():
    book = priced(*(option(on_future=True, rate=0, right=right) for right in ("put", "call")))
    assert book.revalue(scenario({"S": -37}), 1).tolist() == [[137, 0]]


@pytest.mark.parametrize(
    ("instrument", "said"),
    [
        (option(strike=120, exercise="american", price=19.5), "below its intrinsic.*bound of 20"),
        (option(price=350.0), "above the bound.*not for a contract"),
        (option(underlying="ALONE"), 'give the option its "volatility"'),
        (option(underlying="GONE", volatility=0.2), "GONE has no close"),
        (option(rate="SOFR"), "no curve SOFR; there are P, Z"),
        (option(price=3.0, quoted_on=after(-30)), "S has no close on 2024-05-29"),
        (bond(currency="EUR"), "of USD, but one of EUR"),
        (bond(maturity="2134-05-15"), "over 100 years"),
        (bond(price=400.0), "below the curve"),
        (bond(spread_series="IG", spread_unit="decimal"), 'in the unit "decimal" is 120%'),
    ],
)
def test_an_error_names_the_position_and_the_cure(instrument, said):
    with pytest.raises(InvalidInputError, match=f"^P1: .*{said}"):
        priced(bond(), instrument)


def test_a_price_at_intrinsic_value_is_priced():
    book = priced(option(strike=150, exercise="american", price=50.0), option(strike=50, price=0.0))
    assert book.values == pytest.approx([50, 0], abs=1e-8)
    assert book.revalue(scenario({"S": 99}), 1)[0] == pytest.approx([51, 0], abs=1e-3)


def test_variance_is_linear_between_nodes_and_a_missing_node_is_left_out():
    assert detail("volatility_decimal", option(60)) ** 2 * 60 == pytest.approx(
        (0.16**2 * 30 + 0.2**2 * 90) / 2
    )
    short = {name: level for name, level in LEVELS.items() if name != "V90"}
    assert detail("volatility_decimal", option(60), levels=short) == pytest.approx(0.16)
    assert codes(option(60), levels=short) == {"volatility_tenor": "warning"}
    assert codes(option(60)) == codes(option(400, volatility_beta=0.5)) == {}


@pytest.mark.parametrize("underlying", ["S", "PEER"])
def test_changes_come_from_the_nodes_times_beta(underlying):
    one = option(90, underlying=underlying, volatility=0.3, volatility_beta=0.5)
    found = priced(one).revalue(scenario({"V30": 50, "V90": 20 * 1.44}), 0)
    assert found[0, 0] == pytest.approx(oracle.option_value(one, TODAY, 100, 0.36, 0.05, 0))


def test_without_nodes_a_fall_raises_the_volatility_and_noise_adds_to_it():
    one = option(91, underlying="ALONE", volatility=0.3)
    book, held = priced(one), priced(one.model_copy(update={"volatility_beta": 0}))
    moves = scenario({"ALONE": [95, 103]})
    assert np.sign(book.revalue(moves, 1) - held.revalue(moves, 1)).ravel().tolist() == [1, -1]
    assert codes(one) == {"volatility_from_returns": "warning"}
    vega = 100 * book.sensitivities()[0].sensitivities["vega_per_vol_point"]
    assert book.revalue(book.noise(5000, 1), 0).std() == pytest.approx(vega * 0.3 * 0.035, rel=0.05)


def test_realised_volatility_stands_in_without_looking_ahead():
    days = np.datetime64(TODAY) + np.arange(-99, 11)
    closes = 100 * np.exp(0.01 * (np.arange(110) % 2)) * np.where(days > days[99], 0.5, 1)
    history = {"ALONE": PriceSeries(days, closes)}
    one = option(underlying="ALONE")
    assert detail("volatility_decimal", one, history=history) == pytest.approx(0.01 * 365**0.5)
    assert "volatility_estimated" in codes(one, history=history)


def test_a_missing_rate_is_the_currency_s_only_curve_or_else_zero():
    one = option(91, rate=None)
    known = replace(DEFINITIONS, curves={"Z": DEFINITIONS.curves["Z"]}, currencies={"S": "USD"})
    assert detail("rate_decimal", one, definitions=known) == pytest.approx(0.054)
    assert detail("rate_decimal", one) == 0
    assert codes(one) == {"rate_assumed": "warning"}


def test_an_old_quote_is_not_taken_for_today_s():
    quoted = option(90, price=4.0), bond(price=90.0, spread_series="IG", spread_unit="percent")
    option_then, bond_then = priced(*quoted).calibrated
    later = {"day": after(1), "history": history_of(TODAY, MARKET)}
    later["levels"] = MARKET | {"S": 80, "V30": 24, "V90": 30, "IG": 1.7}
    for one, calibrated in zip(quoted, (option_then, bond_then), strict=True):
        kept = one.model_copy(update={"quoted_on": TODAY})
        moved = priced(one).revalue(scenario(later["levels"]), 1)[0]
        assert priced(kept, **later).values == pytest.approx(moved, abs=1e-9)
        assert priced(calibrated, **later).values == pytest.approx(moved, abs=1e-9)
    assert detail("spread_decimal", bond_then, **later) == pytest.approx(bond_then.spread + 0.005)


def test_a_fixing_serves_its_own_period_and_the_curve_sets_the_others():
    quarterly = {"start": "2024-05-15", "maturity": "2029-05-15", "floating_frequency": 4}
    (held,) = priced(swap(fixing=0.01, **quarterly)).calibrated
    flat = {name: 0.03 for name in LEVELS if name.startswith("Z")}
    later = {"day": date(2024, 9, 2), "history": history_of(date(2024, 8, 15), flat)}
    fixing = np.expm1(0.03 * 92 / 365) * 360 / 92
    expected = priced(swap(fixing=float(fixing), **quarterly), **later).values
    assert priced(held, **later).values == pytest.approx(expected, abs=1e-14)
    assert codes(held, **later) == {"fixing_estimated": "info"}


def test_an_overnight_swap_keeps_its_value_through_a_reset():
    flat = {name: 0.04 for name in LEVELS if name.startswith("Z")}
    one = swap(start="2023-07-03", maturity="2028-07-03", fixed_rate=0.0)
    growth, left = np.exp(0.04 * 361 / 365), (one.maturity - TODAY).days
    book = priced(one, levels=flat)
    assert book.values[0] == pytest.approx(growth - np.exp(-0.04 * left / 365))
    assert book.revalue({}, 14)[0] == pytest.approx(book.values * np.exp(0.04 * 14 / 365))


def test_a_forward_delivered_within_the_horizon_pays_spot_less_strike():
    found = priced(forward(delivery=after(3))).revalue(scenario({"EUR": 1.2}), 7)
    assert found[0, 0] == pytest.approx(0.1)


def test_terms_in_the_wrong_unit_are_noticed_without_nodes():
    days, steps = np.datetime64(TODAY) + np.arange(-99, 1), np.arange(100) % 2
    history = {"ALONE": PriceSeries(days, 100 + 0.3 * steps)}
    history["IG"] = PriceSeries(days, 1.15 + 0.05 * steps, "absolute")
    alone = {"underlying": "ALONE", "volatility_beta": 0, "volatility": 0.06}
    for terms, expected in (
        ({}, {}),
        ({"volatility": 4.5}, {"volatility_implausible": "critical"}),
        ({"strike": 1.0}, {"strike_implausible": "critical"}),
    ):
        assert codes(option(**alone | terms), history=history) == expected
    with pytest.raises(InvalidInputError, match=r'^P0: in the unit "bp".*probably "percent"'):
        priced(bond(spread_series="IG", spread_unit="bp"), history=history)
    with pytest.raises(InvalidInputError, match="takes no multiplier"):
        Position("note", quantity=1e6, multiplier=0.01, instrument=bond())


def test_doubtful_terms_are_flagged():
    assert codes(forward(strike=0.9), levels=MARKET | {"EUR": 1.11}) == {}
    assert codes(forward(strike=1 / 150), levels=MARKET | {"EUR": 151}) == {
        "strike_implausible": "critical"
    }
    assert codes(option(volatility=4.0)) == {"volatility_implausible": "critical"}
    assert codes(bond(spread=0.02)) == {"spread_held": "warning"}
