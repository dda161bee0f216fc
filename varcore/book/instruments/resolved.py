"""What pricing finds out about one instrument."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from varcore.book.instruments.definitions import Instrument
from varcore.book.instruments.payments import Leg
from varcore.market.tenors import DAYS_A_YEAR, UNITS
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray

# In logs. No market moves so far in a contract's life as often as a strike is written upside down,
# or in pounds for a price in pence.
_FAR, _OTHER_UNIT = math.log(1.25), math.log(50)

_INVERTED = Notice(
    "strike_implausible",
    "The strike of {names} is far from the spot rate and close to its inverse. A strike is in the "
    "pair's second currency, for one unit of its first.",
    "critical",
)
_MISSCALED = Notice(
    "strike_implausible",
    "The strike of {names} is over 50 times the spot price, or under a fiftieth of it. A strike is "
    "in the unit of that price, such as pence for a price in pence.",
    "critical",
)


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


def strike_notices(strike: float, spot: float, *, is_rate: bool) -> list[Notice]:
    away, inverse = abs(math.log(strike / spot)), abs(math.log(strike * spot))
    if is_rate and away > _FAR and inverse < away / 5:
        return [_INVERTED]
    return [_MISSCALED] if away > _OTHER_UNIT else []


def dv01(present_values: FloatArray, days: FloatArray) -> float:
    """Half the gain from zero rates a basis point higher to a basis point lower."""
    return float(present_values @ np.sinh(UNITS["bp"] * days / DAYS_A_YEAR))
