"""Finding the highest peak of a margin's likelihood.

A few real windows in a hundred have several: typically a short memory that explains a few jumps,
beside a long one that explains the rest. They can be tens of log-likelihood points apart, and
nothing about one peak betrays that there is another, so every start is tried.
"""

import numpy as np

from varcore.margins.innovations import MovingStudent
from varcore.margins.likelihood import Likelihood, Parts
from varcore.margins.mean import Arma
from varcore.numerics.arrays import FloatArray
from varcore.numerics.optimize import Optimum, arrival, maximize

# Keeps rounding from choosing between two climbs of the same peak.
_TIE = 1e-6
# Log-likelihood points. A refit that gains more has met data that may raise another peak.
_SMALL_GAIN = 0.1
# Of a peak over the start with the shortest memory: weak clustering leaves room for many peaks.
_SOME_LEAD, _CLEAR_LEAD = 5.0, 20.0
_JUMP = 12.0  # standard deviations of the sample


def highest_peak(likelihood: Likelihood, mean: FloatArray) -> tuple[Optimum, bool]:
    """The best of the climbs from every start, and whether no rival is likely to rise in days."""
    parts = likelihood.parts
    first, *others = parts.guesses
    start = np.concatenate([mean, first, parts.innovations.guess()])
    first_peak = maximize(likelihood, start, parts.constraints)
    of_first = parts.split(first_peak.x)[1]
    if not others and first_peak.converged and not parts.volatility.hides_rivals(of_first):
        return first_peak, not _hides_rivals(likelihood, first_peak)
    best, agreed = _challenge(likelihood, first_peak, others, start)
    if others and agreed and first_peak.converged:
        of_mean, _, shape = parts.split(best.x)
        lead = best.log_likelihood - likelihood(np.concatenate([of_mean, others[-1], shape]))[0]
        if lead > _SOME_LEAD:
            return best, lead > _CLEAR_LEAD and not _hides_rivals(likelihood, best)
    # On so flat a likelihood a climb can pass close by one peak on its way to a higher one.
    for guess in parts.volatility.guesses(further=True):
        other = maximize(likelihood, _restart(parts, best, guess, start), parts.constraints)
        best = other if _beats(other, best) else best
    return best, False


def _restart(parts: Parts, best: Optimum, guess: FloatArray, start: FloatArray) -> FloatArray:
    """The peaks differ in their volatility; the other parameters are best left where they are."""
    of_mean, _, shape = parts.split(best.x if best.converged else start)
    return np.concatenate([of_mean, guess, shape])


def _beats(other: Optimum, best: Optimum) -> bool:
    gain = other.log_likelihood - best.log_likelihood
    return other.converged and (gain > _TIE or not best.converged)


def _challenge(
    likelihood: Likelihood, best: Optimum, guesses: list[FloatArray], start: FloatArray
) -> tuple[Optimum, bool]:
    """`best`, or a higher peak that one of `guesses` leads to; and whether all led to `best`."""
    parts = likelihood.parts
    unanimous, arriving = True, None
    for guess in guesses:
        if best.converged:
            arriving = arriving or arrival(likelihood, best)
        restart = _restart(parts, best, guess, start)
        other = maximize(likelihood, restart, parts.constraints, give_up=arriving)
        if _beats(other, best):
            best, unanimous, arriving = other, False, None
        elif arriving is None or not arriving(other.x, other.log_likelihood):
            unanimous = False
    return best, unanimous


def _hides_rivals(likelihood: Likelihood, peak: Optimum) -> bool:
    """Whether there may be peaks that today's starts do not reveal, and tomorrow's will."""
    parts = likelihood.parts
    of_mean, of_volatility, _ = parts.split(peak.x)
    if isinstance(parts.mean, Arma) and parts.mean.ar and parts.mean.ma:
        return True  # their terms can cancel, along a ridge
    if isinstance(parts.innovations, MovingStudent):
        return True  # the slopes can hang on the days after a few shocks
    if parts.volatility.hides_rivals(of_volatility):
        return True
    return float(np.abs(likelihood.residuals(of_mean)).max()) > _JUMP


def nearby_peak(likelihood: Likelihood, start: FloatArray) -> Optimum | None:
    """The peak next to an earlier estimate; None if the new sample has moved it much."""
    constraints = likelihood.parts.constraints
    if min(constraints.slack(start).tolist(), default=0.0) < -1e-9:
        return None
    at_start = likelihood(start)
    limit = at_start[0] + _SMALL_GAIN
    peak = maximize(
        likelihood, start, constraints, give_up=lambda _, value: value > limit, at_start=at_start
    )
    return peak if peak.converged else None
