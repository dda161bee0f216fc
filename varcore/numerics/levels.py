"""Confidence levels, and exact arithmetic on their tails."""

import math
from fractions import Fraction
from functools import lru_cache

from varcore.errors import InvalidInputError


def check_confidence(confidence: float) -> float:
    """Return `confidence` if it lies in (0.5, 1); otherwise say what was probably meant."""
    if 0.5 < confidence < 1:
        return confidence
    hint = ""
    if 50 < confidence < 100:
        hint = f"; for {confidence:g}% send {confidence / 100:g}"
    elif 0 < confidence < 0.5:
        hint = f"; for a tail of {confidence:g} send {1 - confidence:g}"
    raise InvalidInputError(f"confidence must lie between 0.5 and 1, not {confidence:g}{hint}")


@lru_cache(maxsize=256)
def tail_probability(confidence: float) -> Fraction:
    """1 - confidence, as written in decimal: in floats, 1000 * (1 - 0.99) exceeds 10."""
    return 1 - Fraction(repr(float(check_confidence(confidence))))


def scenarios_needed(confidence: float) -> int:
    """The smallest equally weighted sample that has a whole scenario in the tail."""
    return math.ceil(1 / tail_probability(confidence))
