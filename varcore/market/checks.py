"""What is wrong with a table of prices, whichever calendar it is on."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import numpy as np

from varcore.errors import InvalidInputError
from varcore.market.jumps import ADVICE, Jump, find_jumps
from varcore.market.series import HALTED_DAYS, LONGEST_BREAK, PriceSeries, Proxy
from varcore.market.table import SeriesCoverage
from varcore.notices import Notice, Severity, listed
from varcore.numerics.arrays import DateArray, FloatArray
from varcore.spec.base import Calendar

# A price that is more weekdays late than this is not waiting out a holiday.
LATE_DAYS = 5
# A jump within this many days still weighs on volatility.
_RECENT_DAYS = 250

GradedJumps = tuple[tuple[Jump, Severity], ...]


def wanted_day(symbols: Iterable[str], latest: np.datetime64, as_of: date | None) -> np.datetime64:
    """`as_of`, which may lie beyond the `latest` price only by a weekend."""
    wanted = latest if as_of is None else np.datetime64(as_of)
    if wanted > latest and np.busday_count(latest + 1, wanted + 1):
        raise InvalidInputError(
            f"as_of is {wanted}, but the latest price of {listed(symbols)} is dated {latest}; "
            f"add the newer prices, or leave as_of out"
        )
    return wanted


def spacing_notices(dates: DateArray) -> list[Notice]:
    notices, steps = [], np.diff(dates)
    if (gaps := np.flatnonzero(steps > LONGEST_BREAK)).size:
        spans = listed(f"{dates[gap]} to {dates[gap + 1]}" for gap in gaps)
        message = f"The aligned prices have long gaps, each counted as one day's return: {spans}."
        notices.append(Notice("long_gap", message))
    if steps.size >= 10 and (usual := np.median(steps.astype(int))) >= 2:
        message = (
            f"The aligned prices are usually {usual:g} days apart, so a return, and with it VaR, "
            f"covers that long. Use the calendar book, with a daily series as proxy if the book "
            f"holds none."
        )
        notices.append(Notice("not_daily", message))
    return notices


def filled_notice(coverage: Sequence[SeriesCoverage], shares: Mapping[str, float]) -> Notice:
    """`shares` are the parts of a book's history that each series' missing days make up."""
    share = min(sum(shares.values()), 1.0)  # A price and its exchange rate may lack the same days.
    worst = sorted(coverage, key=lambda one: -shares.get(one.symbol, 0))
    names = listed((f"{one.symbol} on {one.filled}" for one in worst), limit=5)
    part = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    message = (
        f"Of the window's {worst[0].observed + worst[0].filled} days, a price is missing for "
        f"{names}. The scenarios estimate those moves, which are {part} of the book's history. See "
        f"coverage."
    )
    severity: Severity = "info" if share < 0.1 else "warning" if share < 0.7 else "critical"
    return Notice("series_filled", message, severity)


def halt_notices(symbols: tuple[str, ...], closes: FloatArray) -> list[Notice]:
    """Of the closes as stored: an exchange rate or the rest of a book would hide the halt."""
    still = np.flatnonzero((closes[-HALTED_DAYS - 1 :] == closes[-1]).all(axis=0))
    if not (halted := [symbols[column] for column in still if np.ptp(closes[:, column])]):
        return []
    message = (
        f"The price of {listed(halted)} has not moved for {HALTED_DAYS} days or more, so the "
        f"forecast may understate its risk."
    )
    return [Notice("flat_prices", message, symbols=halted)]


def jump_notices(prices: Mapping[str, PriceSeries], dates: DateArray) -> list[Notice]:
    """Of the moves between the first and the last of `dates` that no action explains."""
    jumps = {symbol: graded_jumps(one, dates) for symbol, one in prices.items() if one.has_jumps}
    for symbol, one in prices.items():
        if one.proxy and one.proxy.series.has_jumps:
            jumps[symbol] = _borrowed_jumps(one, one.proxy, dates) + jumps.get(symbol, ())
    return notices_of_jumps(jumps)


def _borrowed_jumps(series: PriceSeries, proxy: Proxy, dates: DateArray) -> GradedJumps:
    """The proxy's jumps on days that are filled from it."""
    filled = np.setdiff1d(dates, series.dates) if series.listed else dates
    return tuple(
        (jump._replace(fact=f"is filled from {proxy.symbol}, which {jump.fact}"), severity)
        for jump, severity in graded_jumps(proxy.series, dates)
        if proxy.series.dates[jump.row] in filled
    )


def graded_jumps(series: PriceSeries, dates: DateArray) -> GradedJumps:
    recent = dates[max(len(dates) - _RECENT_DAYS, 0)]
    first, stop = series.dates.searchsorted(dates[[0, -1]], side="right")
    own = slice(max(int(first) - 1, 0), stop if series.listed else 0)
    found = find_jumps(series.dates[own], series.adjusted[own], series.changes == "absolute")
    jumps = (jump._replace(row=jump.row + own.start) for jump in found)
    return tuple(
        (jump, "critical" if series.dates[jump.row] >= recent else "warning") for jump in jumps
    )


def notices_of_jumps(jumps: Mapping[str, GradedJumps]) -> list[Notice]:
    found: dict[tuple[str, Severity], dict[str, str]] = defaultdict(dict)
    for symbol, own in jumps.items():
        for jump, severity in own:
            found[jump.code, severity][symbol] = f"{symbol} {jump.fact}"
    return [
        Notice(code, f"{listed(facts.values(), limit=5)}. {ADVICE[code]}", severity, facts)
        for (code, severity), facts in found.items()
    ]


def blame(prices: Mapping[str, PriceSeries], calendar: Calendar) -> str:
    """The end of a message on too little history: which series cut it short, and the cure."""
    counts = {symbol: len(one.dates) for symbol, one in prices.items()}
    short = [
        name
        for name in sorted(counts, key=counts.__getitem__)
        if 2 * counts[name] < max(counts.values())
    ]
    if calendar != "book" and not short:
        return ""
    names = listed(
        (f"{one} ({counts[one]} prices from {prices[one].first})" for one in short), limit=5
    )
    cause = f". The history is cut short by {names}" if short else ""
    if calendar == "book":
        return f"{cause}. A proxy, set with PATCH /v1/series/{{symbol}}, fills earlier days"
    return f"{cause}; under the calendar book, which the spec default has, it would not be"
