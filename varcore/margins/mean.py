"""Conditional means."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.margins.parts import MeanPart
from varcore.optimize import Constraints
from varcore.spec.margins import Mean


@dataclass(frozen=True)
class Level:
    """The same mean every day: `mu`, or zero when `names` is empty."""

    names: tuple[str, ...]

    def constraints(self) -> Constraints:
        return Constraints.of(len(self.names))

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return theta * scale

    def guess(self, returns: FloatArray) -> FloatArray:
        return np.full(len(self.names), returns.mean())

    def initial_state(self, theta: FloatArray) -> FloatArray:
        return np.empty(0)

    def filter(
        self, theta: FloatArray, state: FloatArray, returns: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return np.full(len(returns) + 1, theta[0] if self.names else 0.0), state

    def residual_derivatives(
        self, theta: FloatArray, returns: FloatArray, residuals: FloatArray
    ) -> FloatArray:
        return np.full((len(self.names), len(returns)), -1.0)


def mean_part(spec: Mean) -> MeanPart:
    return Level(("mu",) if spec.kind == "constant" else ())
