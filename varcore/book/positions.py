"""Positions, and the money that they put at risk."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from varcore.book.instruments.definitions import Instrument, Option
from varcore.errors import InvalidInputError
from varcore.market.series import PriceSeries, split_ratio
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray

# Symbol -> money; negative is short. For a series in absolute changes, money per point of price.
Exposures = Mapping[str, float]


@dataclass(frozen=True)
class Position:
    """Sized by exactly one of `value`, `quantity` and `weight`; negative is short.

    `multiplier` is the money that one contract makes on one point of price. `group` is a free tag,
    and `tags` are named ones, such as {"sector": "energy"}. Neither changes the risk.

    Without an `instrument`, it is a linear position in the series `symbol`. With one, `symbol` only
    names it, and `quantity` counts its contracts, face or notional.

    A `value_currency` says that `value` is in that currency, which the book must also hold as cash.
    """

    symbol: str
    value: float | None = None
    quantity: float | None = None
    weight: float | None = None
    multiplier: float | None = None
    group: str | None = None
    tags: Mapping[str, str] | None = field(default=None, hash=False)
    instrument: Instrument | None = None
    value_currency: str | None = None

    def __post_init__(self) -> None:
        if (self.value, self.quantity, self.weight).count(None) != 2:
            raise InvalidInputError(
                f"the position in {self.symbol} needs exactly one of value, quantity and weight"
            )
        if self.multiplier is not None and (self.quantity is None or not self.multiplier > 0):
            raise InvalidInputError(
                f"the multiplier of {self.symbol} must be positive and go with a quantity; a "
                f"value or a weight already includes it"
            )
        if self.instrument is None:
            return
        if self.quantity is None:
            raise InvalidInputError(
                f"the position in {self.symbol} is an instrument, whose value does not say how "
                f"much of it is held; give a quantity of contracts, face or notional"
            )
        if self.instrument.kind == "option" and self.multiplier is None:
            raise InvalidInputError(
                f"the option {self.symbol} needs a multiplier: the units of the underlying in one "
                f"contract, such as 100"
            )
        if self.instrument.kind == "bond" and self.multiplier not in (None, 1):
            raise InvalidInputError(
                f"the bond {self.symbol} takes no multiplier, since its price per 100 is allowed "
                f"for; give the whole face amount as its quantity"
            )

    def changed(self, **fields: Any) -> "Position":
        """A plain position, where `dataclasses.replace` would run a subclass's checks again."""
        return Position(**{name: getattr(self, name) for name in _FIELDS} | fields)

    def exposure(self, close: float, portfolio_value: float, point_value: float | None) -> float:
        """`point_value` is given for a series in absolute changes."""
        if self.quantity == 0:
            return 0.0
        if math.isnan(close) and (self.quantity is not None or point_value is not None):
            raise InvalidInputError(
                f"{self.symbol} has no price yet, so a quantity has no value; give a value, in a "
                f"series of log changes"
            )
        if self.quantity is not None:
            return self.quantity * (self.multiplier or 1) * (point_value or close)
        value = self.value if self.weight is None else self.weight * portfolio_value
        assert value is not None
        if point_value is None:
            return value
        if close <= 0:
            raise InvalidInputError(
                f"{self.symbol} closed at or below zero, so a value or a weight does not say how "
                f"much of it is held; give a quantity"
            )
        return value / close * point_value


_FIELDS = tuple(Position.__dataclass_fields__)


def net_exposures(
    positions: Iterable[Position],
    closes: Mapping[str, float],
    *,
    portfolio_value: float = 1.0,
    point_values: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Per symbol, sorted by symbol and summed exactly, so that order changes nothing.

    `point_values` has the series in absolute changes, each with the money that one point is worth:
    1 unless it is converted. Without it, these are market values.
    """
    absolute = point_values or {}
    netted: dict[str, float] = {}
    repeats, gross = defaultdict(list), 0.0
    for one in positions:
        symbol, amount = one.symbol, one.value
        if amount is None or symbol in absolute:
            priced = one.quantity is not None or symbol in absolute
            close = closes[symbol] if priced else math.nan
            amount = one.exposure(close, portfolio_value, absolute.get(symbol))
        if one.value_currency:
            amount *= closes[one.value_currency]
        if not math.isfinite(gross := gross + abs(amount)):
            raise InvalidInputError(f"the positions in {symbol} must come to a finite amount")
        if symbol in netted:
            repeats[symbol].append(amount)
        else:
            netted[symbol] = amount + 0.0
    for symbol, amounts in repeats.items():
        netted[symbol] = math.fsum([netted[symbol], *amounts])
    return {symbol: netted[symbol] for symbol in sorted(netted)}


def exposure_vector(exposures: Exposures, symbols: Sequence[str]) -> FloatArray:
    """`exposures` in the order of `symbols`, with zero for those not held."""
    amounts: Iterable[float] = exposures.values()
    if tuple(exposures) != symbols:
        if outside := sorted(exposures.keys() - set(symbols)):
            raise InvalidInputError(
                f"the model does not cover {listed(outside)}; its symbols are {listed(symbols)}"
            )
        amounts = [exposures.get(symbol, 0.0) for symbol in symbols]
    vector = np.fromiter(amounts, float, len(symbols))
    if not np.isfinite(vector).all():
        raise InvalidInputError("every exposure must be a finite number")
    return vector


def columns_of(exposures: Exposures, symbols: Sequence[str]) -> tuple[list[int], FloatArray]:
    """Where each of `exposures` lies among `symbols`, and its amount."""
    values = exposure_vector(exposures, symbols)
    places = {symbol: column for column, symbol in enumerate(symbols)}
    columns = [places[symbol] for symbol in exposures]
    return columns, values[columns]


def instruments_of(positions: Iterable[Position]) -> dict[str, Instrument]:
    """By symbol, each of which must mean one thing."""
    found: dict[str, Instrument | None] = {}
    for one in positions:
        if found.setdefault(one.symbol, one.instrument) != one.instrument:
            raise InvalidInputError(
                f"the symbol {one.symbol} stands for two different things in this book; give each "
                f"instrument a symbol of its own"
            )
    return {symbol: one for symbol, one in sorted(found.items()) if one}


def after_splits(
    positions: Iterable[Position],
    ratios: Mapping[str, float],
    counted_on: date,
    prices: Mapping[str, PriceSeries] | None = None,
) -> tuple[Position, ...]:
    """With each share of a series in `ratios` become that many, and each option on it likewise.

    Such an option keeps its strike, and notes that this is in the shares of `counted_on`. One that
    had expired by then was never in those shares, so given `prices` it counts from its expiry.
    """

    def adjusted(one: Position) -> Position:
        option = one.instrument if isinstance(one.instrument, Option) else None
        ratio = ratios.get(option.underlying if option else one.symbol, 1)
        since = counted_on
        if option and prices and option.terms_on in (None, option.expiry) and ratio != 1:
            since = min(option.expiry, counted_on)
            ratio *= split_ratio(prices[option.underlying].actions, since, counted_on)
        if one.quantity is None or ratio == 1:
            return one
        if option and option.terms_on is None:
            one = one.changed(instrument=option.model_copy(update={"terms_on": since}))
        return one.changed(quantity=ratio * (one.quantity or 0))

    return tuple(map(adjusted, positions))
