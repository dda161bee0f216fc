"""Conditional means."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import assert_never

import numpy as np

from varcore.margins.lags import Lags
from varcore.margins.parts import MeanPart, Step
from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import INT, VECTOR, compiled
from varcore.numerics.optimize import Constraints
from varcore.spec.margins import Mean

_MAX_WEIGHT = 0.99


@dataclass(frozen=True)
class Level:
    """The same mean every day: `mu`, or zero when `names` is empty."""

    names: tuple[str, ...]

    def constraints(self) -> Constraints:
        return Constraints.of(len(self.names))

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return theta * scale

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        return reported / scale

    def guess(self, returns: FloatArray) -> FloatArray:
        return np.array([float(returns.sum()) / len(returns)] * len(self.names))

    def initial_state(self, theta: FloatArray) -> FloatArray:
        return np.empty(0)

    def filter(
        self, theta: FloatArray, state: FloatArray, returns: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return np.full(len(returns) + 1, theta[0] if self.names else 0.0), state

    def residuals(self, theta: FloatArray, returns: FloatArray) -> tuple[FloatArray, FloatArray]:
        derivatives = np.empty((len(theta), len(returns)))
        derivatives.fill(-1.0)
        return returns - theta[0] if self.names else returns, derivatives

    def step(self, thetas: FloatArray, states: FloatArray) -> None:
        return None


@compiled(VECTOR, VECTOR, INT, VECTOR, VECTOR)
def _arma_means(
    theta: FloatArray, lags: FloatArray, n_ar: int, state: FloatArray, returns: FloatArray
) -> tuple[FloatArray, FloatArray]:
    n, m = len(returns), len(state) // 2
    past, means = np.empty((2, m + n)), np.empty(n + 1)
    for i in range(m):
        past[0, i], past[1, i] = state[i], state[m + i]
    for t in range(n + 1):
        mean = theta[0]
        for i in range(len(lags)):
            mean += theta[1 + i] * past[0 if i < n_ar else 1, m + t - int(lags[i])]
        means[t] = mean
        if t < n:
            past[0, m + t], past[1, m + t] = returns[t], returns[t] - mean
    after = np.empty(2 * m)
    for i in range(m):
        after[i], after[m + i] = past[0, n + i], past[1, n + i]
    return means, after


@compiled(VECTOR, VECTOR, INT, VECTOR, VECTOR)
def _arma_derivatives(
    theta: FloatArray, lags: FloatArray, n_ar: int, returns: FloatArray, residuals: FloatArray
) -> FloatArray:
    out = np.zeros((len(theta), len(returns)))
    gain = 1.0
    for i in range(n_ar):
        gain -= theta[1 + i]
    level = theta[0] / gain
    for t in range(len(returns)):
        out[0, t] -= 1.0
        for i in range(len(lags)):
            day = t - int(lags[i])
            if i < n_ar:
                out[1 + i, t] -= returns[day] if day >= 0 else level
                if day < 0:
                    # The returns before the sample are at `level`, which moves with theta.
                    for row in range(1 + n_ar):
                        out[row, t] -= theta[1 + i] * (level if row else 1.0) / gain
            elif day >= 0:
                out[1 + i, t] -= residuals[day]
                for row in range(len(theta)):
                    out[row, t] -= theta[1 + i] * out[row, day]
    return out


@dataclass(frozen=True)
class Arma:
    """r[t] = mu + sum ar[i] r[t-i] + sum ma[j] e[t-j] + e[t].

    The state is the last returns and the last residuals, oldest first. Before the sample the
    returns are at their long-run mean and the residuals at zero.
    """

    ar: tuple[int, ...]
    ma: tuple[int, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return ("mu", *(f"ar{lag}" for lag in self.ar), *(f"ma{lag}" for lag in self.ma))

    @cached_property
    def _lags(self) -> FloatArray:
        return np.array(self.ar + self.ma, dtype=float)

    def constraints(self) -> Constraints:
        """Absolute coefficients that sum to under 1 make it stationary, and invertible."""
        blocks = [Constraints.of(1)]
        for kind, size in (("ar", len(self.ar)), ("ma", len(self.ma))):
            signs = itertools.product((1.0, -1.0), repeat=size) if size else ()
            label = f"absolute {kind} coefficients summing to {_MAX_WEIGHT}"
            blocks.append(Constraints.of(size, [(row, -_MAX_WEIGHT, label) for row in signs]))
        return Constraints.stack(blocks)

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return np.array([theta[0] * scale, *theta[1:]])

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        return self.report(reported, 1 / scale)

    def guess(self, returns: FloatArray) -> FloatArray:
        return np.array([returns.mean(), *np.zeros(len(self._lags))])

    def initial_state(self, theta: FloatArray) -> FloatArray:
        level = theta[0] / (1 - theta[1 : 1 + len(self.ar)].sum())
        return np.array([level, 0.0]).repeat(max(self.ar + self.ma))

    def filter(
        self, theta: FloatArray, state: FloatArray, returns: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return _arma_means(theta, self._lags, len(self.ar), state, returns)

    def residuals(self, theta: FloatArray, returns: FloatArray) -> tuple[FloatArray, FloatArray]:
        residuals = returns - self.filter(theta, self.initial_state(theta), returns)[0][:-1]
        return residuals, _arma_derivatives(theta, self._lags, len(self.ar), returns, residuals)

    def step(self, thetas: FloatArray, states: FloatArray) -> Step:
        mu, of_ar, of_ma = np.hsplit(thetas, [1, 1 + len(self.ar)])
        past_returns, past_residuals = np.hsplit(states, 2)
        ar = Lags(dict(zip(self.ar, of_ar.T, strict=True)), past_returns)
        ma = Lags(dict(zip(self.ma, of_ma.T, strict=True)), past_residuals)

        def after(returns: FloatArray, residuals: FloatArray) -> FloatArray:
            means = mu.repeat(returns.shape[1], axis=1)
            ar.add(returns.copy(), means)
            ma.add(residuals, means)
            return means

        return after


def mean_part(spec: Mean) -> MeanPart:
    match spec.kind:
        case "zero":
            return Level(())
        case "constant":
            return Level(("mu",))
        case "arma":
            return Arma(spec.ar, spec.ma)
    assert_never(spec.kind)
