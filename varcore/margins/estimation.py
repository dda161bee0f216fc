"""Estimating one margin."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import FitFailedError
from varcore.inference import robust_standard_errors
from varcore.margins.innovations import Gaussian
from varcore.margins.likelihood import Likelihood, Parts
from varcore.margins.margin import MarginEstimate
from varcore.notices import Notice, listed
from varcore.optimize import Constraints, Optimum, maximize
from varcore.spec.margins import (
    ConstantVolatility,
    EmpiricalInnovations,
    MarginSpec,
    NormalInnovations,
)

# With most returns at exactly zero, a likelihood grows without limit as the variance goes to zero.
_FLAT_SHARE = 0.5


def estimate_margin(
    spec: MarginSpec, returns: FloatArray, *, name: str, standard_errors: bool = True
) -> MarginEstimate:
    """Estimate `spec` on log returns in fractions, of shape (n_days,). `name` is for messages."""
    unchanging = bool(np.ptp(returns) < 1e-14)
    flat = unchanging or bool(np.mean(returns == 0) > _FLAT_SHARE)
    if flat:
        spec = _with_constant_variance(spec)
    parts = Parts.of(spec)
    if unchanging:
        mean = parts.mean.guess(returns)
        variance = 0.0 if mean.size else float(returns[0] ** 2)
        parameters = dict(zip(parts.names, [*mean.tolist(), variance], strict=True))
        return MarginEstimate(spec, parameters, variance, log_likelihood=None, flat=True)

    # At unit variance one set of starting values, bounds and tolerances suits every series.
    scale = float(returns.std())
    likelihood = Likelihood(spec, returns / scale)
    constraints = parts.constraints()
    mean = parts.mean.guess(returns / scale)
    if isinstance(spec.volatility, ConstantVolatility) and isinstance(parts.innovations, Gaussian):
        optimum = _sample_moments(likelihood, mean)
    else:
        optimum = _best_optimum(likelihood, mean, constraints)
    if not optimum.converged:
        raise FitFailedError(
            f"the likelihood of {name} has no maximum that could be found from any start; check "
            f"its prices for errors, or try a longer window or a simpler model"
        )

    def named(values: FloatArray) -> dict[str, float]:
        return dict(zip(parts.names, values.tolist(), strict=True))

    residuals = likelihood.residuals(parts.split(optimum.x)[0])
    estimate = MarginEstimate(
        spec=spec,
        parameters=named(parts.report(optimum.x, scale)),
        start_variance=likelihood.start_variance(residuals) * scale**2,
        log_likelihood=optimum.log_likelihood - len(returns) * math.log(scale),
        on_bounds=constraints.binding(optimum.x),
        flat=flat,
    )
    if not standard_errors:
        return estimate
    errors = (
        robust_standard_errors(likelihood, optimum.x, lambda theta: parts.report(theta, scale))
        if parts.names
        else np.empty(0)
    )
    return replace(estimate, standard_errors=None if errors is None else named(errors))


def margin_seconds(spec: MarginSpec, n_days: int) -> float:
    """Roughly how long one core takes to estimate `spec`."""
    return 2e-5 * n_days if spec.volatility.kind in ("garch", "gjr") else 1e-3


def margin_notices(estimates: Mapping[str, MarginEstimate]) -> tuple[Notice, ...]:
    notices = []
    if flat := [name for name, estimate in estimates.items() if estimate.flat]:
        message = (
            f"{listed(flat)} did not move on most days of the sample: the variance is taken as "
            f"constant, which says nothing of the risk that a peg breaks."
        )
        notices.append(Notice("constant_variance", message))
    if bounded := [
        f"{name} ({'; '.join(estimate.on_bounds)})"
        for name, estimate in estimates.items()
        if estimate.on_bounds
    ]:
        message = (
            f"The best fit has a parameter on its bound for {listed(bounded)}. The forecast uses "
            f"it as it is; standard errors are only a rough guide there."
        )
        notices.append(Notice("parameter_on_bound", message))
    return tuple(notices)


def _with_constant_variance(spec: MarginSpec) -> MarginSpec:
    empirical = isinstance(spec.innovations, EmpiricalInnovations)
    return MarginSpec(
        mean=spec.mean,
        volatility=ConstantVolatility(),
        innovations=EmpiricalInnovations() if empirical else NormalInnovations(),
    )


def _sample_moments(likelihood: Likelihood, mean: FloatArray) -> Optimum:
    """The usual sample variance, which divides by n - 1 where the mean is estimated."""
    residuals = likelihood.residuals(mean)
    theta = np.append(mean, residuals @ residuals / (len(residuals) - len(mean)))
    return Optimum(theta, likelihood(theta)[0], converged=True)


def _best_optimum(likelihood: Likelihood, mean: FloatArray, constraints: Constraints) -> Optimum:
    """A GARCH likelihood can have several peaks, so climb from every start and keep the highest."""
    parts = likelihood.parts
    shape = parts.innovations.guess()
    optima = [
        maximize(likelihood, np.concatenate([mean, guess, shape]), constraints)
        for guess in parts.volatility.guesses()
    ]
    best = optima[0]
    for other in optima[1:]:
        # The margin keeps rounding from choosing between two climbs of the same peak.
        higher = other.log_likelihood > best.log_likelihood + 1e-6
        if other.converged and (higher or not best.converged):
            best = other
    return best
