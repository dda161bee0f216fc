"""Compiled log densities of standardised residuals, with their derivatives."""

import math

import numpy as np

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, INT, VECTOR, WRITABLE_MATRIX, compiled

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_FRACTION_BITS = 52
_ARTANH_SERIES = tuple(2 / power for power in range(21, 0, -2))


@compiled(FLOAT)
def _log(x: float) -> float:
    """For x >= 1. A loop over this runs on vector instructions; one over math.log does not.

    With x = 2^k m and m within a factor sqrt(2) of 1, log m = 2 artanh((m - 1) / (m + 1)).
    """
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    m = np.int64(bits - (k << _FRACTION_BITS)).view(np.float64)
    s, series = (m - 1) / (m + 1), 0.0
    for coefficient in _ARTANH_SERIES:
        series = series * (s * s) + coefficient
    return float(k * math.log(2) + s * series) if x < math.inf else x


@compiled(VECTOR, any_order=True)
def _sum(values: FloatArray) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total


@compiled(FLOAT)
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10:
        total -= 1 / x
        x += 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return total + math.log(x) - 0.5 / x - series


@compiled(VECTOR, VECTOR, VECTOR)
def hansen(
    z: FloatArray, nus: FloatArray, skews: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The log density, summed; its derivatives by z; and those by 1/nu and by skew.

    `nus` and `skews` hold one value for all days, or one for each. An infinite nu is the normal.
    """
    n, days = len(z), len(z) // len(nus)
    terms, by_z, by_shape = np.empty(n), np.empty(n), np.empty((2, n))
    total = 0.0
    for i in range(len(nus)):
        nu, skew = nus[i], skews[i]
        normal, spread = math.isinf(nu), 1 / (nu - 2)
        c, log_c_by_nu = 1 / math.sqrt(2 * math.pi), 0.0
        if not normal:
            c = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2))
            c *= math.sqrt(spread / math.pi)
            log_c_by_nu = (_digamma((nu + 1) / 2) - _digamma(nu / 2) - spread) / 2
        a_by_skew = 4 * c * (1 - 1 / (nu - 1))
        a = skew * a_by_skew
        b = math.sqrt(1 + 3 * skew * skew - a * a)
        a_by_nu = a * (log_c_by_nu + spread / (nu - 1))
        b_by_skew, b_by_nu = (3 * skew - a * a_by_skew) / b, -a * a_by_nu / b
        constant_by_nu, constant_by_skew = b_by_nu / b + log_c_by_nu, b_by_skew / b
        left, right = 1 / (1 - skew), 1 / (1 + skew)
        total += days * math.log(b * c)

        first = np.uint64(i * days)
        weight = 1.0 if normal else (nu + 1) * spread
        for t in range(first, first + np.uint64(days)):
            centred = b * z[t] + a
            shrink = left if centred < 0 else right
            u = centred * shrink
            terms[t] = u * u
            by_u = -weight * u / (1 + u * u * spread)
            by_z[t] = by_u * b * shrink
            u_by_nu = (b_by_nu * z[t] + a_by_nu) * shrink
            by_shape[0, t] = constant_by_nu + by_u * (u_by_nu - u * spread / 2)
            u_by_skew = (b_by_skew * z[t] + a_by_skew - abs(u)) * shrink
            by_shape[1, t] = constant_by_skew + by_u * u_by_skew
        for t in range(first, first + np.uint64(days)):
            if normal:
                terms[t] /= 2
            else:
                log_kernel = _log(1 + terms[t] * spread)
                terms[t] = (nu + 1) / 2 * log_kernel
                by_shape[0, t] = -nu * nu * (by_shape[0, t] - log_kernel / 2)
    return total - _sum(terms), by_z, by_shape


@compiled(WRITABLE_MATRIX, INT, INT, VECTOR)
def _chain(table: FloatArray, n_mean: int, n_moving: int, by_z: FloatArray) -> None:
    """Turn the first `n_moving` rows into the scores of log f(e / sqrt(h)) - log(h) / 2."""
    z, precisions = table[-2], table[-1]
    for i in range(n_moving):
        row = table[i]
        for t in range(len(z)):
            row[t] *= -(by_z[t] * z[t] + 1) / 2
        if i < n_mean:
            for t in range(len(z)):
                row[t] -= by_z[t] * precisions[t]


@compiled(WRITABLE_MATRIX, INT)
def normal_scores(table: FloatArray, n_mean: int) -> float:
    """Turn the table of `FirstOrderLikelihood` into scores. The log density, summed."""
    z = table[-2]
    _chain(table, n_mean, len(table) - 2, -z)
    return -(len(z) * math.log(2 * math.pi) + _sum(z * z)) / 2


@compiled(WRITABLE_MATRIX, INT, VECTOR, FLOAT, INT)
def student_scores(
    table: FloatArray, n_mean: int, theta: FloatArray, fixed_nu: float, skewed: int
) -> float:
    """The same for Hansen's skew-t. `theta` ends with 1/nu if `fixed_nu` is 0, then any skew."""
    first = 1 if fixed_nu else 0
    n_moving = len(theta) - (1 + skewed - first)
    nus = np.full(1, fixed_nu if fixed_nu else 1 / theta[n_moving])
    total, by_z, by_shape = hansen(table[-2], nus, np.full(1, theta[-1] if skewed else 0.0))
    _chain(table, n_mean, n_moving, by_z)
    for i in range(len(theta) - n_moving):
        row, own = table[n_moving + i], by_shape[first + i]
        for t in range(len(row)):
            row[t] = own[t]
    return total
