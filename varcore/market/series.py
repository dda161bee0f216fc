"""Price series and tables of returns."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from varcore.errors import InvalidInputError
from varcore.market import gaps
from varcore.numerics.arrays import BoolArray, DateArray, FloatArray, IntArray, frozen

# Longer than any regular market holiday. A price is carried no further than this, and a return
# that spans more is reported.
LONGEST_BREAK = np.timedelta64(14, "D")
# A run of this many returns of zero is taken for a halt.
HALTED_DAYS = 10
# A close over the one before it is ordinary between these. The lower one allows for 3 for 2.
SUSPECT_RATIOS = 0.69, 1.85

_DAYS, _FLOATS, _NO_DAY = np.dtype("datetime64[D]"), np.dtype(np.float64), np.iinfo(np.int64).min

Changes = Literal["log", "absolute"]


@dataclass(frozen=True)
class Action:
    """One share becomes `split` shares, each of which is paid `dividend`.

    `date` is the first day that is priced after the event.
    """

    date: date
    split: float = 1.0
    dividend: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.split < math.inf and 0 <= self.dividend < math.inf):
            raise InvalidInputError("a split must be above zero, and a dividend not below it")


class Proxy(NamedTuple):
    symbol: str
    series: "PriceSeries"


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """Closes on strictly increasing dates. They are positive unless `changes` is absolute.

    Under the calendar `book`, the days that it lacks are filled from `proxy`. A series that is not
    `listed` has no prices of its own, and only borrows its proxy's dates.
    """

    dates: DateArray
    closes: FloatArray
    changes: Changes = "log"
    actions: tuple[Action, ...] = ()
    proxy: Proxy | None = None
    listed: bool = True

    def __post_init__(self) -> None:
        dates = _own(self.dates, _DAYS)
        days = dates.view(np.int64)  # Far quicker to compare, and NaT is the lowest.
        closes = _own(self.closes, _FLOATS)
        if dates.ndim != 1 or dates.shape != closes.shape or not dates.size:
            raise InvalidInputError("a price series needs one close per date, and at least one")
        if days[0] == _NO_DAY or (len(days) > 1 and (days[1:] <= days[:-1]).any()):
            raise InvalidInputError("the dates of a price series must be strictly increasing")
        floor = -math.inf if self.changes == "absolute" else 0
        low, high = (closes.min(), closes.max()) if len(closes) > 1 else (closes[0], closes[0])
        if not floor < low <= high < math.inf:
            bad = ~(np.isfinite(closes) & (closes > floor))
            raise InvalidInputError(
                f"the close on {dates[bad][0]} is {closes[bad][0]:g}; a price must be positive "
                f"and finite, or only finite if its series uses absolute changes"
            )
        object.__setattr__(self, "dates", dates)
        object.__setattr__(self, "closes", closes)
        if self.actions and self.changes == "absolute":
            raise InvalidInputError("a series in absolute changes has no splits or dividends")

    @staticmethod
    def trusted(
        dates: DateArray, closes: FloatArray, changes: Changes, actions: tuple[Action, ...] = ()
    ) -> "PriceSeries":
        """Of read-only arrays that have been checked already."""
        series = object.__new__(PriceSeries)
        vars(series).update(dates=dates, closes=closes, changes=changes, actions=actions)
        return series

    @staticmethod
    def unlisted(proxy: Proxy) -> "PriceSeries":
        own = proxy.series
        return PriceSeries(own.dates, own.closes, own.changes, proxy=proxy, listed=False)

    @property
    def adjusted(self) -> FloatArray:
        """The worth of one first share, with its splits, and its dividends reinvested."""
        return self._reinvested if self.actions else self.closes

    @cached_property
    def _reinvested(self) -> FloatArray:
        splits, paid = np.ones(len(self.dates)), np.zeros(len(self.dates))
        for action in self.actions:
            if 0 < (row := self.dates.searchsorted(np.datetime64(action.date))) < len(self.dates):
                splits[row] *= action.split
                paid[row] += action.dividend
        return frozen(self.closes * np.cumprod(splits * (1 + paid / self.closes)))

    @property
    def first(self) -> date:
        return cast(date, self.dates.item(0))

    @property
    def last(self) -> date:
        return cast(date, self.dates.item(-1))

    @property
    def is_regular(self) -> bool:
        """Whether it has prices, and they never halt."""
        return self.listed and not gaps.has_run(self.closes, HALTED_DAYS)

    @cached_property
    def has_jumps(self) -> bool:
        return self.may_jump(0, len(self.dates))

    def may_jump(self, first: int, last: int) -> bool:
        """False only if no move between these rows is as large as a split or a wrong price."""
        own = self.adjusted[first : last + 1]
        return self.changes == "absolute" or gaps.leaps(own, *SUSPECT_RATIOS) > 0

    def row_on(self, day: date) -> int:
        """That of the last close up to `day`, or -1."""
        if day >= self.last:
            return len(self.dates) - 1
        return int(self.dates.searchsorted(np.datetime64(day), side="right")) - 1

    def split_between(self, counted_on: date, valued_on: date) -> float:
        """How many of the shares that the close of `valued_on` prices make one of `counted_on`."""
        # A split that the prices have not reached yet must not multiply the old price.
        priced_on = to_date(self.dates[max(self.row_on(valued_on), 0)])
        return split_ratio(self.actions, counted_on, priced_on)


def _own(values: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    return frozen(np.array(values, dtype, order="C", copy=_copy(values)))


def _copy(values: Any) -> bool | None:
    """For `np.array`. An array whose memory is frozen can be shared, where its layout suits."""
    owner = values if getattr(values, "base", None) is None else values.base
    owned = type(values) is type(owner) is np.ndarray and owner.base is None
    return None if owned and not owner.flags.writeable else True


def regular_days(series: Collection[PriceSeries]) -> Iterator[int | None]:
    """Their `day_numbers`, with None for one that is not regular."""
    for one, number in zip(series, day_numbers(series), strict=True):
        yield number if one.is_regular else None


def day_numbers(series: Iterable[PriceSeries]) -> Iterator[int]:
    """A number that is the same for series with the same dates."""
    dates, number = None, 0
    for one in series:
        if one.dates is not dates:  # Neighbours often share one array.
            dates = one.dates
            weights = _hash_weights(len(dates).bit_length())[: len(dates)]
            number = int(dates.view(np.int64) @ weights)
        yield number


@lru_cache(maxsize=16)
def _hash_weights(bits: int) -> IntArray:
    """A product with these, which wraps around, is a hash many times quicker than Python's."""
    return np.asarray(np.random.default_rng(bits).integers(-(2**63), 2**63, 2**bits) | 1)


def traded_days(series: Collection[PriceSeries]) -> tuple[DateArray, BoolArray]:
    """Every day from the first price to the last, and which series (rows) traded on each."""
    first = min(one.dates[0] for one in series)
    span = np.arange(first, max(one.dates[-1] for one in series) + 1)
    traded = np.zeros((len(series), len(span)), dtype=bool)
    for row, one in zip(traded, series, strict=True):
        row[one.dates.view(np.int64) - first.astype(np.int64)] = True
    return span, traded


def split_ratio(actions: Iterable[Action], since: date, until: date) -> float:
    """How many shares of the day `until` make one of the day `since`, whichever comes first."""
    return math.prod(one.split ** ((one.date <= until) - (one.date <= since)) for one in actions)


@dataclass(frozen=True, eq=False)
class Returns:
    """Daily log returns in fractions: `values` has shape (n_days, n_symbols), oldest first.

    The columns of the symbols in `absolute` hold changes in price instead.
    """

    symbols: tuple[str, ...]
    values: FloatArray
    absolute: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        values = frozen(np.array(self.values, np.float64, order="F", copy=_copy(self.values)))
        symbols = tuple(self.symbols)
        if values.ndim != 2 or not 0 < values.shape[1] == len(set(symbols)) == len(symbols):
            raise InvalidInputError("returns need one column for each distinct symbol")
        if np.count_nonzero(finite := np.isfinite(values)) < values.size:
            first = symbols[finite.all(axis=0).argmin()]
            raise InvalidInputError(f"the returns of {first} are not all finite")
        object.__setattr__(self, "symbols", symbols)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "absolute", frozenset(self.absolute).intersection(symbols))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, days: slice) -> "Returns":
        return Returns(self.symbols, self.values[days], self.absolute)

    def last(self, n_days: int | None) -> "Returns":
        """The newest `n_days`, or all of them for None."""
        return self if n_days is None or n_days >= len(self) else self[-n_days:]


def to_date(day: np.datetime64) -> date:
    return cast(date, day.item())
