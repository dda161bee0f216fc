"""Marginal and stand-alone risk, and the worst scenarios."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.books import BOOK, VALUES, composed, factor_returns, fitted, named, shipped_returns
from varcore import PRESETS, Returns, VarError
from varcore.attribution import attribute, worst_scenarios
from varcore.risk.forecasts import Scenarios

LEVELS = [0.95, 0.99]
FAMILIES = ["hs", "hs-age", "fhs", "hs-ewma", "hs-dcc", "fhs-portfolio", "gjr-skewt", "dcc-t"]


@cache
def forecast_of(name):
    spec = {"preset": name, "window": 300, "paths": 2000}
    returns = shipped_returns().last(305)
    return fitted(spec, returns[:300], BOOK).filter(returns[300:]).forecast()


def vector(by_symbol):
    return np.array(list(by_symbol.values()))


def assert_adds_up(forecast, book, levels=LEVELS):
    losses, gross = forecast.losses(book), np.abs(vector(book)).sum()
    for found, level in zip(attribute(forecast, book, levels), levels, strict=True):
        risk = losses.risk(level)
        parts = np.array([vector(found.marginal_var), vector(found.marginal_es)]) * vector(book)
        assert list(found.marginal_var) == list(found.marginal_es) == list(book)
        assert parts.sum(axis=1) == pytest.approx([risk.var, risk.es], abs=1e-13 * gross)
        assert np.abs(parts).max() <= 0.2 * gross


@pytest.mark.parametrize("name", PRESETS)
def test_contributions_add_up_and_standalone_var_is_that_of_each_position(name):
    forecast, book = forecast_of(name), dict(reversed(BOOK.items()))
    assert_adds_up(forecast, book)
    for found in attribute(forecast, book, LEVELS):
        alone = {s: forecast.losses({s: x}).risk(found.confidence).var for s, x in book.items()}
        assert found.standalone_var == pytest.approx(alone, rel=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_hedged_and_empty_books_add_up_too(name):
    assert_adds_up(forecast_of(name), {"SPX": 1e6, "NASDAQ": -0.8e6, "WTI": 0.0})
    returns = shipped_returns().last(300).values[:, [1, 1, 2]] * [1, 1, 0]
    hedge = {"S000": 1e6, "S001": -1e6, "S002": 5e5}
    forecast = fitted(name, named(returns), hedge).forecast()
    assert_adds_up(forecast, hedge)
    assert_adds_up(forecast, {"S002": 5e5})
    (empty,) = attribute(forecast, {"S000": 0.0}, [0.99])
    assert abs(empty.marginal_var["S000"]) < 0.01
    assert empty.standalone_var == {"S000": 0}


def test_normal_marginals_are_the_textbook_ones():
    sample = shipped_returns().last(1000)
    (found,) = attribute(fitted("normal", sample).forecast(), BOOK, [0.99])
    mean, covariance = sample.values.mean(axis=0), np.cov(sample.values.T)
    slopes = covariance @ VALUES / np.sqrt(VALUES @ covariance @ VALUES)
    z = stats.norm.ppf(0.99)
    assert vector(found.marginal_var) == pytest.approx(z * slopes - mean, rel=1e-9)
    assert vector(found.marginal_es) == pytest.approx(stats.norm.pdf(z) / 0.01 * slopes - mean)


def differences(risk, book, step):
    moved = [[{**book, s: book[s] + side} for side in (step, -step)] for s in book]
    return np.array([(risk(up) - risk(down)) / (2 * step) for up, down in moved])


@pytest.mark.parametrize("name", ["hs", "hs-age", "fhs", "hs-dcc", "dcc-t", "copula-t-gjr"])
def test_marginal_es_is_the_slope_of_es_even_where_nothing_is_held(name):
    forecast, book = forecast_of(name), {**BOOK, "NASDAQ": 0.0}
    slopes = differences(lambda one: forecast.losses(one).risk(0.975).es, book, 1.0)
    assert vector(attribute(forecast, book, [0.975])[0].marginal_es) == pytest.approx(slopes, 1e-6)


@pytest.mark.parametrize(
    ("spec", "error"),
    [
        (composed({"kind": "portfolio"}, "constant constant normal"), 1e-6),
        (composed({"kind": "portfolio"}, "constant constant empirical"), 1e-6),
        ("hs-ewma", 0.01),
        # A refit also moves the persistence, which the marginals hold.
        ("garch-normal", 0.1),
        ("fhs-portfolio", 0.1),
    ],
)
def test_portfolio_level_marginals_follow_a_refit(spec, error):
    returns = shipped_returns().last(1000)

    def refitted(book):
        return fitted(spec, returns, book).forecast().losses(book).risk(0.975).es

    (found,) = attribute(fitted(spec, returns, BOOK).forecast(), BOOK, [0.975])
    slopes = differences(refitted, BOOK, 100.0)
    assert vector(found.marginal_es) == pytest.approx(slopes, abs=error * slopes.max())


def test_smoothed_marginals_are_unbiased_and_steadier_than_one_scenario():
    covariance = 1e-4 * np.array([[1, 0.8, 0.2], [0.8, 1, 0.3], [0.2, 0.3, 4]])
    truth = stats.norm.ppf(0.99) * covariance @ VALUES / np.sqrt(VALUES @ covariance @ VALUES)
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, (200, 1000))
    smoothed = np.array(
        [
            vector(attribute(Scenarios(tuple(BOOK), gains), BOOK, [0.99])[0].marginal_var)
            for gains in samples
        ]
    )
    single = np.array([-gains[np.argsort(gains @ VALUES)[9]] for gains in samples])
    assert smoothed.mean(axis=0) == pytest.approx(truth, rel=0.03)
    assert (smoothed.std(axis=0) < 0.4 * single.std(axis=0)).all()


def test_a_var_of_zero_still_has_marginals_of_ordinary_size():
    gains = np.random.default_rng(1).normal(0, 0.01, (1000, 2))
    gains[:, 0] -= np.sort(gains.sum(axis=1))[9]
    forecast, book = Scenarios(("A", "B"), gains), {"A": 1.0, "B": 1.0}
    assert abs(forecast.losses(book).risk(0.99).var) < 1e-15
    # B's share of the book's surprise is half, at 2.33 x sqrt(2) x 0.01.
    assert attribute(forecast, book, [0.99])[0].marginal_var["B"] == pytest.approx(0.0165, rel=0.2)
    assert_adds_up(forecast, book)


def test_tied_scenarios_count_alike():
    gains = np.zeros((100, 2))
    gains[:2] = [[-0.25, 0.0], [0.0, -0.25]]
    forecast, book = Scenarios(("A", "B"), gains), {"A": 1.0, "B": 1.0}
    for one in (forecast, replace(forecast, gains=gains[::-1])):
        (found,) = attribute(one, book, [0.99])
        assert found.marginal_var == pytest.approx({"A": 0.125, "B": 0.125}) == found.marginal_es


def test_a_wide_book_adds_up():
    returns = factor_returns(1000, 1200)
    book = dict(zip(returns.symbols, np.random.default_rng(2).normal(0, 1e5, 1200), strict=True))
    forecast = fitted({"preset": "hs", "window": 1000}, returns).forecast()
    assert_adds_up(forecast, book)
    alone = -np.sort(np.expm1(returns.values) * vector(book), axis=0)[9]
    assert vector(attribute(forecast, book, [0.99])[0].standalone_var) == pytest.approx(alone)


def test_the_worst_scenarios_are_the_days_put_there():
    moves = np.zeros((100, 2))
    moves[[99, 90]] = [[np.log(0.9), 1.0], [np.log(0.8), -2.0]]
    forecast = fitted("hs-age", Returns(("A", "OIL"), np.tile(moves, (2, 1)), {"OIL"})).forecast()
    worst = worst_scenarios(forecast, {"OIL": 10.0, "A": 1000.0}, 3)
    assert [one.days_ago for one in worst] == [9, 109, 0]
    assert [one.loss for one in worst] == pytest.approx([220, 220, 90])
    assert worst[2].pnl_by_symbol == pytest.approx({"A": -100, "OIL": 10})
    assert worst[0].probability == pytest.approx(0.06 * 0.94**9 / (1 - 0.94**200))


@pytest.mark.parametrize("name", ["fhs", "hs-ewma", "hs-dcc", "fhs-portfolio", "gogarch"])
def test_the_worst_scenarios_lead_to_var(name):
    forecast, simulated = forecast_of(name), name == "gogarch"
    worst = worst_scenarios(forecast, BOOK, 20 if simulated else 3)
    assert worst[-1].loss == forecast.losses(BOOK).risk(0.99).var
    assert sum(one.probability for one in worst) == pytest.approx(0.01)
    for one in worst:
        assert sum(one.pnl_by_symbol.values()) == pytest.approx(-one.loss)
        assert (one.days_ago is None) == simulated
        if not simulated:
            that_day = shipped_returns().values[-1 - one.days_ago] * VALUES
            assert np.corrcoef(that_day, vector(one.pnl_by_symbol))[0, 1] > 0.9


@pytest.mark.parametrize("name", ["normal", "gjr-skewt"])
def test_a_closed_form_has_no_scenarios(name):
    with pytest.raises(VarError, match=r"closed form, so it has no scenarios.*such as fhs"):
        worst_scenarios(forecast_of(name), BOOK, 5)


def test_what_var_refuses_is_refused():
    with pytest.raises(VarError, match="does not cover GOLD"):
        attribute(forecast_of("fhs"), {"GOLD": 1.0}, [0.99])
    with pytest.raises(VarError, match="needs at least 1000 returns"):
        attribute(forecast_of("fhs"), BOOK, [0.999])
