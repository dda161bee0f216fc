"""The quadratic model that guides each step of `maximize`."""

import math

import numpy as np

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, INT, MATRIX, VECTOR, WRITABLE_MATRIX, compiled


@compiled(VECTOR, VECTOR)
def _dot(a: FloatArray, b: FloatArray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled(MATRIX, VECTOR)
def _solve_lower(factor: FloatArray, right: FloatArray) -> FloatArray:
    x = np.empty(len(right))
    for i in range(len(x)):
        rest = right[i]
        for j in range(i):
            rest -= factor[i, j] * x[j]
        x[i] = rest / factor[i, i]
    return x


@compiled(MATRIX, VECTOR, INT)
def _solve_transposed(factor: FloatArray, right: FloatArray, size: int) -> FloatArray:
    """With the transpose of the first `size` rows of the lower triangle `factor`."""
    x = np.empty(size)
    for i in range(size - 1, -1, -1):
        rest = right[i]
        for j in range(i + 1, size):
            rest -= factor[j, i] * x[j]
        x[i] = rest / factor[i, i]
    return x


@compiled(MATRIX, VECTOR, VECTOR)
def _nearest_feasible(normals: FloatArray, slack: FloatArray, point: FloatArray) -> FloatArray:
    """The y nearest to `point` with normals @ y + slack >= 0, for normals of length 1.

    The dual active set method of Goldfarb and Idnani (1983).
    """
    m, n = normals.shape
    y, basis, triangle = point.copy(), np.empty((n + 1, n)), np.empty((n + 1, n + 1))
    # Rows active[:size] bind, active[size] is being added, and basis[:done] is up to date.
    active, multipliers = np.empty(n + 1, np.int64), np.empty(n + 1)
    size, done, adding = 0, 0, False
    rounding = 1e-14 * math.sqrt(_dot(point, point))
    for _ in range(10 * m):
        if not adding:
            worst = -rounding
            for row in range(m):
                room = _dot(normals[row], y) + slack[row]
                if room < worst:
                    worst, adding = room, True
                    active[size], multipliers[size] = row, 0.0
            if not adding:
                break
        for k in range(done, size + 1):
            for i in range(n):
                basis[k, i], triangle[k, i] = normals[active[k], i], 0.0
            # Gram-Schmidt, twice over: normals can be nearly parallel.
            for j in range(2 * k):
                overlap = _dot(basis[k], basis[j % k])
                triangle[k, j % k] += overlap
                for i in range(n):
                    basis[k, i] -= overlap * basis[j % k, i]
            triangle[k, k] = max(math.sqrt(_dot(basis[k], basis[k])), 1e-100)
            for i in range(n):
                basis[k, i] /= triangle[k, k]
        rates = _solve_transposed(triangle, triangle[size], size)
        apart, length, leaving = triangle[size, size], math.inf, -1
        if size < n and apart > 1e-12:
            length = -(_dot(normals[active[size]], y) + slack[active[size]]) / (apart * apart)
        for j in range(size):
            if rates[j] > 0 and multipliers[j] / rates[j] < length:
                length, leaving = multipliers[j] / rates[j], j
        if length == math.inf:
            break
        for i in range(n):
            y[i] += length * apart * basis[size, i]
        for j in range(size):
            multipliers[j] -= length * rates[j]
        multipliers[size] += length
        if leaving < 0:
            size, done, adding = size + 1, size + 1, False
        else:
            for j in range(leaving, size):
                active[j], multipliers[j] = active[j + 1], multipliers[j + 1]
            size, done = size - 1, leaving
    return y


@compiled(MATRIX, VECTOR, MATRIX, VECTOR, VECTOR)
def best_step(
    curvature: FloatArray,
    gradient: FloatArray,
    matrix: FloatArray,
    bounds: FloatArray,
    x: FloatArray,
) -> tuple[FloatArray, float]:
    """The step to the model's maximum within matrix @ x >= bounds, and gradient @ step.

    The latter is not finite where the curvature has broken down.
    """
    m, n = matrix.shape
    factor, normals, slack = np.empty((n, n)), np.empty((m, n)), np.empty(m)
    for i in range(n):
        for j in range(i + 1):
            rest = curvature[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    # In the coordinates of the Cholesky factor the model is round: the nearest point is the best.
    for row in range(m):
        normal = _solve_lower(factor, matrix[row])
        length = math.sqrt(_dot(normal, normal))
        slack[row] = max(_dot(matrix[row], x) - bounds[row], 0.0) / length
        for i in range(n):
            normals[row, i] = normal[i] / length
    nearest = _nearest_feasible(normals, slack, _solve_lower(factor, gradient))
    step = _solve_transposed(factor, nearest, n)
    for row in range(m):
        if max(_dot(matrix[row], x) - bounds[row], 0.0) + _dot(matrix[row], step) < -1e-10:
            return step, math.nan
    return step, _dot(gradient, step)


@compiled(MATRIX, VECTOR, VECTOR)
def bfgs(curvature: FloatArray, move: FloatArray, change: FloatArray) -> FloatArray:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    n = len(move)
    expected, damped, updated = np.empty(n), np.empty(n), np.empty((n, n))
    for i in range(n):
        expected[i] = _dot(curvature[i], move)
    predicted, observed, share = _dot(move, expected), _dot(move, change), 1.0
    if observed < 0.2 * predicted:
        share, observed = 0.8 * predicted / (predicted - observed), 0.2 * predicted
    for i in range(n):
        damped[i] = share * change[i] + (1 - share) * expected[i]
    for i in range(n):
        for j in range(n):
            update = damped[i] * damped[j] / observed - expected[i] * expected[j] / predicted
            updated[i, j] = curvature[i, j] + (update if predicted > 0 else 0.0)
    return updated


@compiled(MATRIX, any_order=True)
def outer_product(scores: FloatArray) -> FloatArray:
    """scores @ scores.T. For a few long rows this is several times faster than BLAS."""
    n = len(scores)
    product = np.empty((n, n))
    for i in range(n):
        for j in range(i + 1):
            total, first, second = 0.0, scores[i], scores[j]
            for t in range(len(first)):
                total += first[t] * second[t]
            product[i, j] = product[j, i] = total
    return product


@compiled(MATRIX, any_order=True)
def _row_sums(scores: FloatArray) -> FloatArray:
    sums = np.empty(len(scores))
    for i in range(len(scores)):
        total, row = 0.0, scores[i]
        for t in range(len(row)):
            total += row[t]
        sums[i] = total
    return sums


@compiled(WRITABLE_MATRIX, VECTOR, MATRIX, FLOAT, MATRIX, VECTOR)
def move_model(
    model: FloatArray,
    x: FloatArray,
    scores: FloatArray,
    afresh: float,
    matrix: FloatArray,
    bounds: FloatArray,
) -> float:
    """Centre `model` on `x`, and return what its best step promises.

    Its rows are the curvature, then the centre, the gradient and that step. The curvature is
    updated if `afresh` is 0, and else is that share of the outer product of the scores.
    """
    n = len(x)
    gradient = _row_sums(scores)
    if afresh:
        curvature = outer_product(scores)
        # The ridge keeps it invertible where a parameter is not identified (beta when alpha is 0).
        for i in range(n):
            curvature[i, i] = curvature[i, i] * (1 + 1e-9) + 1e-9
            for j in range(n):
                curvature[i, j] *= afresh
    else:
        curvature = bfgs(model[:n], x - model[n], model[n + 1] - gradient)
    step, promise = best_step(curvature, gradient, matrix, bounds, x)
    for i in range(n):
        model[n, i], model[n + 1, i], model[n + 2, i] = x[i], gradient[i], step[i]
        for j in range(n):
            model[i, j] = curvature[i, j]
    return promise
