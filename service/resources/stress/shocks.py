"""The prices after a hand-set shock, alone or with what it implies for the other series."""

import math
from collections.abc import Mapping
from datetime import date
from functools import cached_property

from service.platform.errors import RequestError
from service.resources.portfolios.books import Book
from service.resources.stress.schemas import Moves, Shock
from varcore import PriceSeries, Returns
from varcore.book.instruments.catalog import curves_of, unlike
from varcore.book.instruments.definitions import MAX_RATE, Bond
from varcore.book.market_data import MarketData
from varcore.market.alignment import align
from varcore.market.panel import legs_of
from varcore.market.tenors import UNITS
from varcore.notices import Notice, listed, severity_of
from varcore.risk.propagation import WINDOW, expected_moves
from varcore.stress import shocked

# A log return: a price that rises a hundredfold.
_LARGEST_MOVE = math.log(100)


class Shocker:
    """`outside` has the series that a shock which propagates names, and the book lacks."""

    def __init__(
        self, book: Book, market: MarketData, outside: Mapping[str, PriceSeries], as_of: date
    ) -> None:
        self._book, self._market, self._as_of = book, market, as_of
        self._all = MarketData({**outside, **market.prices})
        self.before = {symbol: market.close(symbol, as_of) for symbol in market.prices}
        self.notices: list[Notice] = []
        # Such as a curve's node that was first quoted later.
        self._unborn = {
            symbol
            for symbol, one in self._all.prices.items()
            if one.first > as_of and not one.proxy
        }

    def after(self, shock: Shock) -> tuple[dict[str, float], Moves | None]:
        """The closes of the book's series, and the moves that were implied."""
        known = self._all.prices if shock.propagate else self._market.prices
        points, idle = dict(shock.points), {*shock.returns, *shock.points} - known.keys()
        for name, size in shock.curves.items():
            curve = self._market.definitions.curve(name)
            idle |= {name} if curve.symbols.isdisjoint(known) else set()
            for node in (curve.symbols & known.keys()) - self._unborn:
                points[node] = points.get(node, 0.0) + size / UNITS[curve.unit]
        named = sorted({*shock.returns, *points} & known.keys())
        before = {symbol: self._all.close(symbol, self._as_of) for symbol in named}
        after = shocked(before, shock.returns, points)
        self._check(before, after, shock)
        if idle:
            message = (
                f"The book does not depend on {listed(sorted(idle))}, so that shock does nothing."
            )
            self.notices.append(Notice("shock_unused", message))
        if not shock.propagate:
            self._note_unshocked(shock, after)
            return {symbol: after.get(symbol, close) for symbol, close in self.before.items()}, None
        implied = self._implied(before, after)
        rest = shocked(self.before, implied.returns, implied.points)
        return {symbol: after.get(symbol, close) for symbol, close in rest.items()}, implied

    def _check(self, before: Mapping[str, float], after: Mapping[str, float], shock: Shock) -> None:
        for symbol, close in after.items():
            if symbol in self._unborn:
                raise RequestError(f"{symbol} has no price up to {self._as_of}; leave it out")
            unit = self._yield_units.get(symbol)
            if unit and abs(points := shock.points.get(symbol, 0.0)) * UNITS[unit] >= MAX_RATE:
                meant = points * UNITS["bp"] / UNITS[unit]
                raise RequestError(
                    f"{points:g} points move {symbol} by {MAX_RATE:.0%} a year or more; its unit "
                    f'is "{unit}", so write {points:g} basis points as {meant:g}'
                )
            divides = any(symbol in one.over for one in self._market.conversions.values())
            positive = divides or shock.propagate
            if self._all.prices[symbol].changes == "log" and (
                close < 0 or (positive and not close)
            ):
                cure = "a fall to nothing cannot propagate" if not close and shock.propagate else ""
                raise RequestError(
                    f"the shock takes {symbol} from {before[symbol]:g} to {close:g}; "
                    f"{cure or 'returns are fractions, so a fall of 20% is -0.2'}"
                )

    @cached_property
    def _yield_units(self) -> dict[str, str]:
        """Of the nodes and the spreads that the book's instruments are priced on."""
        definitions, units = self._market.definitions, dict[str, str]()
        for one in unlike(self._book.instruments.values()):
            for curve in map(definitions.curve, curves_of(one, definitions)):
                units |= dict.fromkeys(curve.symbols, curve.unit)
            if isinstance(one, Bond) and one.spread_series and one.spread_unit:
                units[one.spread_series] = one.spread_unit
        return units

    @cached_property
    def _returns(self) -> Returns:
        """Of each series in its own units, so that one that is young has its say too."""
        prices = {name: one for name, one in self._all.prices.items() if name not in self._unborn}
        table = align(prices, calendar="book", as_of=self._as_of, window=WINDOW, exact=True)
        self.notices += (one for one in table.notices if one.code == "series_filled")
        return table.returns()

    def _implied(self, before: Mapping[str, float], after: Mapping[str, float]) -> Moves:
        absolute = self._returns.absolute
        given = {
            symbol: close - before[symbol]
            if symbol in absolute
            else math.log(close / before[symbol])
            for symbol, close in after.items()
        }
        moves = {s: m for s, m in expected_moves(self._returns, given).items() if s in self.before}
        if wild := [s for s, move in moves.items() if s not in absolute and move > _LARGEST_MOVE]:
            raise RequestError(
                f"the shock implies an absurd rise in {listed(wild)}; it is far beyond what the "
                f"shocked series have ever done, so shock each series yourself"
            )
        return Moves(
            returns={s: math.expm1(move) for s, move in moves.items() if s not in absolute},
            points={s: move for s, move in moves.items() if s in absolute},
        )

    @cached_property
    def _sizes(self) -> Mapping[str, float]:
        return self._book.sizes(self._market, self._as_of)

    def _note_unshocked(self, shock: Shock, moved: Mapping[str, float]) -> None:
        prices, conversions = self._market.prices, self._market.conversions
        rates = {
            leg for one in conversions.values() for leg in one.times + one.over
        } - conversions.keys()
        # A shock to exchange rates alone is meant to leave local prices where they are.
        of_rates = moved.keys() <= rates

        def stands_still(column: str) -> bool:
            legs = legs_of(column, prices, conversions)
            if legs and rates and of_rates:
                legs += conversions[column].times + conversions[column].over
            return bool(legs) and moved.keys().isdisjoint(legs)

        still = {
            column: size for column, size in self._sizes.items() if size and stands_still(column)
        }
        if not still:
            return
        share = math.fsum(still.values()) / math.fsum(self._sizes.values())
        names = listed(sorted(still, key=lambda column: -still[column]), limit=5)
        which = f"the shock {shock.name}" if shock.name else "a shock"
        message = (
            f"Under {which}, {100 * share:.3g}% of the book by gross exposure stands still: "
            f'{names}. Send "propagate": true to move it by what the shock implies.'
        )
        self.notices.append(Notice("unshocked_series", message, severity_of(share)))
