"""What pricing finds out about one instrument."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from varcore.book.instruments.definitions import Instrument
from varcore.book.instruments.payments import Leg
from varcore.market.tenors import DAYS_A_YEAR, UNITS
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray


class Figures(NamedTuple):
    """`sensitivities` are money for one unit, so they grow with a position. `details` do not."""

    sensitivities: dict[str, float]
    details: dict[str, float]


@dataclass(frozen=True)
class Resolved:
    """`calibrated` has what a price implies in place of the price.

    In a notice's message, `{names}` stands for all the positions that have that notice.
    """

    calibrated: Instrument
    notices: list[Notice]
    legs: list[Leg] = field(default_factory=list)
    figures: Callable[[], Figures] = lambda: Figures({}, {})


def dv01(present_values: FloatArray, days: FloatArray) -> float:
    """Half the gain from zero rates a basis point higher to a basis point lower."""
    return float(present_values @ np.sinh(UNITS["bp"] * days / DAYS_A_YEAR))
