"""What must hold whatever the model."""

import json
from functools import cache

import numpy as np
import pytest

from tests.books import BOOK, fitted, risk_of, shipped_returns
from tests.reference import price_series, shipped_closes
from varcore import PRESETS, Estimates, Position, align, estimate, net_exposures
from varcore.models.reports import fit_report

pytestmark = pytest.mark.parametrize("name", PRESETS)

WINDOW, LATER = 300, 6


def small(name):
    return {"preset": name, "window": WINDOW, "paths": 2000}


@cache
def history():
    """The estimation sample, and then a few more days."""
    return shipped_returns().last(WINDOW + LATER)


@cache
def fit(name):
    return estimate(small(name), history()[:WINDOW], exposures=BOOK)


def same(risk, other, rel):
    return (risk.var, risk.es) == pytest.approx((other.var, other.es), rel=rel)


def test_var_rises_with_confidence_and_es_is_never_below_it(name):
    losses = fit(name).forecast().losses(BOOK)
    risks = [losses.risk(level) for level in (0.75, 0.9, 0.95, 0.975, 0.99)]
    assert [risk.var for risk in risks] == sorted(risk.var for risk in risks)
    assert 0 < risks[0].var < risks[-1].var
    assert all(risk.es >= risk.var for risk in risks)


def test_var_is_of_the_size_that_the_books_own_volatility_suggests(name):
    pnl = history().values[:WINDOW] @ list(BOOK.values())
    low, high = sorted([pnl.std(), pnl[-20:].std()])
    # Fixed constants are set for a long history; the others estimate theirs on the window.
    own = estimate(name, shipped_returns()[:-LATER]) if name == "fhs-adaptive" else fit(name)
    assert 1.5 * low < risk_of(own, BOOK).var < 4 * high


def test_the_cdf_crosses_the_confidence_at_var(name):
    losses = fit(name).forecast().losses(BOOK)
    var = losses.risk(0.95).var
    assert losses.cdf(var * (1 - 1e-6)) <= 0.95 + 1e-12 <= losses.cdf(var * (1 + 1e-6)) + 2e-12
    assert 1 < var / losses.variance**0.5 < 3


def test_doubling_the_book_doubles_var(name):
    once = risk_of(fit(name), BOOK)
    twice = risk_of(fit(name), {symbol: 2 * value for symbol, value in BOOK.items()})
    assert (twice.var, twice.es) == pytest.approx((2 * once.var, 2 * once.es), rel=1e-12)


def test_the_order_of_positions_and_the_unit_of_prices_change_nothing(name):
    closes = (shipped_closes() * [1000, 0.001, 3.7])[["WTI", "SPX", "NASDAQ"]]
    returns = align(price_series(closes)).returns().last(WINDOW + LATER)[:WINDOW]
    book = net_exposures([Position(*position) for position in reversed(BOOK.items())], {})
    # The returns differ by rounding, which moves where an optimiser stops.
    assert same(risk_of(fitted(small(name), returns, book), book), risk_of(fit(name), BOOK), 1e-5)


def test_a_later_crash_changes_no_earlier_forecast(name):
    closes = shipped_closes().dropna()
    as_of = closes.index[-LATER - 1]
    crashed = closes.mul(np.where(closes.index > as_of, 0.7, 1.0), axis=0)
    returns = align(price_series(crashed), as_of=as_of.date()).returns()
    if name == "fhs-adaptive":  # It reads the days before its window too.
        returns = returns.last(WINDOW)
    before = fitted(small(name), returns, BOOK)
    before.filter(align(price_series(crashed)).returns().last(LATER)).forecast().losses(BOOK)
    assert risk_of(before, BOOK) == risk_of(fit(name), BOOK)


def test_a_fit_stored_as_json_and_loaded_gives_the_same_number(name):
    stored = json.dumps(fit(name).estimates.to_dict(), sort_keys=True, allow_nan=False)
    loaded = Estimates.from_dict(json.loads(stored))
    assert risk_of(loaded.run(history()[:WINDOW]), BOOK) == risk_of(fit(name), BOOK)
    assert loaded.notices == fit(name).estimates.notices
    report = json.loads(json.dumps(fit_report(fit(name).estimates), allow_nan=False))
    assert fit_report(loaded) == report


def test_filtering_day_by_day_equals_filtering_at_once(name):
    stepped = fit(name).filter(history()[:0])
    for day in range(WINDOW, WINDOW + LATER):
        stepped = stepped.filter(history()[day : day + 1])
    expected = risk_of(stepped, BOOK)
    assert same(risk_of(fit(name).filter(history()[WINDOW:]), BOOK), expected, 1e-10)
    assert same(risk_of(fit(name).estimates.run(history()), BOOK), expected, 1e-10)


def test_a_warm_start_reaches_the_cold_optimum(name):
    def refit(previous):
        arguments = {"exposures": BOOK, "standard_errors": False, "previous": previous}
        return risk_of(estimate(small(name), history()[: WINDOW + 1], **arguments), BOOK)

    assert same(refit(fit(name).estimates), refit(None), 1e-4)


def test_a_fit_serves_any_book_within_its_symbols(name):
    forecast = fit(name).forecast()
    hedge, oil = {"SPX": 1e6, "NASDAQ": -1e6}, {"WTI": 1e6}
    assert 0 < forecast.losses(hedge).risk(0.99).var < forecast.losses(oil).risk(0.99).var
    nothing = forecast.losses({"SPX": 0.0}).risk(0.99)
    assert (nothing.var, nothing.es) == (0, 0)
    assert forecast.nbytes > 0
