"""From a fitted t copula with skew-t margins to a VaR."""

from collections.abc import Iterator
from unittest import mock

import numpy as np
from arch.univariate import SkewStudent
from scipy import stats

from benchmarks.speed.numerics_data import stocks
from benchmarks.speed.timing import Row, median_seconds
from varcore import estimate
from varcore.copulas import elliptical
from varcore.models.fits import AssetFit
from varcore.numerics import tables
from varcore.numerics.arrays import FloatArray

_WIDTH, _PATHS = 20, 100_000
_AGREEMENT = 1e-4


def rows(repeats: int) -> Iterator[Row]:
    spec = {"preset": "copula-t-gjr", "paths": _PATHS}
    fit = estimate(spec, stocks(_WIDTH, 1000), standard_errors=False)
    assert isinstance(fit, AssetFit)
    copula = fit.estimates.dependence.parameters
    joint = stats.multivariate_t(shape=copula["correlation"], df=copula["nu"], seed=0)

    def ours() -> float:
        return fit.forecast().losses(dict.fromkeys(fit.margins, 1.0)).risk(0.99).var

    def theirs(draws: FloatArray) -> float:
        """`draws` of the multivariate t has a row for each asset."""
        pnl = np.zeros(_PATHS)
        for margin, row in zip(fit.margins.values(), draws, strict=True):
            shape = [margin.estimate.parameters[name] for name in ("nu", "lambda")]
            z = SkewStudent().ppf(stats.t.cdf(row, copula["nu"]), shape)
            pnl += np.expm1(margin.mean + margin.volatility * z)
        return -float(np.partition(pnl, _PATHS // 100 - 1)[_PATHS // 100 - 1])

    # Monte Carlo error is 100 times the agreement asked for, so the check needs the same draws.
    with mock.patch.object(elliptical, "student_cdf", wraps=tables.student_cdf) as cdf:
        var = ours()
    gap = abs(var / theirs(np.hstack([call.args[1] for call in cdf.call_args_list])) - 1)

    own, peer = median_seconds(ours, lambda: theirs(joint.rvs(_PATHS).T), repeats=repeats)
    yield Row(
        f"{_PATHS:,} t-copula scenarios with skew-t margins, {_WIDTH} assets",
        "scipy and arch",
        own,
        peer,
        "10x, VaR within 0.01%",
        bool(peer > 10 * own and gap < _AGREEMENT),
        f"on the same draws, VaR differs by {gap:.1e} of itself",
    )
