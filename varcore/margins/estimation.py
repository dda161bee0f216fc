"""Estimating one margin."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from varcore.errors import FitFailedError, InsufficientHistoryError
from varcore.margins.diagnostics import residual_tests
from varcore.margins.innovations import MovingStudent
from varcore.margins.likelihood import Likelihood, likelihood_of, parts_of
from varcore.margins.margin import Margin, MarginEstimate
from varcore.margins.mean import Arma
from varcore.margins.search import highest_peak, nearby_peak
from varcore.margins.tails import MIN_EXCESSES, estimate_tails
from varcore.notices import Notice, Severity, listed
from varcore.numerics.arrays import FloatArray
from varcore.numerics.inference import robust_standard_errors
from varcore.numerics.optimize import Optimum
from varcore.spec.margins import (
    ArmaMean,
    ConstantMean,
    ConstantVolatility,
    EmpiricalInnovations,
    EvtInnovations,
    MarginSpec,
    NormalInnovations,
    SampledInnovations,
)

_SHORTCUTS = 9
_MIN_RETURNS = 100
_RETURNS_PER_PARAMETER = 10
# With most returns at exactly zero, a likelihood grows without limit as the variance goes to zero.
_FLAT_SHARE = 0.5
# A run of zeros can do the same. The variance has drained if the volatility falls below this share
# of the lowest decile of the moves: a bar that the quiet years of a managed currency still clear.
_DRAINED = 0.25
_SHORT_RUN, _FROZEN_RUN = 3, 20
# Below this the 1% quantile of a unit-variance t falls fast, and it reaches 0 at nu = 2.
_LOW_NU = 2.3


def estimate_margin(
    spec: MarginSpec,
    returns: FloatArray,
    *,
    name: str,
    standard_errors: bool = True,
    previous: MarginEstimate | None = None,
) -> MarginEstimate:
    """Estimate `spec` on log returns in fractions, of shape (n_days,). `name` is for messages.

    `standard_errors` also asks for the residual tests. `previous`, a fit of the same series on
    nearly the same days, may shorten the search.
    """
    if len(returns) < (needed := margin_min_returns(spec)):
        raise InsufficientHistoryError(
            f"too little history: the margin needs at least {needed} returns, and there are "
            f"{len(returns)} for {name}; add older prices or widen the window",
            found=len(returns),
            needed=needed,
        )
    if returns.max() - returns.min() < 1e-14:
        estimate = _unchanging(_with_constant_variance(spec), returns)
    else:
        estimate = _unless_flat(
            spec, returns, lambda one: _most_likely(one, returns, name, standard_errors, previous)
        )

    innovations = estimate.spec.innovations
    if not standard_errors and innovations.kind != "evt":
        return estimate
    parametric = not isinstance(innovations, SampledInnovations)
    _, shocks = Margin.at_start(estimate).filter(returns, probabilities=parametric)
    z = shocks.standardized()
    if isinstance(innovations, EvtInnovations):
        tails = estimate_tails(z, innovations.tail, name=name, standard_errors=standard_errors)
        errors = estimate.standard_errors
        estimate = replace(
            estimate,
            parameters={**estimate.parameters, **tails.parameters},
            standard_errors=None
            if errors is None or tails.standard_errors is None
            else {**errors, **tails.standard_errors},
            on_bounds=estimate.on_bounds + tails.on_bounds,
        )
    if not standard_errors:
        return estimate
    return replace(estimate, residual_tests=residual_tests(estimate.spec, z, shocks.probabilities))


def _unless_flat(
    spec: MarginSpec, returns: FloatArray, fit: Callable[[MarginSpec], MarginEstimate]
) -> MarginEstimate:
    """The fit of `spec`, or of a constant variance where returns of exactly zero decide it."""
    zeros = len(returns) - np.count_nonzero(returns)
    if zeros <= _FLAT_SHARE * len(returns) and np.count_nonzero(returns[-_FROZEN_RUN:]):
        if zeros < _SHORT_RUN or spec.volatility.kind == "constant":
            return fit(spec)
        if np.diff(np.flatnonzero(returns), prepend=-1, append=len(returns)).max() <= _SHORT_RUN:
            return fit(spec)
        with suppress(FitFailedError):
            if not _is_drained(estimate := fit(spec), returns):
                return estimate
    return replace(fit(_with_constant_variance(spec)), flat=True)


def _is_drained(estimate: MarginEstimate, returns: FloatArray) -> bool:
    margin, shocks = Margin.at_start(estimate).filter(returns)
    after_zeros = np.append(shocks.volatilities[1:], margin.volatility)[returns == 0]
    return not after_zeros.min() > _DRAINED * np.quantile(np.abs(returns[returns != 0]), 0.1)


def _unchanging(spec: MarginSpec, returns: FloatArray) -> MarginEstimate:
    parts = parts_of(spec)
    mean = parts.mean.guess(returns)
    variance = 0.0 if mean.size else float(returns[0] ** 2)
    parameters = dict(zip(parts.names, [*mean.tolist(), variance], strict=True))
    return MarginEstimate(spec, parameters, variance, None, flat=True, observations=len(returns))


def _most_likely(
    spec: MarginSpec,
    returns: FloatArray,
    name: str,
    standard_errors: bool,
    previous: MarginEstimate | None,
) -> MarginEstimate:
    # At unit variance one set of starting values, bounds and tolerances suits every series.
    centred = returns - float(returns.sum()) / len(returns)
    scale = math.sqrt(float((centred * centred).sum()) / len(returns))
    scaled = returns / scale
    likelihood = likelihood_of(spec, scaled)
    parts = likelihood.parts
    mean = parts.mean.guess(scaled)
    if parts.names in (("omega",), ("mu", "omega")) and spec.density.kind == "normal":
        optimum, shortcuts = _sample_moments(likelihood, mean), 0
    else:
        usable = previous if previous is not None and previous.spec == spec else None
        optimum, shortcuts = _best_optimum(likelihood, mean, scale, usable)
    if not optimum.converged:
        raise FitFailedError(
            f"the likelihood of {name} has no maximum that could be found from any start; check "
            f"its prices for errors, or try a longer window or a simpler model"
        )

    def named(values: FloatArray) -> dict[str, float]:
        return dict(zip(parts.names, values.tolist(), strict=True))

    errors = None
    if standard_errors and parts.names:
        errors = robust_standard_errors(likelihood, optimum.x, lambda x: parts.report(x, scale))
    elif standard_errors:
        errors = np.empty(0)
    residuals = likelihood.residuals(parts.split(optimum.x)[0])
    replayed = isinstance(spec.innovations, SampledInnovations) and (
        spec.volatility.kind == "constant" or not parts.names
    )
    return MarginEstimate(
        spec=spec,
        parameters=named(parts.report(optimum.x, scale)),
        start_variance=likelihood.start_variance(residuals) * scale**2,
        log_likelihood=None
        if replayed
        else optimum.log_likelihood - len(returns) * math.log(scale),
        standard_errors=None if errors is None else named(errors),
        on_bounds=parts.constraints.binding(optimum.x),
        observations=len(returns),
        shortcuts=shortcuts,
    )


def margin_min_returns(spec: MarginSpec) -> int:
    """The shortest sample that `spec` is estimated on; 2 where moments are all there is to it."""
    names = parts_of(spec).names
    needed = 2
    if set(names) - {"mu", "omega"}:
        needed = max(_MIN_RETURNS, _RETURNS_PER_PARAMETER * len(names))
    if isinstance(spec.innovations, EvtInnovations):
        needed = max(needed, math.ceil(MIN_EXCESSES / spec.innovations.tail))
    return needed


def margin_seconds(spec: MarginSpec, n_days: int) -> float:
    """Roughly how long one core takes to estimate `spec`, with its standard errors and tests."""
    parts = parts_of(spec)
    statistics = 2.5e-3 + 1e-6 * n_days
    if not set(parts.names) - {"mu", "omega"}:
        return statistics
    effort = (1 + len(parts.guesses)) * max(len(parts.names), 5) / 35
    effort *= parts.volatility.effort
    if isinstance(parts.innovations, MovingStudent):
        effort *= 3
    if isinstance(parts.mean, Arma):
        effort *= 1.5
    return statistics + effort * (2e-3 + 2.5e-6 * n_days)


def margin_notices(estimates: Mapping[str, MarginEstimate]) -> tuple[Notice, ...]:
    notices = []
    if flat := [name for name, estimate in estimates.items() if estimate.flat]:
        message = (
            f"{listed(flat)} did not move on most days of the sample, or for days on end: the "
            f"variance is taken as constant, which says nothing of the risk that a peg breaks or "
            f"that trading resumes with a jump."
        )
        notices.append(Notice("constant_variance", message, symbols=flat))
    bounded = {name: one for name, one in estimates.items() if one.on_bounds}
    usual = {name: one for name, one in bounded.items() if _only_losses_matter(one)}
    unusual = {name: one for name, one in bounded.items() if name not in usual}
    notices += _bound_notices(usual, "info") + _bound_notices(unusual, "warning")
    return tuple(notices)


def _only_losses_matter(estimate: MarginEstimate) -> bool:
    """A GJR's alpha at zero is the usual finding for stocks."""
    gjr = estimate.spec.volatility.kind == "gjr"
    return gjr and all(re.fullmatch(r"alpha\S* at 0", bound) for bound in estimate.on_bounds)


def _bound_notices(estimates: Mapping[str, MarginEstimate], severity: Severity) -> list[Notice]:
    bounds = listed(f"{name} ({'; '.join(one.on_bounds)})" for name, one in estimates.items())
    message = (
        f"The best fit has a parameter on its bound for {bounds}. The forecast uses it as it is; "
        f"standard errors are only a rough guide there."
    )
    return [Notice("parameter_on_bound", message, severity, estimates)] if estimates else []


def shape_notices(margins: Mapping[str, Margin]) -> tuple[Notice, ...]:
    """For any forecast that draws on these margins' own distributions of the next day."""
    thin = [
        name
        for name, margin in margins.items()
        if getattr(margin.estimate.spec.innovations, "moving", False) is True
        and getattr(margin.innovations(), "nu", _LOW_NU) < _LOW_NU
    ]
    if not thin:
        return ()
    message = (
        f"After its last move, the degrees of freedom of {listed(thin)} are close to 2. Most of "
        f"the variance then lies beyond the usual confidence levels, and VaR can be far too low; "
        f"compare with margins whose shape does not move."
    )
    return (Notice("extreme_shape", message, symbols=thin),)


def _with_constant_variance(spec: MarginSpec) -> MarginSpec:
    empirical = isinstance(spec.innovations, SampledInnovations)
    return MarginSpec(
        mean=ConstantMean() if isinstance(spec.mean, ArmaMean) else spec.mean,
        volatility=ConstantVolatility(),
        innovations=EmpiricalInnovations() if empirical else NormalInnovations(),
    )


def _sample_moments(likelihood: Likelihood, mean: FloatArray) -> Optimum:
    """The usual sample variance, which divides by n - 1 where the mean is estimated."""
    residuals = likelihood.residuals(mean)
    theta = np.append(mean, residuals @ residuals / (len(residuals) - len(mean)))
    return Optimum(theta, likelihood(theta)[0], converged=True)


# Trial points far from a peak can overflow; the climb rejects them.
@np.errstate(over="ignore", invalid="ignore")
def _best_optimum(
    likelihood: Likelihood, mean: FloatArray, scale: float, previous: MarginEstimate | None
) -> tuple[Optimum, int]:
    """And how many refits in a row may start from it, without a full search."""
    parts = likelihood.parts
    if previous is not None and previous.shortcuts > 0:
        reported = np.array([previous.parameters[name] for name in parts.names])
        if peak := nearby_peak(likelihood, parts.unreport(reported, scale)):
            return peak, previous.shortcuts - 1
    peak, unrivalled = highest_peak(likelihood, mean)
    return peak, _SHORTCUTS if unrivalled else 0
