"""The commands for series, curves, instruments and values."""

import json

import pytest

from tests.service.calls import fresh, ok, real_closes, upload, var_of
from tests.service.markets import stored_market


def test_a_split_is_declared_listed_and_withdrawn(varserve, api):
    closes = real_closes(300, ["SPX"])
    (symbol,), day = closes, closes.index[-5]
    closes.iloc[-5:] /= 4
    upload(api, closes)
    question = ("var", f"{symbol}=1e6", "--spec", "normal")
    undeclared = varserve(*question)
    assert "warning: critical" in undeclared.err
    varserve.shown("series", "actions", symbol, "--date", day, "--split", 4)
    assert f"{day}-split" in varserve.shown("series", "actions", symbol)
    assert "critical" not in varserve(*question).err
    varserve.shown("series", "actions", symbol, "--withdraw", f"{day}-split")
    assert varserve(*question).err == undeclared.err
    assert varserve("series", "actions", symbol, "--split", 4).status == 2


def test_a_proxy_is_set_and_the_answer_says_how_much_it_filled(varserve, api):
    closes = real_closes(400).set_axis([fresh("70"), fresh("young")], axis=1)
    proxy, young = closes
    closes.iloc[:300, 1] = None
    upload(api, closes)
    assert f"proxy: {proxy}" in varserve.shown("series", "set", young, f"proxy={proxy}")
    row = next(row for row in varserve.shown("series", "list").splitlines() if young in row)
    assert row.split()[-1] == proxy
    assert f"Days filled in: {299 / 399:.1%}" in varserve.shown("var", f"{young}=1e6")
    assert "proxy" not in varserve.shown("series", "set", young, "proxy=null")


def test_a_curve_and_a_bond_are_defined_valued_and_shocked(varserve, api):
    market, curve, bond = stored_market(api), fresh("curve"), fresh("bond")
    nodes = json.dumps({tenor: market.symbols[tenor] for tenor in ("2Y", "10Y")})
    # A second curve of the market's own currency would change the rate of other tests' options.
    terms = ("currency=XTS", "kind=zero", "unit=percent", f"nodes={nodes}")
    assert varserve.shown("curves", curve, *terms) == varserve.shown("curves", curve)
    fields = (f"{name}={value}" for name, value in market.bond(curve=curve, currency="XTS").items())
    assert "coupon: 0.03" in varserve.shown("instruments", bond, *fields)
    assert curve in varserve.shown("curves")
    assert bond in varserve.shown("instruments")

    typed, positions = (f"{bond}=1e6", "--size", "quantity"), [{"symbol": bond, "quantity": 1e6}]
    (valued,) = ok(api.post("/v1/valuations", json={"positions": positions}))["positions"]
    shown = varserve.shown("value", *typed)
    assert all(f"{valued[name]:,.2f}" in shown for name in ("value", "dv01_per_bp"))
    (shock,) = varserve.json("stress", *typed, "--curve-shock", f"{curve}=-0.0001")["shocks"]
    assert shock["pnl"] == pytest.approx(valued["dv01_per_bp"], rel=1e-2)  # All but convexity.
    held = varserve.json("var", *typed, "--spec", "hs", "--no-time-decay")
    assert held["results"][0]["var"] == var_of(
        api, positions=positions, spec="hs", time_decay=False
    )


def test_an_option_is_valued_with_its_greeks(varserve, api):
    symbol = f"{stored_market(api).symbols['SPX']}190131P02400000"
    typed = ("value", f"{symbol}=10", "--size", "quantity")
    (valued,) = varserve.json(*typed)["positions"]
    assert f"{valued['vega_per_vol_point']:,.2f}" in varserve.shown(*typed)
