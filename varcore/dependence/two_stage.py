"""Godambe's standard errors, for a dependence stage that is estimated after its margins.

An error in a margin moves the residuals, and with them the second stage's scores. Adding that
effect to each day's own score makes the usual sandwich that of both stages together (Joe and Xu).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import eval_hermitenorm

from varcore.dependence.base import Nudge, Sample
from varcore.dependence.survey import MAX_JOINT_WIDTH, Survey
from varcore.margins.influence import nudged_estimates
from varcore.margins.margin import Margin, Shocks
from varcore.numerics.arrays import FloatArray

_RANK_TERMS, _RANK_STEP = 4, 1e-5


def with_nudges(sample: Sample, nudges: Callable[[], Iterator[Nudge]]) -> Sample:
    """Each nudge costs one more likelihood, so a wide book goes without."""
    affordable = sample.returns is not None and len(sample.symbols) <= MAX_JOINT_WIDTH
    return replace(sample, nudges=nudges if affordable else None)


def margin_nudges(
    sample: Sample, column: int, *, probabilities: bool = False
) -> Iterator[tuple[Shocks, FloatArray]]:
    """One series' shocks under each nudge of its margin, and the days' pulls."""
    assert sample.returns is not None
    returns = sample.returns[:, column]
    for nudged, pulls in nudged_estimates(sample.margins[sample.symbols[column]], returns):
        yield Margin.at_start(nudged).filter(returns, probabilities=probabilities)[1], pulls


def residual_nudges(sample: Sample) -> Iterator[Nudge]:
    for column in range(len(sample.symbols)):
        for shocks, pulls in margin_nudges(sample, column):
            yield Nudge(column, shocks.standardized(), pulls)


def rank_nudges(scores: FloatArray, column: int) -> Iterator[Nudge]:
    """The error of an empirical distribution, as a series of Hermite polynomials.

    It is Genest, Ghoudi and Rivest's correction, which two terms give exactly for the Gaussian
    copula. The margins' parameters have no further effect on ranks (Chen and Fan).
    """
    for k in range(1, _RANK_TERMS + 1):
        pulls = eval_hermitenorm(k, scores) / (math.factorial(k) * len(scores) * _RANK_STEP)
        yield Nudge(column, scores - _RANK_STEP * eval_hermitenorm(k - 1, scores), pulls)


def first_stage(survey: Survey, scores_of: Callable[[Survey], FloatArray]) -> FloatArray | float:
    """What to add to `scores_of(survey)`, which has a row for each parameter."""
    if survey.sample.nudges is None:
        return 0.0
    scores = scores_of(survey)
    total, added, ones = scores.sum(axis=1), np.zeros_like(scores), np.ones_like(survey.z)
    for nudge in survey.sample.nudges():
        z = survey.z.copy()
        z[:, nudge.column] = nudge.z
        moved = scores_of(Survey(replace(survey.sample, shocks=Shocks(z, ones))))
        added += np.outer(moved.sum(axis=1) - total, nudge.pulls)
    return added


def errors_method(survey: Survey) -> str:
    if survey.sample.nudges is not None:
        return "Standard errors are two-stage (Godambe): they allow for the margins' estimation."
    return (
        f"Standard errors are sandwich errors that take the margins as known; two-stage ones are "
        f"given for up to {MAX_JOINT_WIDTH} assets."
    )
