"""Fits of one series. A time is the mean of a fit over several windows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import multigarch
import scivol
from arch import arch_model
from scipy import stats

from benchmarks.speed.numerics_data import index_windows
from benchmarks.speed.numerics_scoring import (
    egarch_t_log_likelihood,
    fit_row,
    garch_variances,
    normal_log_likelihood,
)
from benchmarks.speed.timing import Row, median_seconds
from varcore import Returns, estimate, resolve_spec
from varcore.margins.margin import MarginEstimate
from varcore.numerics.arrays import FloatArray
from varcore.spec import Spec

# From returns in percent, our parameters for them and the peer's fit, to our lead.
Lead = Callable[[FloatArray, list[float], Any], float]


def rows(repeats: int) -> Iterator[Row]:
    def row(
        work: str,
        spec: Spec,
        peer: str,
        fit: Callable[[FloatArray], Any],
        lead: Lead,
        *,
        n_days: int = 1000,
        times: int = 1,
    ) -> Row:
        windows = index_windows(n_days)
        percent = [100 * window for window in windows]
        seconds = median_seconds(
            lambda: [_ours(spec, window) for window in windows],
            lambda: [fit(window) for window in percent],
            repeats=repeats,
        )
        ours = [_ours(spec, window) for window in percent]
        leads = [
            lead(window, list(own.parameters.values()), fit(window))
            for window, own in zip(percent, ours, strict=True)
        ]
        each = [total / len(windows) for total in seconds]
        found = fit_row(f"{work} fit, {n_days:,} returns", peer, each, times, min(leads))
        note = f"{found.note} in the worst of {len(windows)} windows"
        if bounds := ours[leads.index(min(leads))].on_bounds:
            note += f", where ours has {' and '.join(bounds)}"
        return replace(found, note=note)

    gjr, arch_gjr = resolve_spec({"preset": "gjr-skewt", "window": "all"}), _arch(o=1, dist="skewt")
    for n_days in (1000, 2500):
        yield row("GJR skew-t", gjr, "arch", arch_gjr, _arch_lead, n_days=n_days, times=10)

    # scivol and multigarch estimate no mean here, and start from the sample variance.
    work, garch = "GARCH normal", _zero_mean("garch", "normal", "sample")
    yield row(work, garch, "scivol", _scivol_garch, _scivol_garch_lead)
    yield row(work, garch, "multigarch", lambda r: multigarch.GARCH().fit(r), _multigarch_lead)
    yield row(work, resolve_spec("garch-normal"), "arch", _arch(), _arch_lead)

    # multigarch has no EGARCH.
    work = "EGARCH-t"
    yield row(work, _zero_mean("egarch", "t", "sample"), "scivol", _scivol_egarch, _egarch_lead)
    arch_egarch = _arch(mean="zero", vol="EGARCH", o=1, dist="t")
    yield row(work, _zero_mean("egarch", "t", "backcast"), "arch", arch_egarch, _arch_lead)


def _zero_mean(volatility: str, innovations: str, start: str) -> Spec:
    margin = {
        "mean": {"kind": "zero"},
        "volatility": {"kind": volatility, "start": start},
        "innovations": {"kind": innovations},
    }
    return resolve_spec({"margin": margin, "dependence": {"kind": "portfolio"}})


def _ours(spec: Spec, window: FloatArray) -> MarginEstimate:
    returns = Returns(("X",), window[:, None])
    fit = estimate(spec, returns, exposures={"X": 1.0}, standard_errors=False)
    return fit.estimates.margins["portfolio"]


def _arch(**model: Any) -> Callable[[FloatArray], Any]:
    return lambda returns: arch_model(returns, **model).fit(disp="off", show_warning=False)


def _arch_lead(returns: FloatArray, ours: list[float], theirs: Any) -> float:
    return float(theirs.model.fix(ours).loglikelihood - theirs.loglikelihood)


def _scivol_garch(returns: FloatArray) -> Any:
    return (scivol.GARCH(1, 1) + scivol.Normal()).fit(returns)


def _scivol_egarch(returns: FloatArray) -> Any:
    return (scivol.EGARCH(1, 1) + scivol.StudentT()).fit(returns)


def _scivol_garch_lead(returns: FloatArray, ours: list[float], theirs: Any) -> float:
    return _garch_lead(returns, theirs.sigma2[0], ours, list(theirs.params))


def _multigarch_lead(returns: FloatArray, ours: list[float], theirs: Any) -> float:
    return _garch_lead(returns, theirs.sigma2[0], ours, [theirs.omega, *theirs.alpha, *theirs.beta])


def _garch_lead(returns: FloatArray, first: float, ours: list[float], theirs: list[float]) -> float:
    own, peer = (
        normal_log_likelihood(returns, garch_variances(returns, first, *parameters))
        for parameters in (ours, theirs)
    )
    return own - peer


def _egarch_lead(returns: FloatArray, ours: list[float], theirs: Any) -> float:
    """scivol centres |z| on its mean under the t, and we on its mean under the normal."""
    first, nu = theirs.sigma2[0], theirs.params[-1]
    mean_size = 2 * stats.t(nu, scale=math.sqrt(1 - 2 / nu)).expect(lb=0)
    peer = egarch_t_log_likelihood(returns, first, list(theirs.params), mean_size)
    return egarch_t_log_likelihood(returns, first, ours, math.sqrt(2 / math.pi)) - peer
