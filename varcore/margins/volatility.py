"""Conditional variances: which recursion a spec means, and where it starts."""

import numpy as np

from varcore.margins.egarch import Egarch
from varcore.margins.garch import Garch
from varcore.margins.parts import VolatilityPart
from varcore.numerics.arrays import FloatArray
from varcore.spec.margins import ArchVolatility, ConstantVolatility, EwmaVolatility, Volatility

_FADING = 0.94 ** np.arange(75)


def volatility_part(spec: Volatility) -> VolatilityPart:
    if isinstance(spec, ConstantVolatility):
        return Garch(("omega",))
    if isinstance(spec, EwmaVolatility):
        return Garch((), fixed=(0.0, 1 - spec.decay, 0.0, spec.decay))
    if isinstance(spec, ArchVolatility):
        return Garch(("omega", "alpha"), q=spec.q)
    if spec.kind == "egarch":
        return Egarch(spec.p, spec.q)
    asymmetry = ("gamma",) if spec.kind == "gjr" else ()
    return Garch(("omega", "alpha", *asymmetry, "beta"), spec.p, spec.q)


def backcast(residuals: FloatArray) -> float:
    """The variance around the start of the sample: its first 75 squares, fading by 0.94 a day."""
    first = residuals[: len(_FADING)]
    weights = _FADING[: len(first)]
    return float((first * first) @ weights / weights.sum())
