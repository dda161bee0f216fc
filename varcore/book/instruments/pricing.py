"""Instruments as of one day, ready to be revalued under any scenarios."""

import datetime
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import assert_never

import numpy as np

from varcore.book.instruments.bonds import resolve_bond
from varcore.book.instruments.catalog import Definitions, curves_of
from varcore.book.instruments.definitions import Bond, FxForward, Instrument, Option, Swap
from varcore.book.instruments.forwards import resolve_forward
from varcore.book.instruments.market import Market, Table, naming
from varcore.book.instruments.occ import is_read_from
from varcore.book.instruments.options import STRAIGHT, Course, Options, in_shares_of
from varcore.book.instruments.payments import Payments
from varcore.book.instruments.resolved import Figures, Resolved
from varcore.book.instruments.swaps import resolve_swap
from varcore.book.instruments.volatility import draw_noise
from varcore.errors import InvalidInputError
from varcore.market.series import PriceSeries
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray, IntArray, frozen

# The scenarios are taken in as many parts as keep the table this small.
_TABLE_BYTES = 32 * 2**20
_MOST_SCENARIOS = 8192
_LONGEST_YEARS = 100
_BYTES_PER_INSTRUMENT = 2000

_EXPIRED = Notice(
    "position_expired",
    "{names} expired or matured before this day, and so has neither value nor risk. Replace it "
    "with whatever it delivered.",
    "warning",
)
_SETTLED = Notice(
    "position_expired",
    "{names} expires or matures on this day, and has no more risk. An option is worth its "
    "intrinsic value; any other payment of this day is taken as made. Hold whatever it delivers.",
    "warning",
)
_SPLIT = Notice(
    "option_adjusted",
    "The underlying of {names} has split, so the strike is divided by the split's ratio. A stored "
    "quantity is multiplied by it.",
    "info",
)
_FROM_SYMBOL = Notice(
    "option_terms_assumed",
    "The terms of {names} are read from the OCC symbol. Assumed: 100 units a contract unless a "
    "multiplier is given, no dividends, and American exercise except on the usual indices.",
    "info",
)


def price(
    instruments: Sequence[Instrument],
    definitions: Definitions,
    as_of: datetime.date,
    levels: Mapping[str, float],
    *,
    names: Sequence[str] | None = None,
    history: Mapping[str, PriceSeries] | None = None,
) -> "PricedInstruments":
    """Price one unit of each: of the underlying, of face, of notional or of the currency bought.

    `levels` has each series' close in its own units, and each currency's price in any one currency.
    A node that it lacks is left out of its curve. `names` are for errors and notices.

    `history` has the series in the same units. It serves an earlier quote or fixing, and an
    underlying's realised volatility. Only a `quoted_on` can lead to a close after `as_of`.
    """
    names = names or [f"the {one.kind} that ends on {one.ends}" for one in instruments]
    return PricedInstruments(instruments, names, Market(definitions, as_of, levels, history or {}))


class PricedInstruments:
    """Values are for one unit, in each instrument's own currency. Nothing here changes."""

    def __init__(
        self, instruments: Sequence[Instrument], names: Sequence[str], market: Market
    ) -> None:
        # A swap that ends within a horizon earns the curve's rate up to the end of that.
        ends = (math.inf if one.kind == "swap" else market.days_to(one.ends) for one in instruments)
        self._names, self._table = tuple(names), Table(max(ends, default=0))
        self._market = market
        self._settled = np.zeros(len(instruments))
        resolved: dict[int, Resolved] = {}
        options: dict[int, Option] = {}
        self.noticed: dict[Notice, list[str]] = defaultdict(list)
        for index, (name, given) in enumerate(zip(names, instruments, strict=True)):
            one = in_shares_of(given, market) if isinstance(given, Option) else given
            if one is not given and one.ends >= market.as_of:
                self.noticed[_SPLIT].append(name)
            with naming(name):
                curves_of(one, market.definitions)
                if one.ends <= market.as_of:
                    today = one.ends == market.as_of
                    resolved[index] = Resolved(one, [_SETTLED if today else _EXPIRED])
                    if today and isinstance(one, Option):
                        gain = market.level(one.underlying) - one.strike
                        self._settled[index] = max(gain if one.right == "call" else -gain, 0.0)
                elif one.ends.year - market.as_of.year > _LONGEST_YEARS:
                    raise InvalidInputError(
                        f"it ends on {one.ends}, over {_LONGEST_YEARS} years after {market.as_of}; "
                        f"check that date"
                    )
                elif isinstance(one, Option):
                    options[index] = one
                else:
                    resolved[index] = _resolve(one, market, self._table)
        self._options = Options(options, names, market, self._table) if options else None
        if self._options:
            resolved |= self._options.resolved
        legs = {index: one.legs for index, one in resolved.items() if one.legs}
        self._payments = Payments(self._table, legs) if legs else None
        self._groups = [group for group in (self._options, self._payments) if group]
        self._resolved = [replace(resolved[index], legs=[]) for index in range(len(instruments))]
        self._noise = sorted(self._options.noise_factors) if self._options else []
        for index, (name, one) in enumerate(zip(names, instruments, strict=True)):
            bare = is_read_from(name, one)
            for notice in self._resolved[index].notices + [_FROM_SYMBOL] * bare:
                self.noticed[notice].append(name)

    def __len__(self) -> int:
        return len(self._names)

    def only(self, index: int) -> "PricedInstruments":
        """One of them, which reads no factor but its own."""
        own = self._resolved[index].calibrated
        return PricedInstruments([own], [self._names[index]], self._market)

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_INSTRUMENT * len(self) + sum(group.nbytes for group in self._groups)

    @cached_property
    def values(self) -> FloatArray:
        """Today's, with accrued interest."""
        out, table = self._settled[:, None].copy(), self._table.fill({}, range(0))
        for group in self._groups:
            group.adder(0, np.arange(len(self)), np.ones(len(self)))(table, out)
        return frozen(out[:, 0])

    @property
    def factors(self) -> frozenset[str]:
        """The series and currencies whose levels are read."""
        return frozenset(self._table.today).difference(self._noise)

    def has_expiry_before(self, day: datetime.date) -> bool:
        """Whether an option that is still alive expires before `day`."""
        return self._options is not None and self._options.first_expiry < day

    @property
    def calibrated(self) -> tuple[Instrument, ...]:
        """The definitions to hold on other days: each price is replaced by what it implies."""
        return tuple(one.calibrated for one in self._resolved)

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        return notices_of([self])

    def sensitivities(self) -> list[Figures]:
        options = self._options.figures() if self._options else {}
        return [options.get(index) or one.figures() for index, one in enumerate(self._resolved)]

    def noise(self, n_scenarios: int, horizon_days: int, seed: int = 0) -> dict[str, FloatArray]:
        """More levels, for a forecast: what moves a volatility that has no nodes, beside returns.

        Without them a hedged option would have almost no volatility risk. Leave them out of a
        stress or a realised P&L. An underlying's noise does not depend on the rest of the book.
        """
        return {name: draw_noise(name, n_scenarios, horizon_days, seed) for name in self._noise}

    def revalue(self, levels: Mapping[str, FloatArray], days: int) -> FloatArray:
        """Shape (n_scenarios, n): the values after `days` calendar days, with cash paid meanwhile.

        A factor that `levels` lacks stays where it is. No scenario's value depends on another.
        """
        return self.totals(levels, days, np.ones(len(self)), np.arange(len(self)))

    def total(self, levels: Mapping[str, FloatArray], days: int, weights: FloatArray) -> FloatArray:
        """`revalue(levels, days) @ weights`, without that matrix."""
        return self.totals(levels, days, weights, np.zeros(len(self), dtype=np.int64))[:, 0]

    def totals(
        self,
        levels: Mapping[str, FloatArray],
        days: int,
        weights: FloatArray,
        columns: IntArray,
        course: Course = STRAIGHT,
    ) -> FloatArray:
        """Several totals at once, such as one for each currency: each instrument has its column."""
        if len(counts := {len(one) for one in levels.values()} or {1}) > 1 or days < 0:
            raise InvalidInputError("every factor needs as many scenarios, and days cannot go back")
        count, width = counts.pop(), int(columns.max(initial=0)) + 1
        weights, columns = np.asarray(weights, dtype=float), np.asarray(columns, dtype=np.int64)
        found, alive, adders = np.zeros((width, count)), weights.copy(), []
        if self._options:
            for index, paid in self._options.payouts(course, weights):
                found[columns[index]] += weights[index] * paid
                alive[index] = 0.0
            adders.append(self._options.adder(days, columns, alive, course))
        if self._payments:
            adders.append(self._payments.adder(days, columns, weights))
        settled = np.bincount(columns, weights * self._settled, width).astype(float)[:, None]
        step = min(max(_TABLE_BYTES // (8 * self._table.height), 256), _MOST_SCENARIOS)
        for start in range(0, max(count, 1), step):
            table = self._table.fill(levels, range(start, min(start + step, count)))
            out = np.repeat(settled, table.shape[1], axis=1)
            for add in adders:
                add(table, out)
            if not (finite := np.isfinite(out).all(axis=1)).all():
                among = np.flatnonzero((columns == finite.argmin()) & (weights != 0))
                raise InvalidInputError(
                    f"a scenario is too extreme to value {listed(self._names[i] for i in among)}; "
                    f"check the shock, or the series for a wrong close"
                )
            found[:, start : start + step] += out[:, 1:]
        return found.T


def notices_of(parts: Iterable[PricedInstruments]) -> tuple[Notice, ...]:
    """Each has the names of its positions as `symbols`, to be graded by their share of a book.

    An expired position has no share to go by, so its notice has none.
    """
    named: dict[Notice, dict[str, None]] = defaultdict(dict)
    for part in parts:
        for notice, own in part.noticed.items():
            named[notice] |= dict.fromkeys(own)
    return tuple(
        Notice(
            one.code,
            one.message.format(names=listed(names)),
            one.severity,
            () if one.code == _EXPIRED.code else names,
        )
        for one, names in named.items()
    )


def _resolve(instrument: Bond | Swap | FxForward, market: Market, table: Table) -> Resolved:
    match instrument:
        case Bond():
            return resolve_bond(instrument, market, table)
        case Swap():
            return resolve_swap(instrument, market, table)
        case FxForward():
            return resolve_forward(instrument, market, table)
        case _:
            assert_never(instrument)
