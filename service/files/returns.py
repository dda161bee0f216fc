"""Uploaded returns as the prices that are stored."""

import numpy as np

from service.files.errors import FileError
from service.files.options import LARGEST_PRICE, SMALLEST_PRICE
from service.files.results import ReturnSeries
from varcore import PriceSeries
from varcore.notices import Notice
from varcore.numerics.arrays import DateArray, FloatArray

INDEX_BASE = 100.0
# Chaining the same returns again differs from the stored prices by rounding alone.
_ROUNDING = 1e-11


def no_returns_for(symbol: str) -> FileError:
    return FileError(
        f"{symbol} moves in absolute changes, which returns cannot give; upload its prices"
    )


def prices_from_returns(
    symbol: str, returns: ReturnSeries, stored: PriceSeries | None
) -> tuple[PriceSeries, tuple[Notice, ...]]:
    """The prices to store so that the series has `returns` and keeps its other returns."""
    if stored is not None and stored.changes == "absolute":
        raise no_returns_for(symbol)
    eve = np.busday_offset(returns.dates[0] - 1, 0, roll="backward")
    dates = np.append(eve, returns.dates)
    growth = np.append(0.0, np.cumsum(returns.log_returns))
    if stored is None:
        message = f"{symbol} is stored as an index of its returns, {INDEX_BASE:g} on {eve}."
        index = PriceSeries(dates, _levels(symbol, dates, growth, INDEX_BASE))
        return index, (Notice("returns_indexed", message),)

    notices = []
    if earlier := int(np.searchsorted(stored.dates, returns.dates[0])):
        anchor = stored.dates[earlier - 1]
        dates = returns.dates
        closes = _levels(symbol, dates, growth[1:], stored.closes[earlier - 1])
        if anchor < eve:
            message = (
                f"{symbol}: the return of {dates[0]} is chained onto the price of {anchor}. "
                f"If the market traded in between, those moves are missing: upload them too."
            )
            notices.append(Notice("returns_seam", message))
    else:
        meeting = int(np.searchsorted(dates, stored.dates[0], side="right")) - 1
        closes = _levels(symbol, dates, growth - growth[meeting], stored.closes[0])
        if dates[meeting] != stored.dates[0]:
            message = (
                f"{symbol}: no return is given for {stored.dates[0]}, the first stored day, so "
                f"it shows no move from {dates[meeting]}. Upload the returns up to that day."
            )
            notices.append(Notice("returns_seam", message))
    prices, carried = _with_other_days(symbol, dates, closes, stored)
    return prices, (*notices, *carried)


def _levels(
    symbol: str, dates: DateArray, growth: FloatArray, base: FloatArray | float
) -> FloatArray:
    with np.errstate(over="ignore", under="ignore"):
        closes: FloatArray = base * np.exp(growth)
    if (bad := ~((closes >= SMALLEST_PRICE) & (closes <= LARGEST_PRICE))).any():
        raise FileError(
            f"the returns of {symbol} compound to a price of {closes[bad][0]:g} on "
            f"{dates[bad][0]}; if they are in percent, add ?returns_unit=percent"
        )
    return closes


def _with_other_days(
    symbol: str, dates: DateArray, closes: FloatArray, stored: PriceSeries
) -> tuple[PriceSeries, list[Notice]]:
    """Move the stored days that the upload lacks with the chain, to keep their returns."""
    before = stored.closes[np.maximum(np.searchsorted(stored.dates, dates, side="right") - 1, 0)]
    closes = np.where(np.abs(closes / before - 1) < _ROUNDING, before, closes)
    others = (stored.dates > dates[0]) & ~np.isin(stored.dates, dates)
    shift = np.log(closes / before)[np.searchsorted(dates, stored.dates[others]) - 1]
    notices = []
    skipped = stored.dates[others & (stored.dates < dates[-1])]
    if skipped.size:
        message = (
            f"{symbol}: the file has no return for {skipped.size} stored days, the first "
            f"{skipped[0]}. They keep their own returns, so the move into the day after each "
            f"differs from the file's. Upload a return for every day."
        )
        notices.append(Notice("returns_seam", message))
    if (moved := shift != 0).any():
        days = stored.dates[others][moved]
        rescaled = _levels(symbol, days, shift[moved], stored.closes[others][moved])
        dates, closes = np.append(dates, days), np.append(closes, rescaled)
        message = (
            f"{symbol}: {days.size} stored prices from {days[0]} on are rescaled to follow the "
            f"uploaded returns; their own returns stay as they were."
        )
        notices.append(Notice("prices_rescaled", message))
    order = np.argsort(dates)
    return PriceSeries(dates[order], closes[order]), notices
