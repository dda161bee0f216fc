"""One day's closes under a header that comes back every day.

The full reader works column by column, which is slow for a single wide row. So it reads the header
once, over made-up closes in the same cells, and a row of plain numbers is then taken the same way.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import lru_cache
from itertools import compress

import numpy as np

from service.files import prices
from service.files.errors import FileError
from service.files.options import Limits, PriceOptions
from service.files.results import PriceFile
from varcore import PriceSeries
from varcore.numerics.arrays import frozen

_FEED = re.compile(
    rb"([\w.,^=/ -]{100,200000})\r?\n(20\d\d-\d\d-\d\d)((?:,(?:\d{1,7}(?:\.\d{1,20})?)?)++)\r?\n?"
)
# A point that cannot be a mark of thousands.
_DECIMAL = re.compile(rb"\.(?!\d{3}(?!\d))")


def read(
    content: bytes, options: PriceOptions, limits: Limits, absolute: Callable[[str], bool]
) -> PriceFile | None:
    """None unless the full reader is sure to find the same."""
    plain = not options.model_dump(include=set(PriceOptions.model_fields), exclude_defaults=True)
    if not (plain and (found := _FEED.fullmatch(content)) and _DECIMAL.search(found[3])):
        return None
    header, cells = found[1], found[3].split(b",")[1:]
    try:
        days = frozen(np.array([date.fromisoformat(found[2].decode())], dtype="datetime64[D]"))
    except ValueError:
        return None
    closes = np.array([float(cell or "nan") for cell in cells])
    filled = tuple(map(bool, cells))
    if (closes < 1e-6).any() or (layout := _layout(header, filled, limits)) is None:
        return None
    series = {
        symbol: PriceSeries.trusted(days, close, "absolute" if absolute(symbol) else "log")
        for symbol, close in zip(layout.series, frozen(closes[np.array(filled), None]), strict=True)
    }
    return replace(layout, series=series)


@lru_cache(maxsize=8)
def _layout(header: bytes, filled: tuple[bool, ...], limits: Limits) -> PriceFile | None:
    """If every cell that is `filled` is the close of the series that heads its column."""
    row = "".join(f",{100 + place}.25" if there else "," for place, there in enumerate(filled))
    try:
        file = prices.read(header + f"\n2020-01-17{row}".encode(), PriceOptions(), limits, _never)
    except FileError:
        return None
    labels = list(compress(header.decode().split(",")[1:], filled))
    return file if list(file.series) == labels and not file.currencies else None


def _never(_: str) -> bool:
    return False
