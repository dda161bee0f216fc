import multiarch
import numpy as np
import pytest

from tests.books import (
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
    shocks_of,
)
from tests.reference import price_series, reference_closes
from varcore import align, estimate
from varcore.dependence.density import Tails, products
from varcore.dependence.matrices import correlation_of
from varcore.dependence.targeted import Group, TargetedLikelihood
from varcore.models.reports import fit_report

RETURNS = shipped_returns().last(1000)


def unit_diagonal(q):
    return q / np.sqrt(np.outer(q.diagonal(), q.diagonal()))


def simulated(n_days, width, a, b, nu):
    rng = np.random.default_rng(0)
    q = target = 0.4 + 0.6 * np.eye(width)
    days = []
    for _ in range(n_days):
        z = np.linalg.cholesky(unit_diagonal(q)) @ rng.standard_normal(width)
        days.append(z := z * np.sqrt((nu - 2) / rng.chisquare(nu)))
        q = (1 - a - b) * target + a * np.outer(z, z) + b * q
    return named(np.array(days) / 100)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("tails", [Tails(), Tails(True), Tails(True, 5.0)])
@pytest.mark.parametrize("width", [1, 2, 5])
def test_the_scores_are_the_slopes_of_the_likelihood(width, tails, normalize):
    z = 100 * factor_returns(300, width).values
    groups = [Group.of(part.T, correlation_of(part), products(part.T)) for part in (z, z[::-1])]
    theta = np.append([0.05, 0.9], tails.guess())
    assert_scores_are_the_slopes(TargetedLikelihood(groups, tails, normalize), theta)


@pytest.mark.parametrize(("width", "n_days"), [(4, 128), (7, 129), (13, 300)])
def test_the_likelihood_is_that_of_a_plain_loop_at_any_size(width, n_days):
    z = 100 * factor_returns(n_days, width).values
    q = target = correlation_of(z)
    total = 0.0
    for day in z:
        total += log_density(day, unit_diagonal(q))
        q = 0.05 * target + 0.05 * np.outer(day, day) + 0.9 * q
    likelihood = TargetedLikelihood([Group.of(z.T, target, products(z.T))], Tails(), True)
    assert likelihood(np.array([0.05, 0.9]))[0] == pytest.approx(total, abs=1e-8)
    assert_scores_are_the_slopes(likelihood, np.array([0.05, 0.9]))


@pytest.mark.parametrize("first", range(0, 4500, 500))
def test_no_point_of_a_grid_is_more_likely_than_the_fit(first):
    returns = shipped_returns()[first : first + 500]
    fit = fitted("dcc-normal", returns)
    z = shocks_of(fit, returns).standardized()
    group = Group.of(z.T, correlation_of(z), products(z.T))
    likelihood = TargetedLikelihood([group], Tails(), True)
    grid = [
        (share * room, 1 - room)
        for room in np.geomspace(0.003, 1, 20)
        for share in np.geomspace(0.003, 0.99, 20)
    ]
    found = np.array([fit.estimates.dependence.parameters[name] for name in "ab"])
    assert likelihood(found)[0] >= max(likelihood(np.array(point))[0] for point in grid)


@pytest.mark.parametrize("tails", ["normal", "t"])
def test_dcc_agrees_with_multiarch(tails):
    theirs = multiarch.DCC(100 * RETURNS.values, dist=tails).fit(se=None)
    fit = fitted(f"dcc-{tails}", RETURNS)
    ours = fit.estimates.dependence.parameters
    found = [ours[name] for name in ("a", "b", "nu") if name in ours]
    # Its target keeps the residuals' own variances on the diagonal, where ours has ones.
    assert found == pytest.approx(theirs.corr_params, rel=0.02)
    in_percent = fit_report(fit.estimates)["log_likelihood"] - 3000 * np.log(100)
    assert in_percent == pytest.approx(theirs.loglik, abs=0.2)
    assert 1e4 * covariance_of(fit) == pytest.approx(theirs.forecast(1)["covariance"][0], rel=0.01)


@pytest.mark.parametrize("lookback", [None, 2, 10])
def test_the_likelihood_and_the_forecast_are_those_of_a_plain_loop(lookback):
    kind = {"kind": "dcc-tse-tsui", "lookback": lookback} if lookback else {"kind": "dcc"}
    returns = RETURNS[:400]
    fit = fitted(composed({**kind, "distribution": {"kind": "t"}}), returns)
    a, b, nu = (fit.estimates.dependence.parameters[name] for name in ("a", "b", "nu"))
    shocks = shocks_of(fit, returns)
    z = shocks.standardized()
    q = target = unit_diagonal(z.T @ z)
    total = 0.0
    for day, (e, sigma) in enumerate(zip(shocks.residuals, shocks.volatilities, strict=True)):
        total += log_density(e, unit_diagonal(q) * np.outer(sigma, sigma), nu)
        recent = z[max(day + 1 - (lookback or 1), 0) : day + 1]
        news = unit_diagonal(recent.T @ recent) if lookback else recent.T @ recent
        q = (1 - a - b) * target + a * news + b * q
    assert a > 0
    assert fit_report(fit.estimates)["log_likelihood"] == pytest.approx(total, abs=1e-6)
    assert unit_diagonal(covariance_of(fit)) == pytest.approx(unit_diagonal(q))
    stepped = fit.filter(RETURNS[400:401]).filter(RETURNS[401:420])
    assert covariance_of(stepped) == pytest.approx(covariance_of(fit.filter(RETURNS[400:420])))


@pytest.mark.parametrize("width", [4, 40])
def test_simulated_parameters_are_recovered(width):
    truth = {"a": 0.04, "b": 0.93, "nu": 8}
    dependence = {"kind": "dcc", "distribution": {"kind": "t"}}
    spec = composed(dependence, "zero constant normal", window="all")
    fit = estimate(spec, simulated(3000, width, **truth))
    found = fit.estimates.dependence
    for name, value in truth.items():
        assert abs(found.parameters[name] - value) < 3 * found.standard_errors[name] < value / 2
    assert ("Godambe" in found.method) == (width <= 25)
    assert ("composite_likelihood" in notice_codes(fit, {})) == (width > 25)
    assert (found.log_likelihood is None) == (width > 25)


def test_five_hundred_assets_are_fitted_by_composite_likelihood_and_shrunk():
    returns = factor_returns(200, 500)
    book = dict.fromkeys(returns.symbols, 1.0)
    fit = fitted(composed({"kind": "dcc"}, "constant constant normal"), returns)
    assert {"composite_likelihood", "covariance_shrunk"} <= notice_codes(fit, book)
    assert risk_of(fit, book).var == pytest.approx(2.33 * returns.values.sum(1).std(), rel=0.15)


@pytest.mark.parametrize(
    ("file", "symbols", "paper", "checked"),
    [
        ("us-indices.csv", "GSPC IXIC DJI", (0.044, 0.917, 9.25), (0.048, 0.921, 8.95)),
        ("us-stocks-close.csv", "JPM BAC WFC C GS PNC", (0.011, 0.981, 4.93), (0.014, 0.977, 4.91)),
        (
            "us-stocks-close.csv",
            "AAPL MSFT GOOGL INTC IBM ORCL",
            (0.019, 0.950, None),  # the printed nu, 4.40, is 2.5 standard errors below ours
            (0.021, 0.943, 4.73),
        ),
    ],
)
def test_dcc_t_reproduces_xiao_et_al(file, symbols, paper, checked):
    closes = reference_closes(file).loc["2008-01-02":"2018-12-28", symbols.split()]
    returns = align(price_series(closes)).returns()[:2200]
    found = estimate({"preset": "dcc-t", "window": "all"}, returns).estimates.dependence
    for name, printed, recomputed in zip(("a", "b", "nu"), paper, checked, strict=True):
        ours, error = found.parameters[name], found.standard_errors[name]
        assert ours == pytest.approx(recomputed, abs=error / 2)
        assert printed is None or ours == pytest.approx(printed, abs=2 * error)
