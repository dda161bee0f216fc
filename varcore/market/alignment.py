"""Series put on one calendar."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.market.currencies import Conversion
from varcore.market.series import PriceSeries, Returns, to_date
from varcore.notices import Notice, listed
from varcore.numerics.arrays import BoolArray, DateArray, FloatArray, frozen
from varcore.spec.base import Calendar

# Longer than any regular market holiday. A price is carried no further than this, and a return
# that spans more is reported.
LONGEST_BREAK = np.timedelta64(14, "D")

# A run of this many returns of zero is taken for a halt.
_HALTED_DAYS = 10


@dataclass(frozen=True, eq=False)
class AlignedPrices:
    """Closes on one calendar: `closes` has shape (n_dates, n_symbols), symbols sorted.

    A series in absolute changes keeps its own points, and `point_rates` converts them day by day.
    Differences of its converted price would hold currency risk on each past day's notional.
    """

    symbols: tuple[str, ...]
    dates: DateArray
    closes: FloatArray
    dropped_days: int
    carried_prices: int
    notices: tuple[Notice, ...]
    absolute: frozenset[str] = frozenset()
    point_rates: Mapping[str, FloatArray] = field(default_factory=dict)

    @property
    def start(self) -> date:
        return to_date(self.dates[0])

    @property
    def as_of(self) -> date:
        return to_date(self.dates[-1])

    def returns(self) -> Returns:
        before, after = self.closes[:-1], self.closes[1:]
        if not self.absolute:
            return Returns(self.symbols, np.log(after / before))
        values = after - before
        relative = [symbol not in self.absolute for symbol in self.symbols]
        values[:, relative] = np.log(after[:, relative] / before[:, relative])
        return Returns(self.symbols, values, self.absolute)

    def pnl_by_symbol(
        self, exposures: Mapping[str, float], first: int, last: int
    ) -> dict[str, float]:
        """What exposures taken at the close of row `first` had made by that of row `last`."""
        before, after = self.closes[[first, last]]
        then, now = self.point_values(first), self.point_values(last)
        gains = {
            name: (end - start) * now[name] / then[name] if name in now else (end - start) / start
            for name, start, end in zip(self.symbols, before.tolist(), after.tolist(), strict=True)
        }
        return {name: exposure * gains[name] for name, exposure in exposures.items()}

    def pnl(self, exposures: Mapping[str, float], first: int, last: int) -> float:
        return math.fsum(self.pnl_by_symbol(exposures, first, last).values())

    def point_values(self, row: int = -1) -> dict[str, float]:
        """For each series in absolute changes, the money that one of its points is worth."""
        rates = self.point_rates
        return {name: float(rates[name][row]) if rates else 1.0 for name in self.absolute}

    def closes_on(self, row: int) -> dict[str, float]:
        """In the base currency."""
        closes = dict(zip(self.symbols, self.closes[row].tolist(), strict=True))
        return closes | {name: closes[name] * rate for name, rate in self.point_values(row).items()}

    def converted(self, conversions: Mapping[str, Conversion]) -> "AlignedPrices":
        """With a column for each conversion, of these series and exchange rates."""
        if not conversions:
            return self
        own = dict(zip(self.symbols, self.closes.T, strict=True))
        factors = own | {name: np.ones(len(self.dates)) for name in self.absolute}
        columns = {name: conversions[name].apply(factors) for name in sorted(conversions)}
        closes = [own[name] if name in self.absolute else one for name, one in columns.items()]
        return replace(
            self,
            symbols=tuple(columns),
            closes=frozen(np.array(closes).T),
            point_rates={name: columns[name] for name in self.absolute},
        )

    def last_closes(self) -> dict[str, float]:
        return self.closes_on(-1)


def trading_days(prices: Mapping[str, PriceSeries], calendar: Calendar = "common") -> DateArray:
    """The days of `calendar` on which every series has a price, its own or a carried one."""
    span, traded = _traded(prices)
    return span[_usable(span, traded, calendar)]


def align(
    prices: Mapping[str, PriceSeries],
    *,
    calendar: Calendar = "common",
    as_of: date | None = None,
    window: int | None = None,
    start: date | None = None,
    conversions: Mapping[str, Conversion] | None = None,
) -> AlignedPrices:
    """Put `prices` on one calendar, using nothing dated after `as_of`.

    `as_of` defaults to the last day on which every series has a price. The table reaches back
    `window` returns, and no further than `start`. With `conversions`, exchange rates are aligned
    like any other series, and the table has a column for each conversion instead.
    """
    symbols = tuple(sorted(prices))
    series = {symbol: prices[symbol] for symbol in symbols}
    span, traded = _traded(series)
    usable = _usable(span, traded, calendar)
    candidates = usable & (traded.all(axis=0) if as_of is None else span <= np.datetime64(as_of))
    if not candidates.any():
        raise _no_overlap(series, as_of)
    end = int(np.flatnonzero(candidates)[-1])
    notices = _as_of_notices(series, span, traded, end, as_of)

    kept = np.flatnonzero(usable[: end + 1])
    if window is not None:
        if len(kept) <= window:
            notices += _late_listing_notices(series)
        kept = kept[-window - 1 :]
    if start is not None:
        kept = kept[span[kept] >= min(np.datetime64(start), span[end])]
    dates = span[kept]
    closes = np.array(
        [one.closes[np.searchsorted(one.dates, dates, side="right") - 1] for one in series.values()]
    ).T

    inside = slice(kept[0], end + 1)
    dropped = traded[:, inside].any(axis=0) & ~usable[inside]
    carried = (~traded[:, kept]).sum(axis=1)
    if dropped.any():
        missing = _counts(symbols, (~traded[:, inside][:, dropped]).sum(axis=1).tolist())
        notices.append(
            Notice(
                "days_dropped",
                f"The {calendar} calendar drops {dropped.sum()} days on which some series traded"
                + (f"; prices are missing on them for {missing}." if missing else "."),
            )
        )
    if carried.any():
        message = f"Last prices were carried forward for {_counts(symbols, carried.tolist())}."
        notices.append(Notice("prices_carried", message))
    notices += _spacing_notices(dates) + _halt_notices(symbols, closes)
    return AlignedPrices(
        symbols=symbols,
        dates=frozen(dates),
        closes=frozen(closes),
        dropped_days=int(dropped.sum()),
        carried_prices=int(carried.sum()),
        notices=tuple(notices),
        absolute=frozenset(name for name, one in series.items() if one.changes == "absolute"),
    ).converted(conversions or {})


def _traded(prices: Mapping[str, PriceSeries]) -> tuple[DateArray, BoolArray]:
    """Every day from the first price to the last, and which series (rows) traded on each."""
    if not prices:
        raise InvalidInputError("at least one price series is needed")
    first = min(one.dates[0] for one in prices.values())
    span = np.arange(first, max(one.dates[-1] for one in prices.values()) + 1)
    traded = np.zeros((len(prices), len(span)), dtype=bool)
    for row, one in zip(traded, prices.values(), strict=True):
        row[(one.dates - first).view(np.int64)] = True
    return span, traded


def _usable(span: DateArray, traded: BoolArray, calendar: Calendar) -> BoolArray:
    if calendar == "common":
        return np.asarray(traded.all(axis=0))
    usable = np.asarray(np.is_busday(span) if calendar == "weekdays" else traded.any(axis=0))
    offsets, limit = np.arange(len(span)), LONGEST_BREAK.astype(int)
    for row in traded:
        last_traded = np.maximum.accumulate(np.where(row, offsets, -limit - 1))
        usable &= offsets - last_traded <= limit
    return usable


def _no_overlap(series: Mapping[str, PriceSeries], as_of: date | None) -> InsufficientHistoryError:
    ranges = listed(f"{symbol} from {one.first} to {one.last}" for symbol, one in series.items())
    until = f" up to {as_of}" if as_of else ""
    return InsufficientHistoryError(
        f"there is no day{until} on which every series has a price; the prices run {ranges}",
        found=0,
        needed=1,
    )


def _as_of_notices(
    series: Mapping[str, PriceSeries],
    span: DateArray,
    traded: BoolArray,
    end: int,
    as_of: date | None,
) -> list[Notice]:
    """Say why the table ends before the day asked for, or before the latest price."""
    wanted = span[-1] if as_of is None else np.datetime64(as_of)
    if wanted > span[-1] and np.busday_count(span[-1] + 1, wanted + 1):
        raise InvalidInputError(
            f"as_of is {wanted}, but the latest price of {listed(series)} is dated {span[-1]}; "
            f"add the newer prices, or leave as_of out"
        )
    if span[end] == wanted:
        return []
    later = traded[:, (span > span[end]) & (span <= wanted)]
    absent = np.asarray(~later[:, later.any(axis=0)].all(axis=1))
    if behind := [symbol for symbol, missing in zip(series, absent, strict=True) if missing]:
        message = (
            f"as_of is held back to {span[end]}: other series have prices after that day "
            f"that are missing for {listed(behind)}."
        )
        return [Notice("stale_series", message)]
    return [Notice("as_of_moved", f"{wanted} is not a trading day, so as_of is {span[end]}.")]


def _late_listing_notices(series: Mapping[str, PriceSeries]) -> list[Notice]:
    firsts = {symbol: one.first for symbol, one in series.items()}
    latest = max(firsts.values())
    if latest == min(firsts.values()):
        return []
    late = listed(symbol for symbol, first in firsts.items() if first == latest)
    return [Notice("late_series", f"The window is cut short by {late}, priced from {latest} on.")]


def _spacing_notices(dates: DateArray) -> list[Notice]:
    notices, steps = [], np.diff(dates)
    if (gaps := np.flatnonzero(steps > LONGEST_BREAK)).size:
        spans = listed(f"{dates[gap]} to {dates[gap + 1]}" for gap in gaps)
        message = f"The aligned prices have long gaps, each counted as one day's return: {spans}."
        notices.append(Notice("long_gap", message))
    if steps.size >= 10 and (usual := np.median(steps.astype(int))) >= 2:
        message = (
            f"The aligned prices are usually {usual:g} days apart, so a return, and with it VaR, "
            f"covers that long. If one series is priced less often than the rest, use the "
            f"calendar union."
        )
        notices.append(Notice("not_daily", message))
    return notices


def _halt_notices(symbols: tuple[str, ...], closes: FloatArray) -> list[Notice]:
    """Of the closes as stored: an exchange rate or the rest of a book would hide the halt."""
    still = np.flatnonzero((closes[-_HALTED_DAYS - 1 :] == closes[-1]).all(axis=0))
    if not (halted := [symbols[column] for column in still if np.ptp(closes[:, column])]):
        return []
    message = (
        f"The price of {listed(halted)} has not moved for {_HALTED_DAYS} days or more, so the "
        f"forecast may understate its risk."
    )
    return [Notice("flat_prices", message)]


def _counts(symbols: tuple[str, ...], counts: list[int]) -> str:
    return listed(f"{symbol} ({n})" for symbol, n in zip(symbols, counts, strict=True) if n)
