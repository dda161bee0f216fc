"""Tests of a series that every fit repeats on its residuals, so they cost microseconds."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import chdtrc, kolmogorov

from varcore.numerics.arrays import FloatArray

LJUNG_BOX_LAGS = 10
ARCH_LM_LAGS = 5
MIN_OBSERVATIONS = 20


class Result(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Verdict(Result):
    """A test's outcome, or nulls and the reason why there is none."""

    statistic: float | None = None
    p_value: float | None = None
    reason: str | None = Field(None, description="Why the statistic is null.")


def is_constant(x: FloatArray) -> bool:
    """Apart from rounding."""
    return bool(np.ptp(x) <= 1e-14 + 1e-10 * abs(x[0]))


def untestable(x: FloatArray) -> Verdict | None:
    if len(x) < MIN_OBSERVATIONS:
        return Verdict(reason=f"needs at least {MIN_OBSERVATIONS} returns, not {len(x)}")
    return Verdict(reason="the values do not vary") if is_constant(x) else None


def _chi_squared(statistic: float, dof: int) -> Verdict:
    return Verdict(statistic=statistic, p_value=float(chdtrc(dof, max(statistic, 0.0))))


def skewness_and_kurtosis(x: FloatArray) -> tuple[float, float]:
    """The moment ratios, without small-sample corrections; a normal's kurtosis is 3."""
    centred = x - x.mean()
    squares = centred * centred
    n, variance = len(x), float(squares.mean())
    return float(squares @ centred) / n / variance**1.5, float(squares @ squares) / n / variance**2


def jarque_bera(x: FloatArray) -> Verdict:
    if refusal := untestable(x):
        return refusal
    skewness, kurtosis = skewness_and_kurtosis(x)
    return _chi_squared(len(x) / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4), 2)


def ljung_box(x: FloatArray, *, fitted: Sequence[int] = ()) -> Verdict:
    """Each `fitted` ARMA lag within reach of the test costs it a degree of freedom."""
    if refusal := untestable(x):
        return refusal
    dof = LJUNG_BOX_LAGS - sum(lag <= LJUNG_BOX_LAGS for lag in fitted)
    if dof < 1:
        return Verdict(reason="the mean's coefficients leave the test no degree of freedom")
    n, centred = len(x), x - x.mean()
    total = sum(
        float(centred[lag:] @ centred[:-lag]) ** 2 / (n - lag)
        for lag in range(1, LJUNG_BOX_LAGS + 1)
    )
    return _chi_squared(n * (n + 2) * total / float(centred @ centred) ** 2, dof)


def arch_lm(residuals: FloatArray) -> Verdict:
    """Engle's test, or for several columns that of Lütkepohl's New Introduction to Multiple Time
    Series Analysis: whether the residuals' squares and cross-products follow their own past.
    """
    columns = residuals.reshape(len(residuals), -1)
    for column in columns.T:
        if refusal := untestable(column * column):
            return refusal
    first, second = np.triu_indices(columns.shape[1])
    n, width = len(columns) - ARCH_LM_LAGS, len(first)
    if len(columns) < (needed := 2 * (width * ARCH_LM_LAGS + 1) + ARCH_LM_LAGS):
        return Verdict(reason=f"needs at least {needed} returns for {columns.shape[1]} series")
    products = columns[:, first] * columns[:, second]
    lagged = [products[ARCH_LM_LAGS - lag :][:n] for lag in range(ARCH_LM_LAGS + 1)]
    present, past = _basis(lagged[0]), _basis(np.hstack(lagged[1:]))
    if present is None or past is None:
        return Verdict(reason="the squares and cross-products are collinear")
    # n times the sum of the squared canonical correlations; n R^2 for one series.
    return _chi_squared(n * float(((present.T @ past) ** 2).sum()), ARCH_LM_LAGS * width**2)


def _basis(columns: FloatArray) -> FloatArray | None:
    """Orthonormal, of the centred columns; None if one of them adds nothing to the others."""
    basis, triangle = np.linalg.qr(columns - columns.mean(axis=0))
    independent = np.abs(triangle.diagonal()) > 1e-9 * np.linalg.norm(columns, axis=0)
    return basis if independent.all() else None


def kolmogorov_smirnov(probabilities: FloatArray) -> Verdict:
    """Against the uniform, with Stephens's correction of the limiting distribution."""
    if refusal := untestable(probabilities):
        return refusal
    n = len(probabilities)
    gaps = np.sort(probabilities) - (np.arange(n) + 0.5) / n
    distance, root = float(np.abs(gaps).max()) + 0.5 / n, math.sqrt(n)
    p_value = float(kolmogorov(distance * (root + 0.12 + 0.11 / root)))
    return Verdict(statistic=distance, p_value=p_value)
