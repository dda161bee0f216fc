"""Moves that look like a split or a wrong price."""

from statistics import median
from typing import NamedTuple

import numpy as np

from varcore.market.series import LONGEST_BREAK, SUSPECT_RATIOS
from varcore.numerics.arrays import DateArray, FloatArray

JUMP_RATIO = 3.5
_SPLIT_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_NEIGHBOURS = 10
_LEAP = 9

ADVICE = {
    "price_jump": "Check for a change of unit, such as pence to pounds, a spin-off or a wrong "
    "price.",
    "likely_split": "A split counts as a gain or loss until you declare it with POST "
    "/v1/series/{symbol}/actions, or upload adjusted closes.",
}


class Jump(NamedTuple):
    """`row` is that of the close after it."""

    row: int
    code: str
    fact: str


def find_jumps(dates: DateArray, closes: FloatArray, absolute: bool) -> list[Jump]:
    if absolute:
        return _leaps(dates, closes)
    ratios = closes[1:] / closes[:-1]
    if not (
        steps := np.flatnonzero((ratios < SUSPECT_RATIOS[0]) | (ratios > SUSPECT_RATIOS[1]))
    ).size:
        return []
    moves, found = np.diff(np.log(closes)), []
    for step in steps.tolist():
        brief = dates[step + 1] - dates[step] <= LONGEST_BREAK
        move, usual = moves[step], _usual_move(moves, step) if brief else np.inf
        ratio = np.exp(min(abs(move), 700))
        fact = f"{'rises' if move > 0 else 'falls'} {ratio:.4g}-fold on {dates[step + 1]}"
        misses = np.abs(np.log(_SPLIT_RATIOS) - abs(move))
        # A split is a round ratio among ordinary days, which a crash seldom is.
        ordinary = usual < (0.04 if ratio < 2.5 else 0.06)
        if ratio <= SUSPECT_RATIOS[1]:
            # Real falls of a third are less rare than halvings, so 3 for 2 must fit more closely.
            if abs(move + np.log(1.5)) < 0.03 and usual < 0.02:
                found.append(Jump(step + 1, "likely_split", f"{fact} (ratio 3 to 2)"))
        elif brief and misses.min() < (0.01 if not ordinary else 0.06 if ratio < 2.5 else 0.1):
            fact += f" (ratio {_SPLIT_RATIOS[misses.argmin()]} to 1)"
            found.append(Jump(step + 1, "likely_split", fact))
        elif usual < 0.02 or ratio >= (JUMP_RATIO if brief else 10 * JUMP_RATIO):
            found.append(Jump(step + 1, "price_jump", fact))
    return found


def _leaps(dates: DateArray, closes: FloatArray) -> list[Jump]:
    """In absolute changes a large ratio is ordinary near zero, so the move must be large too."""
    moves, sizes = np.diff(closes), np.abs(closes)
    apart = np.maximum(sizes[1:], sizes[:-1]) > _LEAP * np.minimum(sizes[1:], sizes[:-1])
    return [
        Jump(
            row, "price_jump", f"moves from {closes[row - 1]:g} to {closes[row]:g} on {dates[row]}"
        )
        for row in (np.flatnonzero(apart) + 1).tolist()
        # A yield near zero can stand still for weeks, and then one tick is no leap.
        if abs(moves[row - 1]) > _LEAP * max(_usual_move(moves, row - 1), _tick(moves, row - 1))
    ]


def _usual_move(moves: FloatArray, step: int) -> float:
    """The median move on the wilder side of `step`."""
    sides = moves[max(step - _NEIGHBOURS, 0) : step], moves[step + 1 : step + 1 + _NEIGHBOURS]
    return max((median(np.abs(side).tolist()) for side in sides if side.size), default=0.0)


def _tick(moves: FloatArray, step: int) -> float:
    """The median of the other moves that are not zero."""
    others = np.delete(moves, step)
    return float(np.median(np.abs(others[others != 0]))) if others.any() else 0.0
