"""Series modelled in changes of price."""

import json
from datetime import date
from functools import cache

import numpy as np
import pytest

from tests.books import composed, fitted, notice_codes, risk_of
from tests.reference import reference_closes, shipped_closes
from varcore import PRESETS, Estimates, Position, PriceSeries, Returns, VarError, align
from varcore.backtesting.walk import run_chunk
from varcore.market.jumps import find_jumps

SPECS = {name: {"preset": name, "window": 300, "paths": 2000} for name in PRESETS} | {
    "autoregression": composed({"kind": "dcc", "autoregression": True}, window=300)
}


@cache
def oil_in(unit):
    closes = shipped_closes().dropna()
    series = {symbol: PriceSeries(closes.index, closes[symbol]) for symbol in ("NASDAQ", "SPX")}
    series["WTI"] = PriceSeries(closes.index, closes["WTI"] / unit, "absolute")
    return align(series).returns().last(305)


def barrels(count, unit):
    return {"NASDAQ": -300_000.0, "SPX": 1_000_000.0, "WTI": count * unit}


@pytest.mark.parametrize("name", SPECS)
def test_quoting_in_cents_changes_nothing(name):
    found = []
    for unit in (1, 0.01):
        returns, book = oil_in(unit), barrels(10_000, unit)
        stored = json.dumps(fitted(SPECS[name], returns[:300], book).estimates.to_dict())
        fit = Estimates.from_dict(json.loads(stored)).run(returns)
        drifted, other = barrels(10_300, unit), barrels(20_000, unit)
        found.append([risk_of(fit, one).var for one in (book, drifted, other)])
        assert "reestimated" not in notice_codes(fit, drifted)
    assert found[1] == pytest.approx(found[0], rel=1e-5)
    pnl = returns.values @ list(book.values())
    low, high = sorted([pnl.std(), pnl[-20:].std()])
    assert 1.5 * low < found[0][0] < 4 * high


def test_a_change_in_price_is_not_compounded():
    moves = np.zeros((100, 2))
    moves[7] = [-0.1, -40.0]
    fit = fitted({"preset": "hs", "window": 100}, Returns(("A", "OIL"), moves, {"OIL"}))
    expected = 1000 * (1 - np.exp(-0.1)) + 40 * 5
    assert risk_of(fit, {"A": 1000, "OIL": 5}).var == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["fhs", "fhs-portfolio"])
def test_a_fit_refuses_returns_of_the_other_kind(name):
    returns = oil_in(1)
    fit = fitted(SPECS[name], returns, barrels(10_000, 1))
    for step in (fit.filter, fit.estimates.run):
        with pytest.raises(VarError, match=r"WTI changed between log returns and .*; refit it"):
            step(Returns(returns.symbols, returns.values))


@pytest.mark.parametrize("name", ["fhs", "hs-ewma", "gjr-skewt", "dcc-t"])
def test_a_backtest_runs_through_the_negative_oil_price(name):
    closes = reference_closes("stress.csv")[["SPY", "WTI"]].dropna()
    prices = {
        "SPY": PriceSeries(closes.index, closes["SPY"]),
        "WTI": PriceSeries(closes.index, closes["WTI"], "absolute"),
    }
    book = [Position("SPY", value=100_000), Position("WTI", quantity=10, multiplier=1000)]
    start, end = date(2020, 4, 1), date(2021, 3, 31)
    found = run_chunk(
        name,
        prices,
        lambda _: (book, 1),
        [0.99],
        start=start,
        first=start,
        last=end,
        refit_every=20,
    )
    days = {one.day.date: one.day for one in found}
    var = {when: day.forecasts[0].var for when, day in days.items()}
    crash = date(2020, 4, 20)
    assert days[crash].pnl == pytest.approx(10_000 * (-36.98 - 18.31), rel=0.01)
    assert var[date(2020, 4, 21)] > 3 * var[crash]
    assert 10_000 < var[end] < 100_000
    # More than 7 in 250 days has a probability of 0.4% under a correct model.
    assert 1 <= sum(-day.pnl > var[when] for when, day in days.items()) <= 7


def test_a_tick_near_zero_is_no_jump_but_a_change_of_unit_is():
    closes = np.concatenate([4 + np.cumsum(np.resize([0.02, -0.05], 260)) * 1.02, np.zeros(30)])
    closes[:260], closes[-10:] = np.abs(closes[:260]).round(2), 0.02
    days = np.arange(len(closes)).astype("datetime64[D]")
    assert find_jumps(days, closes, absolute=True) == []
    closes[:50] *= 100
    assert [jump.row for jump in find_jumps(days, closes, absolute=True)] == [50]
