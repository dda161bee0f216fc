"""A VAR(1) mean: r[t] = mu + A (r[t-1] - centre) + e[t]. The margins estimate mu."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from varcore.margins.estimation import estimate_margin
from varcore.market.series import Returns
from varcore.numerics.arrays import FloatArray, frozen
from varcore.spec.margins import ConstantVolatility, MarginSpec

MAX_ASSETS = 30
DAYS_PER_ASSET = 10


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Row i of `coefficients` is the response of series i. Everything in it is a JSON value."""

    centre: list[float]
    coefficients: list[list[float]]
    standard_errors: list[list[float]]

    @staticmethod
    def estimate(returns: Returns) -> "Autoregression":
        """Least squares, with White's errors. A flat series neither predicts nor is predicted."""
        plain, width = MarginSpec(volatility=ConstantVolatility()), len(returns.symbols)
        moving = [
            i
            for i, name in enumerate(returns.symbols)
            if not estimate_margin(plain, returns.values[:, i], name=name).flat
        ]
        centre = returns.values.mean(axis=0)
        deviations = (returns.values - centre)[:, moving]
        scale = deviations.std(axis=0)
        # Twins share a coefficient, instead of taking huge ones of opposite sign.
        projection = np.linalg.pinv(deviations[:-1] / scale, rtol=1e-3) / scale[:, None]
        slopes = projection @ deviations[1:]
        residuals = deviations[1:] - deviations[:-1] @ slopes
        coefficients, errors = np.zeros((2, width, width))
        coefficients[np.ix_(moving, moving)] = slopes.T
        errors[np.ix_(moving, moving)] = np.sqrt(projection**2 @ residuals**2).T
        return Autoregression(centre.tolist(), coefficients.tolist(), errors.tolist())

    @cached_property
    def _slopes(self) -> FloatArray:
        return frozen(np.array(self.coefficients).T)

    def predict(self, values: FloatArray) -> FloatArray:
        """What each row of returns adds to the means of the day after."""
        return np.asarray((values - self.centre) @ self._slopes)

    def remove(self, returns: Returns, first: FloatArray | None) -> tuple[Returns, FloatArray]:
        """`returns` less what the day before predicts, and the prediction for the day after.

        `first` is the prediction for their first day, or None at the start of the sample.
        """
        later = self.predict(returns.values)
        predicted = np.vstack([np.zeros(len(self.centre)) if first is None else first, later])
        return replace(returns, values=returns.values - predicted[:-1]), frozen(predicted[-1])
