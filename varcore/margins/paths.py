"""Margins along simulated paths. Arrays have a row for each margin and a column for each path."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varcore.margins.egarch import _BEND, _KNEE, _MEAN_SIZE, _ROUNDING
from varcore.margins.lags import lag_names
from varcore.margins.margin import Margin
from varcore.numerics.arrays import FloatArray
from varcore.spec.margins import ArmaMean, EwmaVolatility

# A simulated volatility stops at this multiple of the next day's, or of the sample's first if that
# is higher. A recursion that is fed its own draws can otherwise overflow.
MAX_GROWTH = 50.0


class MarginPaths:
    """`means` and `volatilities` are the coming day's. `capped` marks where one has been stopped.

    The margins share one spec, except for flat series, which have no dynamics.
    """

    def __init__(self, margins: Sequence[Margin], paths: int) -> None:
        self.paths = paths
        self.means = _column([one.mean for one in margins]).repeat(paths, axis=1)
        volatilities = _column([one.volatility for one in margins])
        # A series without volatility replays its residuals as they were.
        replays = [one.estimate.spec.innovations.kind == "empirical" for one in margins]
        volatilities[(volatilities[:, 0] == 0) & np.array(replays, dtype=bool)] = 1.0
        self.volatilities = volatilities.repeat(paths, axis=1)
        self.capped = np.zeros(self.means.shape, dtype=bool)

        specs = [one.estimate.spec for one in margins]
        arma = [i for i, spec in enumerate(specs) if spec.mean.kind == "arma"]
        moving = [i for i, spec in enumerate(specs) if spec.volatility.kind != "constant"]
        self._arma = _Arma([margins[i] for i in arma]) if arma else None
        self._variance = _Variance([margins[i] for i in moving]) if moving else None
        # A slice copies nothing.
        self._arma_rows = slice(None) if len(arma) == len(margins) else arma
        self._moving_rows = slice(None) if len(moving) == len(margins) else moving

    def step(self, z: FloatArray) -> FloatArray:
        """The day's returns, given its standardised residuals; and move on to the next day."""
        residuals = self.volatilities * z
        returns = self.means + residuals
        if self._arma:
            rows = self._arma_rows
            self.means[rows] = self._arma.after(returns[rows], residuals[rows])
        if self._variance:
            rows = self._moving_rows
            variances = self._variance.after(self.volatilities[rows], z[rows])
            self.capped[rows] |= variances > self._variance.limit
            np.minimum(variances, self._variance.limit, out=variances)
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


class _Lags:
    """A term of a linear recursion: coefficients by lag, and the values so far, newest first."""

    def __init__(self, coefficients: dict[int, FloatArray], oldest_first: FloatArray) -> None:
        self._coefficients = {lag: one for lag, one in coefficients.items() if one.any()}
        known = [column[:, None] for column in oldest_first.T]
        self._values = deque(known, maxlen=max(self._coefficients, default=0))
        self._values.reverse()

    def add(self, newest: FloatArray, total: FloatArray) -> None:
        self._values.appendleft(newest)
        for lag, coefficient in self._coefficients.items():
            total += coefficient * self._values[lag - 1]


class _Arma:
    def __init__(self, margins: Sequence[Margin]) -> None:
        spec = margins[0].estimate.spec.mean
        assert isinstance(spec, ArmaMean)
        self._mu = _parameter(margins, "mu")
        returns, residuals = np.hsplit(np.array([one._mean_state for one in margins]), 2)
        self._ar = _Lags({lag: _parameter(margins, f"ar{lag}") for lag in spec.ar}, returns)
        self._ma = _Lags({lag: _parameter(margins, f"ma{lag}") for lag in spec.ma}, residuals)

    def after(self, returns: FloatArray, residuals: FloatArray) -> FloatArray:
        means = self._mu.repeat(returns.shape[1], axis=1)
        self._ar.add(returns.copy(), means)
        self._ma.add(residuals, means)
        return means


class _Variance:
    """GARCH and EGARCH are each linear in three series: size, sign and level."""

    def __init__(self, margins: Sequence[Margin]) -> None:
        spec = margins[0].estimate.spec.volatility
        self._logarithmic = spec.kind == "egarch"
        self._omega = _parameter(margins, "omega")
        usual = [max(one.volatility**2, one.estimate.start_variance) for one in margins]
        self.limit = MAX_GROWTH**2 * _column(usual)
        states = np.hsplit(np.array([one._volatility_state for one in margins]), 3)
        coefficients = [
            {
                lag: _parameter(margins, name)
                for lag, name in enumerate(lag_names(kind, states[0].shape[1]), start=1)
            }
            for kind in ("alpha", "gamma", "beta")
        ]
        self._news_scale: FloatArray | None = None
        if isinstance(spec, EwmaVolatility):
            coefficients[0][1] += 1 - spec.decay
            coefficients[2][1] += spec.decay
            # Nothing fitted makes an EWMA's residuals unit in size. They are usually larger, and
            # fed back as they are would make the variance grow day after day.
            self._news_scale = 1 / _column([_residual_size(one) for one in margins])
        self._terms = [_Lags(*pair) for pair in zip(coefficients, states, strict=True)]

    def after(self, volatilities: FloatArray, z: FloatArray) -> FloatArray:
        if self._news_scale is not None:
            z = z * self._news_scale
        if self._logarithmic:
            beyond = np.maximum(np.abs(z) - _KNEE, 0.0)
            z = z - np.sign(z) * beyond**2 / (_BEND + beyond)
            series = (np.sqrt(z * z + _ROUNDING) - _MEAN_SIZE, z, 2 * np.log(volatilities))
        else:
            squares = np.square(volatilities * z)
            series = (squares, squares * (z < 0), volatilities * volatilities)
        total = self._omega.repeat(z.shape[1], axis=1)
        for term, newest in zip(self._terms, series, strict=True):
            term.add(newest, total)
        return np.exp(total.clip(-500, 500)) if self._logarithmic else total


def _residual_size(margin: Margin) -> float:
    """The root mean square of the residuals that are drawn from, where those are a sample."""
    values = margin._recent.values if len(margin._recent.values) else margin._sample.values
    return float(np.sqrt(np.mean(values**2))) if values.any() else 1.0


def _parameter(margins: Sequence[Margin], name: str) -> FloatArray:
    """0 where the model has no such term."""
    return _column([one.estimate.parameters.get(name, 0.0) for one in margins])


def _column(values: Sequence[float]) -> FloatArray:
    return np.array(values, dtype=float).reshape(-1, 1)
