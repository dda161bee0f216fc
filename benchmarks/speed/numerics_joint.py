"""Fits of DCC, GO-GARCH and BEKK, all under the normal."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import multiarch
import multigarch
import numpy as np
import pymgarch

from benchmarks.speed.numerics_data import stocks
from benchmarks.speed.numerics_scoring import (
    dcc_log_likelihood,
    fit_row,
    garch_variances,
    normal_log_likelihood,
)
from benchmarks.speed.timing import Row, median_seconds
from varcore import Estimates, Returns, estimate, resolve_spec
from varcore.models.reports import fit_report
from varcore.numerics.arrays import FloatArray

_PLAIN = {"volatility": {"kind": "constant"}}


def rows(repeats: int) -> Iterator[Row]:
    def row(
        work: str,
        parts: dict[str, Any],
        returns: Returns,
        peer: str,
        fit: Callable[[FloatArray], Any],
        lead: Callable[[Returns, Estimates, Any], float],
    ) -> Row:
        spec, percent = resolve_spec({**parts, "window": "all"}), 100 * returns.values

        def ours() -> Estimates:
            return estimate(spec, returns, standard_errors=False).estimates

        ahead = lead(returns, ours(), fit(percent))
        seconds = median_seconds(ours, lambda: fit(percent), repeats=repeats, warm_up=False)
        size = f"{len(returns.symbols)} assets, {len(returns):,} returns"
        return fit_row(f"{work} fit, {size}", peer, seconds, 2, ahead)

    # As in multigarch: no mean, and a start from the sample variance.
    margin = {"mean": {"kind": "zero"}, "volatility": {"kind": "garch", "start": "sample"}}
    dcc = {"margin": margin, "dependence": {"kind": "dcc"}}
    for width in (5, 20):
        for n_days in (1000, 2500):
            yield row("DCC", dcc, stocks(width, n_days), "multigarch", _multigarch, _dcc_lead)

    # These peers have our means and start-ups, so the reported log-likelihoods compare.
    wide = stocks(20, 1000)
    yield row(
        "GO-GARCH",
        {"margin": _PLAIN, "dependence": {"kind": "gogarch", "factor": {"mean": {"kind": "zero"}}}},
        wide,
        "multiarch",
        lambda percent: multiarch.GOGARCH(percent).fit(compute_cov=False),
        lambda returns, ours, theirs: _in_percent(returns, ours) - theirs.loglik,
    )
    for form in ("scalar", "diagonal"):
        yield row(
            f"{form.capitalize()} BEKK",
            {"margin": _PLAIN, "dependence": {"kind": "bekk", "form": form}},
            wide,
            "pymgarch",
            _pymgarch(form),
            lambda returns, ours, theirs: _in_percent(returns, ours) - theirs.loglikelihood,
        )


def _multigarch(percent: FloatArray) -> Any:
    """On one thread, and like ours without each day's covariance matrix."""
    return multigarch.DCC(n_jobs=1, low_memory=True).fit(percent)


def _pymgarch(form: str) -> Callable[[FloatArray], Any]:
    return lambda percent: pymgarch.BEKK(form).fit(percent, compute_se=False)


def _in_percent(returns: Returns, ours: Estimates) -> float:
    return float(fit_report(ours)["log_likelihood"]) - returns.values.size * math.log(100)


def _dcc_lead(returns: Returns, ours: Estimates, theirs: Any) -> float:
    """The sum of the leads in each step, with both (a, b) scored on the peer's residuals.

    Neither fit maximises the joint likelihood, which moves by points either way with the start-up.
    """
    percent, lead = 100 * returns.values, 0.0
    for symbol, column, model in zip(returns.symbols, percent.T, theirs.garch_models, strict=True):
        omega, alpha, beta = ours.margins[symbol].parameters.values()
        own = garch_variances(column, model.sigma2[0], 1e4 * omega, alpha, beta)
        lead += normal_log_likelihood(column, own) - normal_log_likelihood(column, model.sigma2)
    z = percent / np.sqrt([model.sigma2 for model in theirs.garch_models]).T
    a, b = (ours.dependence.parameters[name] for name in "ab")
    return lead + dcc_log_likelihood(z, a, b) - dcc_log_likelihood(z, theirs.a, theirs.b)
