"""Correlation matrices: their roots, their rank, and their shrinkage."""

import numpy as np
from scipy.linalg import lapack

from varcore.margins.margin import unit
from varcore.numerics.arrays import FloatArray, frozen

# A series is redundant when the others explain all but this share of its variance.
REDUNDANT = 1e-6


def unit_columns(rows: FloatArray) -> FloatArray:
    return rows / unit(np.linalg.norm(rows, axis=0))


def normalized(covariance: FloatArray) -> FloatArray:
    """As a correlation matrix. A series without variance is uncorrelated with the rest."""
    scale = unit(np.sqrt(covariance.diagonal()))
    correlation: FloatArray = (covariance / np.outer(scale, scale)).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def correlation_of(rows: FloatArray) -> FloatArray:
    """Around zero: the rows are residuals, whose mean the margins have already taken out."""
    return normalized(rows.T @ rows)


def root(matrix: FloatArray) -> FloatArray:
    """F with F'F = `matrix`, which is positive semi-definite with entries of order 1.

    Neither branch picks a pivot or a sign, so rounding cannot change what a seed draws.
    """
    factor, failed = lapack.dpotrf(matrix) if matrix.size else (matrix.copy(), False)
    if not failed and (factor.diagonal() ** 2 > REDUNDANT).all():
        return frozen(np.asarray(factor))
    variances, directions = np.linalg.eigh(matrix)
    real = variances > 10 * len(matrix) * np.finfo(float).eps * max(variances[-1], 1.0)
    return frozen(np.asarray((directions * np.sqrt(variances * real)) @ directions.T))


def independent(correlation: FloatArray) -> list[int]:
    """The series that are not combinations of earlier ones."""
    # With the ridge a redundant series leaves a tiny pivot, rather than stop the factorisation.
    pivots = np.linalg.cholesky(correlation + 1e-10 * np.eye(len(correlation))).diagonal()
    return np.flatnonzero(pivots**2 > REDUNDANT).tolist()


def shrunk(correlation: FloatArray, n_days: int) -> FloatArray:
    """A factor model of the principal components that noise alone could not produce.

    Those are the ones beyond the Marchenko-Pastur range, as in Laloux, Cizeau, Bouchaud and
    Potters. What they leave of a series' variance is its own: the same noise for all would dilute
    the strongest correlations, and understate the risk of a book of them. Twins stay twins.
    """
    first_twin = (np.abs(correlation) > 1 - 1e-12).argmax(axis=0)
    distinct, copy_of = np.unique(first_twin, return_inverse=True)
    signs = np.sign(correlation[first_twin, np.arange(len(correlation))])
    variances, directions = np.linalg.eigh(correlation[np.ix_(distinct, distinct)])
    width = len(distinct)
    edge = (1 - variances[-1] / width) * (1 + (width / n_days) ** 0.5) ** 2
    # Even a weak market adds up in a long book. And some noise must be left, to keep full rank.
    count = max(1, min(int((variances > edge).sum()), (min(n_days, width) - 1) // 2))
    noise = variances[:-count].mean() if count < width else 0.0
    loadings = directions[:, -count:] * np.sqrt((variances[-count:] - noise).clip(0))
    cleaned = loadings @ loadings.T
    np.fill_diagonal(cleaned, 1.0)
    return normalized(cleaned[np.ix_(copy_of, copy_of)] * np.outer(signs, signs))
