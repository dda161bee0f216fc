"""How each day of a sample pulls on a margin's estimate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from varcore.margins.likelihood import likelihood_of
from varcore.margins.margin import MarginEstimate
from varcore.numerics.arrays import FloatArray
from varcore.numerics.inference import jacobian

# In the parameters of a series of unit variance.
_STEP = 1e-6


def nudged_estimates(
    estimate: MarginEstimate, returns: FloatArray
) -> Iterator[tuple[MarginEstimate, FloatArray]]:
    """The estimate after a small step each way that it is free to move, and each day's pull.

    To first order, the error of the estimate is the sum of the steps times all their pulls. A
    parameter on its bound stays there, and so does one of which the data say nothing.
    """
    if estimate.flat:
        return
    scale = float(returns.std())
    likelihood = likelihood_of(estimate.spec, returns / scale)
    parts, constraints = likelihood.parts, likelihood.parts.constraints
    if not parts.names:
        return
    theta = parts.unreport(np.array([estimate.parameters[name] for name in parts.names]), scale)
    free = null_space(constraints.matrix[constraints.slack(theta) < 1e-9])
    if not free.size:
        return
    hessian = jacobian(
        lambda x: free.T @ likelihood(theta + free @ x)[1].sum(axis=1),
        np.zeros(free.shape[1]),
        np.full(free.shape[1], _STEP / 10),
    )
    curvatures, directions = np.linalg.eigh(-(hessian + hessian.T) / 2)
    scores = likelihood(theta)[1]
    for curvature, direction in zip(curvatures.tolist(), (free @ directions).T, strict=True):
        if curvature > 1e-2:
            moved = zip(parts.names, parts.report(theta + _STEP * direction, scale), strict=True)
            nudged = replace(estimate, parameters={**estimate.parameters, **dict(moved)})
            yield nudged, direction @ scores / (curvature * _STEP)
