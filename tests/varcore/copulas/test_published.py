"""Table 3 of Fantazzini, Dynamic Copula Modelling for Value at Risk."""

from datetime import date
from functools import cache

import numpy as np
import pytest

from tests.reference import price_series, reference_closes
from varcore import align, estimate, resolve_spec
from varcore.copulas.model import CopulaModel
from varcore.dependence.base import Sample
from varcore.margins.margin import Margin, Shocks

# Gaussian copula on normal and on skew-t margins, then the t copula on the same.
DYNAMIC = {
    ("SP500", "DAX"): (76.5, 76.8, 76.6, 77.0),
    ("SP500", "NIKKEI"): (4.3, 5.3, 4.6, 5.4),
    ("NIKKEI", "DAX"): (48.2, 48.8, 52.0, 53.1),
}
COLUMNS = [("gaussian", "normal"), ("gaussian", "skewt"), ("t", "normal"), ("t", "skewt")]
# Not in the paper: recomputed independently, for the constant Gaussian copula on normal margins.
CONSTANT = {("SP500", "DAX"): 76.3, ("SP500", "NIKKEI"): 2.7, ("NIKKEI", "DAX"): 48.9}


def spec(family, innovations, dynamics="auto", lag=1):
    margin = {
        "mean": {"kind": "arma", "ar": [lag]},
        "volatility": {"kind": "gjr"},
        "innovations": {"kind": innovations, "moving": innovations == "skewt"},
    }
    dependence = {"kind": "copula", "family": {"kind": family}, "dynamics": dynamics}
    return resolve_spec({"window": 1700, "margin": margin, "dependence": dependence})


@cache
def shocks(symbol, innovations):
    """One series at a time, because the paper gives the S&P 500 another lag than the others."""
    prices = price_series(reference_closes("world-indices.csv")[[symbol]])
    returns = align(prices, calendar="weekdays", as_of=date(2000, 7, 10)).returns().last(1700)
    model = spec("gaussian", innovations, lag=3 if symbol == "SP500" else 1)
    margin = estimate(model, returns, standard_errors=False).estimates.margins[symbol]
    return Margin.at_start(margin).filter(returns.values[:, 0], probabilities=True)[1]


def log_likelihood(pair, family, innovations, dynamics):
    fields = zip(*(vars(shocks(symbol, innovations)).values() for symbol in pair), strict=True)
    sample = Sample(pair, Shocks(*map(np.column_stack, fields)), False, lambda: None)
    return CopulaModel.estimate(spec(family, innovations, dynamics), sample).log_likelihood


@pytest.mark.parametrize("column", range(4))
@pytest.mark.parametrize("pair", DYNAMIC)
def test_dynamic_log_likelihoods_are_within_4_points_of_the_paper(pair, column):
    found = log_likelihood(pair, *COLUMNS[column], "auto")
    assert found == pytest.approx(DYNAMIC[pair][column], abs=4)


@pytest.mark.parametrize("pair", CONSTANT)
def test_constant_log_likelihoods_are_within_a_point_of_an_independent_fit(pair):
    found = log_likelihood(pair, "gaussian", "normal", "constant")
    assert found == pytest.approx(CONSTANT[pair], abs=1)
