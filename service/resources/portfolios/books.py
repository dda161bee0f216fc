"""Positions as a whole, posted with a request or taken from a stored portfolio."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

from pydantic import TypeAdapter

from varcore import Position, net_exposures
from varcore.errors import InvalidInputError
from varcore.notices import Notice, listed

_POSITIONS = TypeAdapter(tuple[Position, ...])


def position_documents(positions: tuple[Position, ...]) -> list[dict[str, Any]]:
    return list(_POSITIONS.dump_python(positions, exclude_none=True))


@dataclass(frozen=True)
class Book:
    """`portfolio_value` is what weights are shares of: 1 unless given."""

    positions: tuple[Position, ...]
    portfolio_value: float | None = None
    currency: str | None = None

    @staticmethod
    def of(
        positions: Iterable[Mapping[str, Any]],
        portfolio_value: float | None = None,
        currency: str | None = None,
    ) -> "Book":
        return Book(tuple(Position(**one) for one in positions), portfolio_value, currency)

    @cached_property
    def symbols(self) -> frozenset[str]:
        return frozenset([position.symbol for position in self.positions])

    @property
    def weight_scale(self) -> float:
        return self.portfolio_value or 1.0

    @property
    def in_money(self) -> bool:
        return any(position.weight is None for position in self.positions)

    @property
    def notices(self) -> tuple[Notice, ...]:
        weighted = {position.weight is not None for position in self.positions}
        if weighted == {False} and self.portfolio_value is not None:
            message = "No position is a weight, so portfolio_value scales nothing."
            return (Notice("portfolio_value_unused", message),)
        if len(weighted) == 1 or self.portfolio_value is not None:
            return ()
        message = (
            "Weights stand beside values or quantities with no portfolio_value, so a weight of 1 "
            "counts as one unit of money."
        )
        return (Notice("unscaled_weights", message),)

    def exposures(
        self, closes: Mapping[str, float], point_values: Mapping[str, float] | None = None
    ) -> dict[str, float]:
        """Without `point_values`, these are market values."""
        return net_exposures(
            self.positions, closes, portfolio_value=self.weight_scale, point_values=point_values
        )

    def completed(
        self, trades: Sequence[Position]
    ) -> tuple[tuple[Position, ...], tuple[Notice, ...]]:
        """`trades`, each with the multiplier of the contracts held if it gives none itself."""
        bare = {one.symbol for one in trades if one.quantity is not None and not one.multiplier}
        held: dict[str, set[float]] = defaultdict(set)
        for one in self.positions if bare else ():
            if one.symbol in bare and one.quantity is not None:
                held[one.symbol].add(one.multiplier or 1)
        if several := sorted(symbol for symbol, sizes in held.items() if len(sizes) > 1):
            raise InvalidInputError(
                f"{listed(several)} is held with several multipliers; give the trade its own"
            )
        taken = {symbol: size for symbol, [size] in held.items() if size != 1}
        if not taken:
            return tuple(trades), ()
        sizes = listed(f"{symbol} x {size:g}" for symbol, size in sorted(taken.items()))
        message = f"Trades with no multiplier take that of the position held: {sizes}."
        return tuple(
            replace(one, multiplier=one.multiplier or taken.get(one.symbol))
            if one.quantity is not None
            else one
            for one in trades
        ), (Notice("multiplier_inherited", message),)

    def holds_as(self, other: "Book") -> bool:
        """Whether the positions are the same, whatever their order and groups."""
        return self is other or self._holdings == other._holdings

    @cached_property
    def _holdings(self) -> Counter[tuple[object, ...]]:
        return Counter(
            (
                one.symbol,
                one.value,
                one.quantity,
                one.multiplier,
                (one.weight or 0) * self.weight_scale,
            )
            for one in self.positions
        )

    def after(self, trades: Iterable[Position]) -> "Book":
        return replace(self, positions=(*self.positions, *trades))

    def without(self, symbol: str | None) -> "Book":
        if symbol not in self.symbols:
            return self
        return replace(self, positions=tuple(p for p in self.positions if p.symbol != symbol))

    def value(self, exposures: Mapping[str, float]) -> float:
        """What the weights were scaled by, or else the net value."""
        if not self.in_money:
            return self.weight_scale
        return self.portfolio_value or math.fsum(exposures.values())

    def to_dict(self) -> dict[str, Any]:
        """The arguments of `of`."""
        return {
            "positions": position_documents(self.positions),
            "portfolio_value": self.portfolio_value,
            "currency": self.currency,
        }


@dataclass(frozen=True)
class Timeline:
    """Books, each held from its date on. The dates ascend; of equal ones the last holds."""

    dates: Sequence[date]
    books: Sequence[Book]
    version_ids: Sequence[int] = ()

    @staticmethod
    def from_documents(documents: Sequence[Mapping[str, Any]]) -> "Timeline":
        dates = [date.fromisoformat(one["from"]) for one in documents]
        return Timeline(dates, [Book.of(**one["book"]) for one in documents])

    def to_documents(self) -> list[dict[str, Any]]:
        pairs = zip(self.dates, self.books, strict=True)
        return [{"from": day.isoformat(), "book": book.to_dict()} for day, book in pairs]

    @property
    def symbols(self) -> frozenset[str]:
        return frozenset[str]().union(*(book.symbols for book in self.books))

    def on(self, day: date) -> Book:
        """The book held at the close of `day`; before any was held, the first."""
        return self.books[bisect_right(self.dates, max(day, self.dates[0])) - 1]
