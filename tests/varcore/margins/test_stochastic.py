"""Stochastic volatility, against a simulation of the model and an exact filter on a grid."""

import numpy as np
import pytest
from scipy import integrate, stats

from tests.books import BOOK, composed, fitted, named, shipped_returns
from tests.varcore.margins.cases import fit, margin_spec, real_returns
from varcore.attribution import attribute
from varcore.margins.margin import Margin

TRUE = {"mu": 3e-4, "omega": -0.38, "phi": 0.96, "sigma": 0.22, "rho": -0.55}


def eps_law(nu):
    return stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()


def simulated(h, days, rng, mu, omega, phi, sigma, rho, nu=None):
    """From the log variances `h`, one for each path."""
    eps = eps_law(nu).rvs((days, len(h)), random_state=rng)
    shocks = sigma * (rho * eps + np.sqrt(1 - rho**2) * rng.standard_normal(eps.shape))
    returns = np.empty_like(eps)
    for day in range(days):
        returns[day] = mu + np.exp(h / 2) * eps[day]
        h = omega + phi * h + shocks[day]
    return returns


def exact_filter(estimate, returns):
    """The log-likelihood, and the next day's log variances with their chances."""
    p, h = estimate.parameters, np.linspace(-14, -5, 150)
    chances = stats.norm.pdf(h, np.log(estimate.start_variance) - 0.125, 0.5) * (h[1] - h[0])
    tau, total = p["sigma"] * np.sqrt(1 - p["rho"] ** 2), 0.0
    every_eps = (returns[:, None] - p["mu"]) * np.exp(-h / 2)
    for eps, density in zip(every_eps, eps_law(p.get("nu")).pdf(every_eps), strict=True):
        chances = chances * density * np.exp(-h / 2)
        total += np.log(chances.sum())
        centres = p["omega"] + p["phi"] * h + p["sigma"] * p["rho"] * eps
        chances = np.exp(-(((h[:, None] - centres) / tau) ** 2) / 2) @ chances
        chances /= chances.sum()
    return total, h, chances


@pytest.mark.parametrize("nu", [None, 8.0])
def test_simulated_parameters_are_recovered(nu):
    true = TRUE | ({"nu": nu} if nu else {})
    returns = simulated(np.array([-9.5]), 8000, np.random.default_rng(0), **true)[:, 0]
    found = fit(
        margin_spec("constant", "sv", "t" if nu else "normal"), returns, standard_errors=True
    )
    for name, value in true.items():
        assert abs(found.parameters[name] - value) < 3 * found.standard_errors[name], name
    assert found.standard_errors["rho"] < 0.06
    assert found.standard_errors["sigma"] < 0.025
    assert found.residual_tests["goodness_of_fit"]["p_value"] > 0.05


@pytest.mark.parametrize("innovations", ["normal", "t"])
def test_the_likelihood_and_var_are_close_to_the_exact_filters(innovations):
    returns = real_returns()[:700]
    found = fit(margin_spec("constant", "sv", innovations), returns)
    total, h, chances = exact_filter(found, returns)
    # The filter takes its belief for a normal, which it nearly is.
    assert found.log_likelihood == pytest.approx(total, abs=0.5)
    margin, law = Margin.at_start(found).filter(returns)[0], eps_law(found.parameters.get("nu"))
    low = margin.volatility * margin.innovations().quantile(0.01)
    assert law.cdf(low * np.exp(-h / 2)) @ chances == pytest.approx(0.01, rel=0.05)


def test_ten_days_are_those_of_the_model_with_its_own_shocks():
    """Paths follow the filter, and never draw the unseen variance; this does."""
    returns = real_returns()[:700]
    spec = composed({"kind": "portfolio"}, "constant sv normal", paths=100_001)
    fit = fitted(spec, named(returns[:, None]), {"S000": 1.0})
    found, rng = fit.estimates.margins["portfolio"], np.random.default_rng(0)
    _, h, chances = exact_filter(found, returns)
    totals = simulated(rng.choice(h, 200_000, p=chances), 10, rng, **found.parameters).sum(axis=0)
    ours = fit.forecast(10).losses({"S000": 1.0}).quantiles(np.array([0.01, 0.99]))
    assert ours == pytest.approx(np.quantile(-totals, [0.01, 0.99]), rel=0.03)
    assert ours[1] > -1.2 * ours[0]


@pytest.mark.parametrize("innovations", ["normal", {"kind": "t", "dof": 3}])
def test_the_mixture_has_unit_variance_and_consistent_tails(innovations):
    returns = real_returns()[:700]
    found = fit(margin_spec("constant", "sv", innovations), returns)
    law = Margin.at_start(found).filter(returns)[0].innovations()
    below = lambda z: float(law.cdf(np.array(z)))  # noqa: E731
    assert integrate.quad(lambda z: -4 * z * below(z), -np.inf, 0)[0] == pytest.approx(1, rel=1e-6)
    levels = np.array([1e-9, 0.001, 0.025, 0.4, 0.5, 0.9])
    assert law.cdf(law.ppf(levels)) == pytest.approx(levels, rel=1e-6)
    for level in levels[1:].tolist():
        z = law.quantile(level)
        assert below(z) == pytest.approx(level, rel=1e-10)
        mean = z - integrate.quad(below, -np.inf, z)[0] / level
        assert law.tail_mean(level) == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    "dependence",
    [
        {"kind": "portfolio"},
        {"kind": "dcc"},
        {"kind": "copula", "family": {"kind": "clayton"}},
        {"kind": "copula", "family": {"kind": "t"}, "dynamics": "auto"},
    ],
)
def test_any_dependence_keeps_the_mixture_and_its_parts_add_up(dependence):
    returns = shipped_returns().last(500)
    forecast = fitted(composed(dependence, "constant sv normal"), returns, BOOK).forecast()
    [parts] = attribute(forecast, BOOK, [0.99])
    total = sum(value * parts.marginal_var[symbol] for symbol, value in BOOK.items())
    assert total == pytest.approx(forecast.losses(BOOK).risk(0.99).var, rel=1e-6)
    index = returns.values[:, 1].copy()
    margin = Margin.at_start(fit(margin_spec("constant", "sv"), index)).filter(index)[0]
    expected = -margin.mean - margin.volatility * margin.innovations().quantile(0.001)
    # Revaluation takes 3%, and a normal would be 20% lower.
    assert forecast.losses({"SPX": 1.0}).risk(0.999).var == pytest.approx(expected, rel=0.07)


def test_a_skew_is_refused_with_the_cure():
    with pytest.raises(ValueError, match="use empirical or evt"):
        margin_spec("constant", "sv", "skewt")
