"""Payment dates and day counts, from QuantLib. No date is moved off a holiday.

QuantLib is loaded on first use, and its global evaluation date is never read or set.
"""

import datetime
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from varcore.book.instruments.definitions import DayCount
from varcore.errors import InvalidInputError
from varcore.market.tenors import add_months
from varcore.numerics.arrays import FloatArray, frozen

# QuantLib's serial numbers count from here.
_EPOCH = datetime.date(1899, 12, 30).toordinal()
_FIRST_YEAR = 1904


@cache
def _quantlib() -> Any:
    import QuantLib

    return QuantLib


@cache
def _day_counter(day_count: DayCount) -> Any:
    ql = _quantlib()
    return {
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "ACT/360": ql.Actual360(),
        "ACT/365": ql.Actual365Fixed(),
    }[day_count]


def _date(ordinal: float) -> Any:
    return _quantlib().Date(int(ordinal) - _EPOCH)


def year_fraction(day_count: DayCount, start: float, end: float) -> float:
    """Between two ordinals."""
    return float(_day_counter(day_count).yearFraction(_date(start), _date(end)))


@dataclass(frozen=True, eq=False)
class Schedule:
    """`dates` are the ordinals that bound the periods, and `years` is what each period earns."""

    dates: FloatArray
    years: FloatArray

    def running(self, day: datetime.date) -> int:
        """The period that `day` is in, or -1 before the first. A period includes its first day."""
        return int(self.dates.searchsorted(day.toordinal(), side="right")) - 1


def _is_month_end(day: datetime.date) -> bool:
    return (day + datetime.timedelta(1)).day == 1


def _dates(start: datetime.date, end: datetime.date, frequency: int, month_end: bool) -> FloatArray:
    ql = _quantlib()
    schedule = ql.Schedule(
        _date(start.toordinal()),
        _date(end.toordinal()),
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        month_end,
    )
    return frozen(np.array([day.serialNumber() + _EPOCH for day in schedule.dates()], dtype=float))


def _years(dates: FloatArray, day_count: DayCount) -> FloatArray:
    if day_count in ("ACT/360", "ACT/365"):
        return frozen(np.diff(dates) / int(day_count[-3:]))
    return frozen(np.array([year_fraction(day_count, *period) for period in pairwise(dates)]))


@lru_cache(maxsize=20_000)
def bond_schedule(
    maturity: datetime.date, frequency: int, day_count: DayCount, year: int
) -> Schedule:
    """Regular periods, rolled back from maturity until before `year` begins."""
    if year < _FIRST_YEAR:
        raise InvalidInputError(f"a bond can be valued only from {_FIRST_YEAR} on")
    start = add_months(maturity, -12 * (maturity.year - year + 2))
    dates = _dates(start, maturity, frequency, _is_month_end(maturity))[1:]
    if day_count in ("ACT/ACT", "30/360"):
        return Schedule(dates, frozen(np.full(len(dates) - 1, 1 / frequency)))
    return Schedule(dates, _years(dates, day_count))


@lru_cache(maxsize=20_000)
def swap_schedule(
    start: datetime.date, maturity: datetime.date, frequency: int, day_count: DayCount
) -> Schedule:
    """Rolled back from maturity, so that a short period comes first."""
    month_end = _is_month_end(start) and _is_month_end(maturity)
    dates = _dates(start, maturity, frequency, month_end)
    return Schedule(dates, _years(dates, day_count))
