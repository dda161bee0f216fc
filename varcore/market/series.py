"""Price series and tables of returns."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, cast

import numpy as np

from varcore.errors import InvalidInputError
from varcore.numerics.arrays import DateArray, FloatArray, frozen

Changes = Literal["log", "absolute"]


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """Closes on strictly increasing dates. They are positive unless `changes` is absolute."""

    dates: DateArray
    closes: FloatArray
    changes: Changes = "log"

    def __post_init__(self) -> None:
        dates = frozen(np.array(self.dates, dtype="datetime64[D]"))
        closes = frozen(np.array(self.closes, dtype=np.float64))
        if dates.ndim != 1 or dates.shape != closes.shape or not dates.size:
            raise InvalidInputError("a price series needs one close per date, and at least one")
        if np.isnat(dates).any() or (dates[1:] <= dates[:-1]).any():
            raise InvalidInputError("the dates of a price series must be strictly increasing")
        if (bad := ~(np.isfinite(closes) & ((closes > 0) | (self.changes == "absolute")))).any():
            raise InvalidInputError(
                f"the close on {dates[bad][0]} is {closes[bad][0]:g}; a price must be positive "
                f"and finite, or only finite if its series uses absolute changes"
            )
        object.__setattr__(self, "dates", dates)
        object.__setattr__(self, "closes", closes)

    @property
    def first(self) -> date:
        return to_date(self.dates[0])

    @property
    def last(self) -> date:
        return to_date(self.dates[-1])


@dataclass(frozen=True, eq=False)
class Returns:
    """Daily log returns in fractions: `values` has shape (n_days, n_symbols), oldest first.

    The columns of the symbols in `absolute` hold changes in price instead.
    """

    symbols: tuple[str, ...]
    values: FloatArray
    absolute: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        values = frozen(np.array(self.values, dtype=np.float64, order="F"))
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
