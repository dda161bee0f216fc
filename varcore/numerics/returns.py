"""Log returns and gains by power series, which run on vector instructions where libm does not.

They can differ from numpy's in the last place, so only the adaptive model and the calendar `book`
use them: older answers must replay to the digit.
"""

import math

import numpy as np

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, VECTOR, WRITABLE_VECTOR, compiled

# Up to this size of a log return, these terms reach the last place.
_SMALL = 0.25
_ATANH = tuple(2 / power for power in range(19, 1, -2))
_EXP = tuple(1 / math.factorial(power) for power in range(13, 1, -1))


@compiled(VECTOR, WRITABLE_VECTOR, fused=True)
def log_returns(closes: FloatArray, out: FloatArray) -> None:
    after, large = closes[1:], False
    for t in range(len(out)):
        z, rest = (after[t] - closes[t]) / (after[t] + closes[t]), 0.0
        for factor in _ATANH:
            rest = rest * (z * z) + factor
        out[t] = found = 2 * z + z * z * z * rest
        large |= abs(found) > _SMALL
    for t in range(len(out) if large else 0):
        if abs(out[t]) > _SMALL:
            out[t] = math.log(after[t] / closes[t])


@compiled(WRITABLE_VECTOR, FLOAT, fused=True)
def to_gains(moves: FloatArray, highest: float) -> None:
    """exp(x) - 1 in place, with x at most `highest`."""
    given, large = np.empty(len(moves)), False
    for t in range(len(moves)):
        given[t] = x = moves[t]
        rest = 0.0
        for factor in _EXP:
            rest = rest * x + factor
        moves[t] = x + x * x * rest
        large |= abs(x) > _SMALL
    for t in range(len(moves) if large else 0):
        if abs(given[t]) > _SMALL:
            moves[t] = math.expm1(min(given[t], highest))
