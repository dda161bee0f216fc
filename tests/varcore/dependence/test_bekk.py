import numpy as np
import pymgarch
import pytest

from tests.books import (
    BOOK,
    assert_scores_are_the_slopes,
    composed,
    covariance_of,
    factor_returns,
    fitted,
    log_density,
    named,
    notice_codes,
    risk_of,
    shipped_returns,
)
from tests.reference import price_series, reference_closes
from varcore import Returns, align, estimate
from varcore.dependence.bekk_likelihood import DiagonalLikelihood, FullLikelihood
from varcore.dependence.density import Tails
from varcore.errors import InsufficientHistoryError
from varcore.models.reports import fit_report

RETURNS = shipped_returns().last(500)


def bekk(form, tails="normal", **fields):
    dependence = {"kind": "bekk", "form": form, "distribution": {"kind": tails}}
    return composed(dependence, "constant constant normal", **fields)


@pytest.mark.parametrize("tails", [Tails(), Tails(True)])
@pytest.mark.parametrize("kind", [DiagonalLikelihood, FullLikelihood])
def test_the_scores_and_the_gradient_are_the_slopes_of_the_likelihood(kind, tails):
    likelihood = kind(100 * factor_returns(200, 3).values, tails)
    theta = likelihood.pack(0.3 * np.eye(3), 0.3 * np.eye(3), 0.9 * np.eye(3), 6)
    theta += np.random.default_rng(0).normal(0, 0.02, len(theta))
    assert_scores_are_the_slopes(likelihood, theta)
    assert_scores_are_the_slopes(lambda x: likelihood(x, daily=False), theta)


@pytest.mark.parametrize("tails", ["normal", "t"])
def test_the_reported_matrices_give_the_likelihood_and_forecast_in_a_plain_loop(tails):
    residuals, totals = RETURNS.values - RETURNS.values.mean(axis=0), []
    for form in ("scalar", "diagonal", "full"):
        fit = fitted(bekk(form, tails), RETURNS)
        found = fit.estimates.dependence.parameters
        c, a, b = (np.array(found[name]) for name in "CAB")
        h, total = residuals.T @ residuals / len(residuals), 0.0
        for e in residuals:
            total += log_density(e, h, found.get("nu"))
            h = c @ c.T + a.T @ np.outer(e, e) @ a + b.T @ h @ b
        assert found["form"] == form
        assert fit_report(fit.estimates)["log_likelihood"] == pytest.approx(total, abs=1e-6)
        assert covariance_of(fit) == pytest.approx(h)
        totals.append(total)
    assert totals == sorted(totals)


def test_scalar_bekk_agrees_with_pymgarch():
    theirs = pymgarch.BEKK("scalar").fit(100 * RETURNS.values, compute_se=False)
    report = fit_report(fitted(bekk("scalar"), RETURNS).estimates)
    ours = report["dependence"]["parameters"]
    assert [ours["a"], ours["b"]] == pytest.approx(theirs.psi**2, rel=1e-3)
    in_percent = report["log_likelihood"] - RETURNS.values.size * np.log(100)
    assert in_percent == pytest.approx(theirs.loglikelihood, abs=1e-3)


def test_diagonal_bekk_fits_a_little_better_than_pymgarchs_which_does_not_estimate_c():
    theirs = pymgarch.BEKK("diagonal").fit(100 * RETURNS.values, compute_se=False)
    report = fit_report(fitted(bekk("diagonal"), RETURNS).estimates)
    in_percent = report["log_likelihood"] - RETURNS.values.size * np.log(100)
    # Twice the gain is chi-squared with 6 degrees of freedom, at most.
    assert 0 < in_percent - theirs.loglikelihood < 8


def test_spillovers_are_recovered_in_the_callers_units():
    truth = {
        "C": np.array([[0.002, 0], [0.002, 0.005]]),
        "A": np.array([[0.3, 0.25], [0, 0.25]]),
        "B": np.array([[0.92, -0.1], [0.01, 0.93]]),
    }
    c, a, b = truth.values()
    rng, h, days = np.random.default_rng(0), 10 * c @ c.T, []
    for _ in range(6000):
        days.append(e := np.linalg.cholesky(h) @ rng.standard_normal(2))
        h = c @ c.T + a.T @ np.outer(e, e) @ a + b.T @ h @ b
    found = estimate({"preset": "bekk-normal", "window": "all"}, named(np.array(days)))
    found = found.estimates.dependence
    for name, matrix in truth.items():
        errors = np.array(found.standard_errors[name])
        assert (np.abs(found.parameters[name] - matrix) <= 3 * errors).all()
    assert found.parameters["A"][0][1] > 4 * found.standard_errors["A"][0][1]


@pytest.mark.parametrize(("width", "form"), [(5, "full"), (6, "diagonal")])
def test_the_answer_says_which_form_the_preset_took(width, form):
    estimates = fitted("bekk-normal", factor_returns(400, width)).estimates
    assert estimates.dependence.parameters["form"] == form
    assert any(f"a {form} BEKK" in notice.message for notice in estimates.notices)


def test_too_few_days_simplify_the_preset_with_a_warning_and_refuse_a_chosen_form():
    returns = factor_returns(100, 5)
    fit = fitted("bekk-normal", returns)
    assert fit.estimates.dependence.parameters["form"] == "diagonal"
    assert "model_simplified" in notice_codes(fit, {})
    with pytest.raises(InsufficientHistoryError, match="full BEKK of 5 assets needs at least 130"):
        fitted(bekk("full"), returns)


def test_a_basket_of_the_other_series_is_carried_by_them():
    values = RETURNS.values
    returns = Returns((*RETURNS.symbols, "X"), np.column_stack([values, values @ [0.5, 0, 0.5]]))
    fit = fitted("bekk-t", returns)
    assert fit.estimates.dependence.parameters["symbols"] == list(BOOK)
    parts = {"NASDAQ": 0.5, "WTI": 0.5}
    assert risk_of(fit, {"X": 1}).var == pytest.approx(risk_of(fit, parts).var)


@pytest.mark.parametrize("end", [250, 1501])
def test_the_last_digit_of_a_price_does_not_choose_among_the_peaks(end):
    closes = reference_closes("euro-indices.csv")[["CAC", "DAX", "IBEX", "MIB", "PSI"]]
    values = align(price_series(closes)).returns().values[end - 250 : end]
    noise = np.random.default_rng(0).normal(1, 1e-5, values.shape)
    book = dict.fromkeys(named(values).symbols, 1.0)
    first, second = (
        risk_of(fitted("bekk-normal", named(x)), book) for x in (values, values * noise)
    )
    assert first.var == pytest.approx(second.var, rel=1e-3)


@pytest.mark.parametrize("n_days", [984, 986, 998, 999, 1000])
def test_a_diagonal_bekk_is_fitted_after_a_peg_breaks(n_days):
    closes = reference_closes("panel.csv.gz").iloc[:-1600, 20:24].to_numpy()
    values = np.diff(np.log(closes), axis=0)[-n_days:]
    values[:, 1] /= 10
    values[-303, 1] = -0.3
    diagonal, scalar = (
        fitted(bekk(form), named(values)).estimates.dependence for form in ("diagonal", "scalar")
    )
    assert diagonal.parameters["form"] == "diagonal"
    assert diagonal.log_likelihood > scalar.log_likelihood
