"""Godambe's standard errors. The full simulation is benchmarks/validation/standard_errors.py."""

import multiarch
import numpy as np
import pytest

from benchmarks.validation.standard_errors import CASES, ratios
from tests.books import composed, factor_returns, named
from tests.varcore.dependence.simulated import dcc_returns
from varcore import estimate


@pytest.mark.parametrize("fitted_on", ["margins", "ranks"])
def test_a_gaussian_copula_has_the_known_variance(fitted_on):
    """(1 - rho^2)^2 / n, by Klaassen and Wellner. Known margins would divide it by 1 + rho^2."""
    values = np.random.default_rng(0).standard_normal((10_000, 2)) @ [[1, 0.8], [0, 0.6]]
    spec = composed({"kind": "copula", "fitted_on": fitted_on}, "constant constant normal")
    found = estimate(spec | {"window": "all"}, named(values / 100)).estimates.dependence
    rho = found.parameters["correlation"][0][1]
    assert found.standard_errors["correlation"][0][1] == pytest.approx((1 - rho**2) / 100, rel=0.04)
    assert "Godambe" in found.method


@pytest.mark.parametrize("model", ["dcc", "adcc"])
def test_dcc_errors_are_multiarchs(model):
    returns = dcc_returns(1000, 3, a=0.03, b=0.9, g=0.06, nu=8)
    theirs = multiarch.DCC(100 * returns.values, model, dist="t").fit(se="two-step")
    spec = composed({"kind": model, "distribution": {"kind": "t"}}, "constant garch t")
    ours = estimate(spec, returns).estimates.dependence.standard_errors
    assert list(ours.values()) == pytest.approx(np.asarray(theirs.std_err)[-len(ours) :], rel=0.05)


def test_the_errors_match_the_spread_of_simulated_estimates():
    two_stage, one_stage = ratios(CASES["Clayton"], 120, 400)["theta"]
    # The spread of 120 estimates is itself known to 6.5%.
    assert 0.85 < two_stage < 1.15
    assert one_stage < 0.8


def test_a_wide_book_says_that_its_errors_are_of_one_stage():
    found = estimate("dcc-normal", factor_returns(200, 26)).estimates.dependence
    assert "take the margins as known" in found.method
