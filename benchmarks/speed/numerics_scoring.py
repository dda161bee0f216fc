"""Plain likelihoods that score our parameters and a peer's alike, and the verdict on a fit."""

import math

import numpy as np
from scipy import stats

from benchmarks.speed.timing import Row
from varcore.numerics.arrays import FloatArray

# Log-likelihood points. A fit is scored from the peer's start-up, which is not quite the one that
# it was estimated from; this is the room for that.
TOLERANCE = 0.5


def fit_row(work: str, peer: str, seconds: list[float], times: int, lead: float) -> Row:
    """The target is `times` faster. `lead` is our log-likelihood less the peer's."""
    ours, theirs = seconds
    met = bool(theirs > times * ours and lead > -TOLERANCE)
    note = f"log-likelihood {lead:+.3f} against the peer's"
    return Row(work, peer, ours, theirs, "faster" if times == 1 else f"{times}x", met, note)


def garch_variances(
    returns: FloatArray, first: float, omega: float, alpha: float, beta: float
) -> FloatArray:
    variances = [first]
    for one in returns[:-1]:
        variances.append(omega + alpha * one**2 + beta * variances[-1])
    return np.array(variances)


def normal_log_likelihood(returns: FloatArray, variances: FloatArray) -> float:
    return float(stats.norm.logpdf(returns, scale=np.sqrt(variances)).sum())


def egarch_t_log_likelihood(
    returns: FloatArray, first: float, parameters: list[float], mean_size: float
) -> float:
    """Of omega, alpha, gamma, beta and nu, with |z| centred on `mean_size`."""
    omega, alpha, gamma, beta, nu = parameters
    levels = [math.log(first)]
    for one in returns[:-1]:
        z = one * math.exp(-levels[-1] / 2)
        levels.append(omega + alpha * (abs(z) - mean_size) + gamma * z + beta * levels[-1])
    return float(stats.t.logpdf(returns, nu, scale=np.sqrt(np.exp(levels) * (1 - 2 / nu))).sum())


def dcc_log_likelihood(z: FloatArray, a: float, b: float) -> float:
    """Of standardised residuals, up to a constant."""
    target = np.asarray(np.corrcoef(z.T))
    q, total = target, 0.0
    for day in z:
        correlation = q / np.sqrt(np.outer(q.diagonal(), q.diagonal()))
        total -= (np.linalg.slogdet(correlation)[1] + day @ np.linalg.solve(correlation, day)) / 2
        q = (1 - a - b) * target + a * np.outer(day, day) + b * q
    return total
