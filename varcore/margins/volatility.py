"""Conditional variances: which recursion a spec means, and where it starts."""

from typing import assert_never

import numpy as np

from varcore.margins.egarch import Egarch
from varcore.margins.garch import Garch
from varcore.margins.innovations import Student, innovations_part
from varcore.margins.parts import LatentVolatility, ObservedVolatility
from varcore.margins.stochastic import Stochastic
from varcore.numerics.arrays import FloatArray
from varcore.spec.margins import MarginSpec

_FADING = 0.94 ** np.arange(75)


def volatility_part(margin: MarginSpec) -> ObservedVolatility | LatentVolatility:
    """A kind of volatility without a line here fails the type check."""
    spec = margin.volatility
    match spec.kind:
        case "constant":
            return Garch(("omega",))
        case "ewma":
            return Garch((), fixed=(0.0, 1 - spec.decay, 0.0, spec.decay))
        case "arch":
            return Garch(("omega", "alpha"), q=spec.q)
        case "garch":
            return Garch(("omega", "alpha", "beta"), spec.p, spec.q)
        case "gjr":
            return Garch(("omega", "alpha", "gamma", "beta"), spec.p, spec.q)
        case "egarch":
            return Egarch(spec.p, spec.q)
        case "sv":
            tails = innovations_part(margin.innovations)
            return Stochastic(tails if isinstance(tails, Student) else None)
    assert_never(spec.kind)


def backcast(residuals: FloatArray) -> float:
    """The variance around the start of the sample: its first 75 squares, fading by 0.94 a day."""
    first = residuals[: len(_FADING)]
    weights = _FADING[: len(first)]
    return float((first * first) @ weights / weights.sum())
