"""Positions as a whole, posted with a request or taken from a stored portfolio."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from functools import cached_property
from operator import attrgetter
from typing import Any

from pydantic import InstanceOf, TypeAdapter

from service.resources.portfolios.columns import FromColumns, column
from varcore import Position, PriceSeries, net_exposures
from varcore.backtesting.history import BookOn
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Instrument, parse_instrument
from varcore.book.market_data import MarketData, optional_factors
from varcore.book.positions import after_splits, instruments_of
from varcore.book.sizes import gross_sizes
from varcore.errors import InvalidInputError
from varcore.notices import Notice, listed

_POSITIONS = TypeAdapter(tuple[Position, ...])
_NO_DEFINITIONS = Definitions()
_BYTES_PER_POSITION = 800
# All that a position holds: not its labels, nor its weight, which has to be scaled first.
_held = attrgetter(
    *(one.name for one in fields(Position) if one.name not in ("group", "tags", "weight"))
)


def position_documents(positions: Sequence[Position]) -> list[dict[str, Any]]:
    return list(_POSITIONS.dump_python(tuple(positions), mode="json", exclude_none=True))


def position_of(document: Mapping[str, Any]) -> Position:
    if terms := document.get("instrument"):
        return Position(**{**document, "instrument": parse_instrument(terms)})
    return Position(**document)


def same_contract(sent: Instrument | None, held: Instrument) -> bool:
    """Whatever their quotes say. A trade that sends no terms means those held."""
    quotes = {"price", "volatility", "spread", "fixing", "quoted_on", "terms_on"}
    return sent is None or sent.model_dump(exclude=quotes) == held.model_dump(exclude=quotes)


@dataclass(frozen=True)
class Book:
    """`portfolio_value` is what weights are shares of: 1 unless given.

    Quantities are in the shares of the day `counted_on`, or else of the day that they are valued.
    `needs` are the risk factors of its instruments, once it is resolved under `definitions`.
    """

    positions: Sequence[Position]
    portfolio_value: float | None = None
    currency: str | None = None
    counted_on: date | None = None
    needs: frozenset[str] = frozenset()
    definitions: InstanceOf[Definitions] = _NO_DEFINITIONS

    @staticmethod
    def of(
        positions: Iterable[Mapping[str, Any]],
        portfolio_value: float | None = None,
        currency: str | None = None,
        counted_on: date | None = None,
    ) -> "Book":
        return Book(tuple(map(position_of, positions)), portfolio_value, currency, counted_on)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.positions, self.portfolio_value, self.currency, self.counted_on))

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_POSITION * len(self.positions)

    @cached_property
    def symbols(self) -> frozenset[str]:
        """What it holds."""
        return frozenset(column(self.positions, "symbol"))

    @cached_property
    def factors(self) -> frozenset[str]:
        """What must be modelled for it: series, and the codes of currencies."""
        return (
            self.needs | (self.symbols - self.instruments.keys())
            if self.instruments
            else self.symbols
        )

    @cached_property
    def instruments(self) -> Mapping[str, Instrument]:
        return instruments_of(self.positions) if any(column(self.positions, "instrument")) else {}

    @cached_property
    def nodes(self) -> frozenset[str]:
        """The factors that set no calendar, since others carry their curve."""
        if not self.instruments:
            return frozenset()
        return optional_factors(self.instruments.values(), self.definitions) - self.symbols

    @cached_property
    def idle(self) -> frozenset[str]:
        """The symbols of which nothing is held."""
        if (values := self._plain_values) and all(values):
            return frozenset()
        doubtful = {p.symbol for p in self.positions if not (p.value or p.quantity or p.weight)}
        if len(self.symbols) == len(self.positions):
            return frozenset(doubtful)
        lines = Counter(column(self.positions, "symbol"))
        doubtful |= {symbol for symbol, count in lines.items() if count > 1}
        sizes: dict[tuple[str, bool, str | None], list[float]] = defaultdict(list)
        for one in [one for one in self.positions if one.symbol in doubtful]:
            amount = (one.quantity or 0) * (one.multiplier or 1) + (one.value or 0)
            sizes[one.symbol, one.quantity is None, one.value_currency].append(
                amount + (one.weight or 0) * self.weight_scale
            )
        return frozenset(doubtful - {key[0] for key, own in sizes.items() if math.fsum(own)})

    @property
    def _plain_values(self) -> Sequence[float] | None:
        """Where it was sent as one value for each symbol, and so has nothing to price or to net."""
        if isinstance(self.positions, FromColumns) and len(self.symbols) == len(self.positions):
            return self.positions.columns.get("value")
        return None

    def sizes(self, market: MarketData, day: date) -> dict[str, float]:
        return gross_sizes(self.positions, self.weight_scale, market, day)

    def valued_on(self, prices: Mapping[str, PriceSeries], day: date) -> "Book":
        """With its quantities in the shares that the closes of `day` price."""
        if (since := self.counted_on) is None:
            return self
        split = {symbol: one for symbol, one in prices.items() if one.actions}
        ratios = {symbol: one.split_between(since, day) for symbol, one in split.items()}
        return self.after_splits(ratios, split)

    def after_splits(
        self, ratios: Mapping[str, float], prices: Mapping[str, PriceSeries] | None = None
    ) -> "Book":
        """It must have the terms of its options, or they would not follow their underlyings."""
        if self.counted_on is None or set(ratios.values()) <= {1}:
            return self
        positions = after_splits(self.positions, ratios, self.counted_on, prices)
        return replace(self, positions=positions, counted_on=None)

    @property
    def weight_scale(self) -> float:
        return self.portfolio_value or 1.0

    @cached_property
    def _weight_count(self) -> int:
        return sum(weight is not None for weight in column(self.positions, "weight"))

    @property
    def has_weights(self) -> bool:
        return self._weight_count > 0

    @property
    def in_money(self) -> bool:
        return self._weight_count < len(self.positions)

    @property
    def notices(self) -> tuple[Notice, ...]:
        if self.portfolio_value is not None and self.in_money and not self.has_weights:
            message = "No position is a weight, so portfolio_value scales nothing."
            return (Notice("portfolio_value_unused", message),)
        if self.portfolio_value is not None or not (self.has_weights and self.in_money):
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
        if (values := self._plain_values) and not point_values:
            sent = dict(zip(column(self.positions, "symbol"), values, strict=True))
            return {symbol: sent[symbol] + 0.0 for symbol in sorted(sent)}
        return net_exposures(
            self.positions, closes, portfolio_value=self.weight_scale, point_values=point_values
        )

    def completed(
        self, trades: Sequence[Position]
    ) -> tuple[tuple[Position, ...], tuple[Notice, ...]]:
        """`trades`, each with the terms and multiplier of the contracts held if it gives none."""
        if not trades:
            return (), ()
        if defined := self.instruments:
            multipliers = {one.symbol: one.multiplier for one in self.positions}
            trades = [
                one.changed(
                    instrument=defined[one.symbol],
                    multiplier=one.multiplier or multipliers[one.symbol],
                )
                if one.symbol in defined and same_contract(one.instrument, defined[one.symbol])
                else one
                for one in trades
            ]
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
            one.changed(multiplier=one.multiplier or taken.get(one.symbol))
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
            (_held(one), (one.weight or 0) * self.weight_scale) for one in self.positions
        )

    def after(self, trades: Iterable[Position]) -> "Book":
        return replace(self, positions=(*self.positions, *trades))

    def without(self, symbols: Collection[str | None]) -> "Book":
        if self.symbols.isdisjoint(symbols):
            return self
        return replace(self, positions=tuple(p for p in self.positions if p.symbol not in symbols))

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

    @staticmethod
    def from_documents(documents: Sequence[Mapping[str, Any]]) -> "Timeline":
        dates = [date.fromisoformat(one["from"]) for one in documents]
        counted = [one.get("counted_on") for one in documents]
        books = [
            Book.of(**one["book"], counted_on=date.fromisoformat(day) if day else None)
            for one, day in zip(documents, counted, strict=True)
        ]
        return Timeline(dates, books)

    def to_documents(self) -> list[dict[str, Any]]:
        pairs = zip(self.dates, self.books, strict=True)
        return [
            {
                "from": str(day),
                "book": book.to_dict(),
                "counted_on": book.counted_on and str(book.counted_on),
            }
            for day, book in pairs
        ]

    @property
    def symbols(self) -> frozenset[str]:
        return frozenset[str]().union(*(book.symbols for book in self.books))

    def during(self, first: date, until: date, prices: Mapping[str, PriceSeries]) -> BookOn:
        """The positions from `first` to before `until`; on other days, those of the nearer end."""
        split = {symbol: one for symbol, one in prices.items() if one.actions}
        last = max(until - timedelta(days=1), first)

        def book_on(day: date) -> tuple[Sequence[Position], float]:
            book = self.on(min(max(day, first), last))
            return (book.valued_on(split, day) if split else book).positions, book.weight_scale

        return book_on

    def on(self, day: date) -> Book:
        """The book held at the close of `day`; before any was held, the first."""
        return self.books[bisect_right(self.dates, max(day, self.dates[0])) - 1]
