"""Data that breaks risk models, under every preset."""

import numpy as np
import pytest

from tests.books import factor_returns, fitted, notice_codes, risk_of, shipped_returns
from tests.reference import price_series, reference_closes
from varcore import PRESETS, Returns, align, resolve_spec
from varcore.errors import InsufficientHistoryError, InvalidSpecError
from varcore.models.estimation import check_history

pytestmark = pytest.mark.parametrize("name", PRESETS)

WINDOW = 250
ONE = {"A": 1e6}
SAID_SO = {"singular_covariance", "covariance_shrunk"}


def small(name, window=WINDOW):
    return {"preset": name, "window": window, "paths": 4000}


def table(**columns):
    return Returns(tuple(columns), np.column_stack(list(columns.values())))


def stocks():
    return shipped_returns().last(WINDOW).values[:, 1]


def oil():
    return shipped_returns().last(WINDOW).values[:, 2]


def peg():
    returns = np.zeros(WINDOW)
    returns[[40, 41, 170]] = 1e-4, -1e-4, 5e-5
    return returns


def kind(name):
    return PRESETS[name].spec.dependence.kind


def replays(name):
    return kind(name) in ("historical", "age-weighted", "portfolio", "adaptive")


def is_archimedean(name):
    """One parameter joins all pairs, so it has no matrix, and cannot keep a pair apart."""
    return any(family in name for family in ("clayton", "gumbel", "frank"))


def var_of(name, returns, book, confidence=0.95):
    return risk_of(fitted(small(name), returns, book), book, confidence).var


def test_a_fit_is_the_same_at_any_scale_of_returns(name):
    # Small enough for full revaluation to be linear.
    book = {"A": 1e6, "B": 5e5}
    quiet, quieter = (var_of(name, table(A=stocks() * k, B=oil() * k), book) for k in (1e-2, 1e-4))
    assert quiet == pytest.approx(100 * quieter, rel=1e-3)


def test_a_quiet_series_beside_a_wild_one_keeps_its_own_risk(name):
    quiet = stocks() / 50
    beside = var_of(name, table(A=quiet, B=oil() * 2.5), ONE)
    # A joint model shares tails and dynamics between the two, but not the scale.
    assert 0.6 < beside / var_of(name, table(A=quiet), ONE) < 1.6


def test_a_constant_series_and_a_peg_add_nothing_but_a_warning(name):
    book = {"A": 1e6, "B": 5e5}
    pegged = book | {"FLAT": 1e6, "PEG": 1e6}
    fit = fitted(small(name), table(A=stocks(), B=oil(), FLAT=np.zeros(WINDOW), PEG=peg()), pegged)
    risk, without = risk_of(fit, pegged, 0.95), var_of(name, table(A=stocks(), B=oil()), book)
    # A wider book draws other random numbers: each VaR is off by its standard error.
    assert risk.var == pytest.approx(without, rel=0.01, abs=5 * (risk.var_standard_error or 0))
    assert kind(name) == "portfolio" or "constant_variance" in notice_codes(fit, pegged)


def test_a_book_of_nothing_but_flat_series_has_next_to_no_risk(name):
    book = {"FLAT": 1e6, "PEG": 1e6}
    fit = fitted(small(name), table(FLAT=np.zeros(WINDOW), PEG=peg()), book)
    assert abs(risk_of(fit, book).var) <= 101
    assert risk_of(fit, {"FLAT": 1e6}).var == 0
    assert "constant_variance" in notice_codes(fit, book)


def test_a_price_that_has_stood_still_for_weeks_is_named_and_keeps_its_risk(name):
    halted = np.append(stocks()[:-60], np.zeros(60))
    fit = fitted(small(name), table(A=halted), ONE)
    assert "constant_variance" in notice_codes(fit, ONE)
    assert risk_of(fit, ONE).var < 8e6 * halted.std()
    # Age weights leave 2% for the days before the halt.
    assert name == "hs-age" or risk_of(fit, ONE).var > 1.5e6 * halted.std()


def test_one_series_under_two_names_is_one_risk(name):
    split, whole = {"A": 5e5, "B": 5e5, "TWIN": 5e5}, {"A": 1e6, "B": 5e5}
    rounded = np.diff(np.log(1000 * np.exp(np.append(0, stocks()).cumsum())))
    fit = fitted(small(name), table(A=stocks(), B=oil(), TWIN=rounded), split)
    assert risk_of(fit, split).var > 0
    if is_archimedean(name):
        return
    assert risk_of(fit, split).var == pytest.approx(risk_of(fit, whole).var, rel=0.02)
    assert abs(risk_of(fit, {"A": 1e6, "TWIN": -1e6}).var) < 0.03 * risk_of(fit, ONE).var
    assert replays(name) or notice_codes(fit, split) & SAID_SO


def test_more_assets_than_days_work_or_are_refused_at_once(name):
    n_days = 200 if "evt" in name else 120
    spec, returns = resolve_spec(small(name, n_days)), factor_returns(n_days, n_days + 5)
    if kind(name) in ("bekk", "gogarch", "harris"):
        with pytest.raises(InvalidSpecError, match=r"at most \d+ assets, not 125"):
            fitted(spec, returns)
        return
    book = dict.fromkeys(returns.symbols, 1.0)
    fit = fitted(spec, returns, book)
    assert 0.5 < risk_of(fit, book).var / returns.values.sum(axis=1).std() < 5
    assert replays(name) or is_archimedean(name) or notice_codes(fit, book) & SAID_SO


def test_a_book_that_nets_to_nothing_can_be_fitted_and_has_no_risk(name):
    assert var_of(name, table(A=stocks()), {"A": 0.0}, 0.99) == 0


def test_fifty_returns_are_refused_at_99_percent_with_the_number_needed(name):
    with pytest.raises(InsufficientHistoryError, match=r"needs at least \d+ returns") as refusal:
        check_history(resolve_spec(name), table(A=stocks())[:50], [0.99])
    assert refusal.value.found == 50
    assert refusal.value.needed >= 100


def test_var_stays_finite_and_decays_after_the_franc_is_unpegged(name):
    closes = reference_closes("ecb-fx.csv").loc[:"2015-12-31", ["EURCHF", "EURUSD"]]
    returns, book = align(price_series(closes)).returns(), {"EURCHF": 1e6, "EURUSD": 2e5}
    shock = int(returns.values[:, 0].argmin())
    fit = fitted(small(name, 500), returns[: shock + 2], book)
    after = risk_of(fit, book).var
    refitted = risk_of(fitted(small(name, 500), returns, book), book).var
    filtered = risk_of(fit.filter(returns[shock + 2 :]), book).var
    assert 0 < after < 1.2e6
    assert 0 < refitted < 1e5
    assert 0 < filtered < 1e5
