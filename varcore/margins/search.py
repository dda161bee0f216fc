"""Finding the highest peak of a margin's likelihood.

About one real window in fifty has several: typically a short memory that explains a few jumps,
beside a long one that explains the rest. They can be tens of log-likelihood points apart, and
nothing about one peak betrays that there is another, so every start is tried.
"""

from collections.abc import Callable

import numpy as np

from varcore.arrays import FloatArray
from varcore.margins.likelihood import Likelihood
from varcore.optimize import Optimum, maximize

# A climb that comes within two standard errors of a known peak, from below, will end on it.
_SQUARED_REACH = 4.0
# Keeps rounding from choosing between two climbs of the same peak.
_TIE = 1e-6
# Log-likelihood points. A refit that gains more has met data that may raise another peak.
_SMALL_GAIN = 0.1
_CLEAR_LEAD = 20.0
_JUMP = 12.0  # standard deviations of the sample


def highest_peak(likelihood: Likelihood, mean: FloatArray) -> tuple[Optimum, bool]:
    """The best of the climbs from every start, and whether they all led to it."""
    parts = likelihood.parts
    first, *others = parts.volatility.guesses()
    start = np.concatenate([mean, first, parts.innovations.guess()])
    best = maximize(likelihood, start, parts.constraints)
    unanimous, arriving = best.converged, None
    for guess in others:
        if best.converged:
            arriving = arriving or _arrival(likelihood, best)
        # The peaks differ in their volatility; the other parameters are best left where they are.
        of_mean, _, shape = parts.split(best.x if best.converged else start)
        other = maximize(
            likelihood, np.concatenate([of_mean, guess, shape]), parts.constraints, give_up=arriving
        )
        gain = other.log_likelihood - best.log_likelihood
        if other.converged and (gain > _TIE or not best.converged):
            best, unanimous, arriving = other, False, None
        elif arriving is None or not arriving(other.x, other.log_likelihood):
            unanimous = False
    return best, unanimous


def _arrival(likelihood: Likelihood, peak: Optimum) -> Callable[[FloatArray, float], bool]:
    _, scores = likelihood(peak.x)
    information = scores @ scores.T

    def arriving(x: FloatArray, value: float) -> bool:
        away = x - peak.x
        squared = float(information.dot(away).dot(away))
        # On the peak's own slope the drop is about half the squared distance.
        return squared < _SQUARED_REACH and peak.log_likelihood - value > squared / 8 - _TIE

    return arriving


def is_clear_cut(likelihood: Likelihood, peak: Optimum) -> bool:
    """Whether a rival peak is unlikely to rise within days: those come of jumps, and of volatility
    that clusters so weakly that the start with the shortest memory is nearly as good.
    """
    parts = likelihood.parts
    of_mean, _, shape = parts.split(peak.x)
    *others, shortest = parts.volatility.guesses()
    if not others:
        return True
    lead = peak.log_likelihood - likelihood(np.concatenate([of_mean, shortest, shape]))[0]
    return lead > _CLEAR_LEAD and float(np.abs(likelihood.residuals(of_mean)).max()) < _JUMP


def nearby_peak(likelihood: Likelihood, start: FloatArray) -> Optimum | None:
    """The peak next to an earlier estimate; None if the new sample has moved it much."""
    constraints = likelihood.parts.constraints
    if (constraints.slack(start) < -1e-9).any():
        return None
    limit = likelihood(start)[0] + _SMALL_GAIN
    peak = maximize(likelihood, start, constraints, give_up=lambda _, value: value > limit)
    return peak if peak.converged else None
