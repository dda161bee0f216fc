import numpy as np
import pytest

from tests.books import BOOK, fitted, named, notice_codes, risk_of, shipped_returns
from varcore import Estimates, estimate
from varcore.dependence import fitting, targeted
from varcore.errors import FitFailedError, InvalidInputError
from varcore.numerics.optimize import Optimum

RETURNS = shipped_returns().last(500)


def test_a_history_shorter_than_the_window_is_used_whole_with_a_warning():
    fit = fitted("normal", RETURNS)
    assert fit.estimates.observations == 500
    assert "short_history" in notice_codes(fit, BOOK)
    assert not notice_codes(fitted({"preset": "normal", "window": "all"}, RETURNS), BOOK)


def test_a_portfolio_level_model_needs_the_book():
    with pytest.raises(InvalidInputError, match="needs the exposures"):
        estimate("garch-normal", RETURNS)


@pytest.mark.parametrize("name", ["gjr-skewt", "fhs-portfolio"])
def test_a_portfolio_level_model_is_estimated_afresh_for_another_book_and_says_so(name):
    fit, other = fitted(name, RETURNS, BOOK), {"SPX": -1e6}
    assert risk_of(fit, other) == risk_of(fitted(name, RETURNS, other), other)
    assert "reestimated" in notice_codes(fit, other)
    assert "reestimated" not in notice_codes(fit, BOOK | {"SPX": 1.02e6})


def test_estimates_of_another_model_are_no_warm_start():
    warm = estimate("dcc-t", RETURNS, previous=fitted("garch-normal", RETURNS, BOOK).estimates)
    assert risk_of(warm, BOOK) == risk_of(fitted("dcc-t", RETURNS), BOOK)


def test_a_fit_refuses_the_returns_of_other_symbols():
    with pytest.raises(InvalidInputError, match="needs the returns of NASDAQ, SPX, WTI"):
        fitted("hs", RETURNS).filter(named(RETURNS.values))


def test_a_fit_stored_by_a_newer_release_is_refused():
    with pytest.raises(InvalidInputError, match="upgrade"):
        Estimates.from_dict(fitted("hs", RETURNS).estimates.to_dict() | {"format": 99})


@pytest.mark.parametrize("name", ["t", "dcc-t", "bekk-t", "gogarch", "harris-normal"])
def test_a_checkpoint_can_abandon_the_dependence_stage(name):
    calls = iter(RETURNS.symbols)  # one for each margin
    with pytest.raises(StopIteration):
        estimate(name, RETURNS, checkpoint=lambda: next(calls))


@pytest.mark.parametrize("name", ["t", "ccc-t", "dcc-normal", "bekk-normal"])
def test_a_search_that_fails_from_every_start_is_an_error_that_names_the_series(name, monkeypatch):
    for module in (fitting, targeted):
        monkeypatch.setattr(module, "maximize", lambda _, x, *__, **___: Optimum(x, 0.0, False))
    with pytest.raises(FitFailedError, match="NASDAQ, SPX, WTI"):
        estimate(name, RETURNS)


@pytest.mark.parametrize("name", ["garch-skewt", "ccc-t", "dcc-t", "bekk-t"])
def test_var_on_a_simulated_t_garch_is_the_true_quantile(name):
    rng, variance, days = np.random.default_rng(0), 1e-4, []
    for shock in rng.standard_t(5, 10_000) * np.sqrt(3 / 5):
        days.append(shock * np.sqrt(variance))
        variance = 3e-6 + 0.07 * days[-1] ** 2 + 0.9 * variance
    book = {"S000": 1.0}
    fit = fitted({"preset": name, "window": "all"}, named(np.array(days)[:, None]), book)
    # Standardising the t twice, or not at all, is off by 23% or 29%; the normal by 11%.
    assert risk_of(fit, book).var == pytest.approx(3.365 * np.sqrt(variance * 3 / 5), rel=0.05)
