"""Where a price stood on a day within the horizon, when a scenario says only where it ends."""

import math

import numpy as np

from varcore.numerics.arrays import FloatArray, IntArray


def bridged(moves: FloatArray, day: int, horizon: int, order: IntArray) -> FloatArray:
    """The part of each of `moves` that was made in the first `day` of `horizon` days.

    This is a Brownian bridge, found by halving the horizon until a half ends on `day`. Its random
    steps are the moves of other scenarios, taken in `order`. So all days lie on one path, and
    series that share an `order` keep their correlation along it.
    """
    steps = (moves - moves.mean())[order]
    low, high, at_low, at_high = 0, horizon, np.zeros(len(moves)), moves
    while high != day:
        middle = (low + high) // 2
        share = (middle - low) / (high - low)
        spread = math.sqrt(share * (high - middle) / horizon)
        found = at_low + share * (at_high - at_low) + spread * np.roll(steps, middle)
        if day <= middle:
            high, at_high = middle, found
        else:
            low, at_low = middle, found
    return at_high
