"""Margins along simulated paths. Arrays have a row for each margin and a column for each path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varcore.margins.margin import Margin
from varcore.margins.parts import Step
from varcore.numerics.arrays import FloatArray
from varcore.spec.margins import MarginSpec

# A simulated volatility stops at this multiple of the next day's, or of the sample's first if that
# is higher. A recursion that is fed its own draws can otherwise overflow.
MAX_GROWTH = 50.0

_Rows = slice | list[int]


class MarginPaths:
    """`means` and `volatilities` are the coming day's. `capped` marks where one was stopped."""

    def __init__(self, margins: Sequence[Margin], paths: int) -> None:
        self.paths = paths
        self.means = _column([one.mean for one in margins]).repeat(paths, axis=1)
        volatilities = _column([one.volatility for one in margins])
        # A series without volatility replays its residuals as they were.
        replays = [one.estimate.spec.innovations.kind == "empirical" for one in margins]
        volatilities[(volatilities[:, 0] == 0) & np.array(replays, dtype=bool)] = 1.0
        self.volatilities = volatilities.repeat(paths, axis=1)
        self.capped = np.zeros(self.means.shape, dtype=bool)

        alike: dict[MarginSpec, list[int]] = {}
        for row, one in enumerate(margins):
            alike.setdefault(one.estimate.spec, []).append(row)
        self._means: list[tuple[_Rows, Step]] = []
        self._variances: list[tuple[_Rows, Step, FloatArray]] = []
        for rows in alike.values():
            # A slice copies nothing.
            self._add([margins[i] for i in rows], slice(None) if len(alike) == 1 else rows)

    def _add(self, margins: Sequence[Margin], rows: _Rows) -> None:
        """Margins of one spec step together."""
        parts = margins[0]._parts
        of_mean, of_volatility, _ = parts.split(np.array([one._theta for one in margins]).T)
        if step := parts.mean.step(of_mean.T, np.array([one._mean_state for one in margins])):
            self._means.append((rows, step))
        states = np.array([one._volatility_state for one in margins])
        if step := parts.volatility.step(
            of_volatility.T, states, lambda: _column([_residual_size(one) for one in margins])
        ):
            usual = [max(one.volatility**2, one.estimate.start_variance) for one in margins]
            self._variances.append((rows, step, MAX_GROWTH**2 * _column(usual)))

    def step(self, z: FloatArray) -> FloatArray:
        """The day's returns, given its standardised residuals; and move on to the next day."""
        residuals = self.volatilities * z
        returns = self.means + residuals
        for rows, step in self._means:
            self.means[rows] = step(returns[rows], residuals[rows])
        for rows, step, limit in self._variances:
            variances = step(self.volatilities[rows], z[rows])
            self.capped[rows] |= variances > limit
            np.minimum(variances, limit, out=variances)
            self.volatilities[rows] = np.sqrt(variances, out=variances)
        return returns


class Innovations:
    """A shape that follows the last residual takes, after the first day, that after a zero one."""

    def __init__(self, margins: Sequence[Margin]) -> None:
        self._first = [one.innovations() for one in margins]
        self._later = [
            replace(one, _last_residual=0.0).innovations()
            if getattr(one.estimate.spec.innovations, "moving", False)
            else first
            for one, first in zip(margins, self._first, strict=True)
        ]

    def quantiles(self, day: int, probabilities: FloatArray) -> FloatArray:
        """`day` counts from 0."""
        z = probabilities.clip(1e-15, 1 - 1e-15)
        for row, distribution in zip(z, self._later if day else self._first, strict=True):
            row[:] = distribution.ppf(row)
        return z


def _residual_size(margin: Margin) -> float:
    """The root mean square of the residuals that are drawn from, where those are a sample."""
    values = margin._recent.values if len(margin._recent.values) else margin._sample.values
    return float(np.sqrt(np.mean(values**2))) if values.any() else 1.0


def _column(values: Sequence[float]) -> FloatArray:
    return np.array(values, dtype=float).reshape(-1, 1)
