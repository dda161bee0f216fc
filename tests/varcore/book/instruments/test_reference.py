"""Every row of the reference values, which QuantLib computed."""

import json
from datetime import date

import numpy as np
import pytest

from tests.reference import reference_path
from tests.varcore.book.instruments.markets import TODAY, curve, scenario
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Bond, FxForward, Option, Swap
from varcore.book.instruments.pricing import price


@pytest.fixture(scope="module")
def rows():
    return json.loads(reference_path("reference-instruments.json").read_text())


@pytest.fixture(scope="module")
def priced(rows):
    curves, levels = {}, {"EUR": 1.0705, "USD": 1.0}
    for row in rows["curves"]:
        name, rates = row["curve"], {days: row[days] for days in row if days != "curve"}
        curves[name], own = curve(name, rates, currency="USD" if name == "USD" else "EUR")
        levels |= own
    return lambda instrument: price([instrument], Definitions(curves), TODAY, levels)


def figures(priced):
    sensitivities, details = priced.sensitivities()[0]
    return {"value": priced.values[0], **sensitivities, **details}


def option_figures(row, exercise):
    carry = {"on_future": True} if row.get("model") == "Black-76" else {"dividend_yield": row["q"]}
    terms = {"strike": row["K"], "expiry": row["expiry"], "volatility": row["vol"], **carry}
    option = Option(underlying="S", right=row["type"], rate=row["r"], exercise=exercise, **terms)
    found = figures(price([option], Definitions(), TODAY, {"S": row["S"]}))
    return (
        found["value"],
        found["delta_per_point"],
        found["gamma_per_point_squared"],
        100 * found["vega_per_vol_point"],
        found["theta_per_day"],
    )


def test_european_options(rows):
    assert len(rows["european"]) == 10
    for row in rows["european"]:
        expected = row["price"], row["delta"], row["gamma"], row["vega"], row["theta"] / 365
        assert option_figures(row, "european") == pytest.approx(expected, abs=1e-9), row["id"]


def test_american_options(rows):
    assert len(rows["american"]) == 8
    for row in rows["american"]:
        value, *greeks = option_figures(row, "american")
        assert value == pytest.approx(row["price"], abs=1e-5 * row["S"]), row["id"]
        expected = [row[name] for name in ("delta", "gamma", "vega", "decay_1d")]
        assert greeks == pytest.approx(expected, rel=2e-3, abs=1e-7), row["id"]


def bond_of(row):
    terms = {name: row[name] for name in ("coupon", "maturity", "frequency", "day_count", "curve")}
    return Bond(currency="USD" if row["curve"] == "USD" else "EUR", spread=row["spread"], **terms)


def test_bonds(rows, priced):
    assert len(rows["bonds"]) == 8
    names = {"dirty": "value", "accrued": "accrued_interest"}
    names |= {"dv01_yield": "yield_dv01_per_bp", "dv01_zero": "dv01_per_bp"}
    for row in rows["bonds"]:
        found = figures(priced(bond_of(row)))
        for theirs, ours in names.items():
            assert 100 * found[ours] == pytest.approx(row[theirs], abs=1e-10), (row["id"], ours)
        assert found["clean_price_per_100"] == pytest.approx(row["clean"], abs=1e-10)
        assert found["yield_decimal"] == pytest.approx(row["yield"], abs=1e-12)
        quoted = bond_of(row).model_copy(update={"spread": None, "price": row["clean"]})
        assert priced(quoted).calibrated[0].spread == pytest.approx(row["spread"], abs=1e-12)


def test_a_coupon_inside_the_horizon_is_no_loss(rows, priced):
    bond = priced(bond_of(rows["bonds"][1]))
    assert 100 * (bond.revalue({}, 3) - bond.values) == pytest.approx(0.03528575, abs=1e-8)


def test_accrued_interest_at_a_month_end_is_bloomberg_s():
    definition, levels = curve("Z", {365: 0.04})
    bond = Bond(currency="USD", coupon=0.0425, maturity="2031-06-30", curve="Z")
    found = figures(price([bond], Definitions({"Z": definition}), date(2024, 8, 29), levels))
    assert 100 * found["accrued_interest"] == pytest.approx(0.692935, abs=5e-7)


def test_the_par_curve(rows):
    yields = {row["months"]: row["par_%"] / 100 for row in rows["bootstrap"]}
    definition, levels = curve("UST", yields, "par")
    zeros = [
        Bond(currency="USD", frequency=0, maturity=row["date"], curve="UST")
        for row in rows["bootstrap"]
    ]
    found = price(zeros, Definitions({"UST": definition}), TODAY, levels).values
    assert found == pytest.approx([row["df_dated"] for row in rows["bootstrap"]], abs=1e-12)


def test_swaps(rows, priced):
    seasoned = {"fixed_frequency": 2, "fixed_day_count": "30/360", "floating_frequency": 4}
    for row, terms in zip(rows["swaps"], ({}, seasoned | {"fixing": 0.0533}), strict=True):
        terms |= {"fixed_rate": row["fixed_rate"], "start": row["start"], "maturity": row["end"]}
        found = figures(priced(Swap(currency="USD", curve="USD", **terms)))
        ours = [found[name] for name in ("value", "fixed_leg_value", "floating_leg_value")]
        # The reference gives a swap's gain when rates rise.
        ours = 1e7 * np.array([*ours, -found["dv01_per_bp"]])
        expected = [row[name] for name in ("value", "fixed_leg", "floating_leg", "dv01")]
        assert ours == pytest.approx(expected, abs=1e-7)
        assert found["fair_rate_decimal"] == pytest.approx(row["fair_rate"], abs=1e-13)


def test_fx_forwards(rows, priced):
    assert len(rows["fx"]) == 2
    for row in rows["fx"]:
        terms = {"strike": row["strike"], "delivery": row["delivery"]}
        forward = priced(FxForward(pair="EUR/USD", curves={"EUR": "EUR", "USD": "USD"}, **terms))
        found, amount = figures(forward), row["eur_bought"]
        ours = [found["value"], -found["foreign_dv01_per_bp"], -found["dv01_per_bp"]]
        expected = [row["value_usd"], row["dv01_eur"], row["dv01_usd"]]
        assert amount * np.array(ours) == pytest.approx(expected, abs=1e-8)
        assert amount * found["delta_per_point"] == pytest.approx(row["delta"], rel=1e-9)
        assert found["forward_rate"] == pytest.approx(row["forward"], abs=1e-12)
        moved = forward.revalue(scenario({"EUR": 2 * 2.0705, "USD": 2}), 0) - forward.values
        assert amount * moved == pytest.approx(row["delta"], rel=1e-9)
