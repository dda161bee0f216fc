"""The options of a book that have not expired, resolved together."""

import datetime
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from varcore.book.instruments import kernels
from varcore.book.instruments.black_scholes import LEAST_VOLATILITY, OptionInputs
from varcore.book.instruments.definitions import Option
from varcore.book.instruments.market import NO_CURVE, Market, Table, naming
from varcore.book.instruments.resolved import Figures, Resolved, strike_notices
from varcore.book.instruments.volatility import (
    TRADING_DAYS,
    Nodes,
    derived_changes,
    nodes_around,
    noise_factor,
    realised_volatility,
    usual_move,
    volatility_notices,
)
from varcore.errors import InvalidInputError
from varcore.market.curves import MAX_VOLATILITY
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, IntArray

# Within so many days of expiry, a rate of 5% moves the forward by less than half a percent.
_RATE_MATTERS_DAYS = 36
_NO_VOLATILITY = 1e-9
# As ratios to the nodes. A smile's far wings reach several times the volatility at the money.
_PLAUSIBLE = (0.1, 15.0)
# A peg's options trade at many times its realised volatility, but not above this.
_HIGH_VOLATILITY = 0.5

_NO_RATE = Notice(
    "rate_assumed",
    'A rate of zero is assumed for {names}. Give its "rate", and for a currency its '
    '"dividend_yield"; or set the underlying\'s currency, if that has a single curve.',
    "warning",
)
_CURVE_CHOSEN = Notice(
    "rate_assumed", "No rate is given for {names}, so the currency's only curve is used.", "info"
)
_IMPLAUSIBLE = Notice(
    "volatility_implausible",
    "The volatility of {names} is far from that of the underlying. Check its unit, and "
    "that a price is for one unit of the underlying and not for a contract.",
    "critical",
)


@dataclass(frozen=True)
class Course:
    """What options need to know of the way to some scenarios, beyond the levels at its end.

    One that expires before the day `ends` pays on `price_on` its underlying and expiry. If that day
    is `past`, volatilities are those of its own nodes. Unless `derived`, a volatility that has no
    nodes stays where it is.
    """

    ends: datetime.date = datetime.date.min
    price_on: Callable[[str, datetime.date], FloatArray] | None = None
    past: bool = False
    derived: bool = True


STRAIGHT = Course()


def in_shares_of(option: Option, market: Market) -> Option:
    """With the strike and the price that any splits since its `terms_on` have made of them."""
    if option.terms_on is None or (series := market.history.get(option.underlying)) is None:
        return option
    if (ratio := series.split_between(option.terms_on, market.as_of)) == 1:
        return option
    terms = {"strike": option.strike / ratio, "price": option.price and option.price / ratio}
    return option.model_copy(update={**terms, "terms_on": market.as_of})


def _inputs(options: Sequence[tuple[str, Option, Market]], today: Market) -> OptionInputs:
    """Each on the day of its own market, in the shares of `today`."""
    rows = []
    for name, option, market in options:
        with naming(name):
            days, spot = market.days_to(option.expiry), market.level(option.underlying)
            if market is not today:
                spot *= market.shares(option.underlying) / today.shares(option.underlying)
            if days <= 0:
                raise InvalidInputError(f'"quoted_on" must come before its expiry, {option.expiry}')
            if spot <= 0:
                raise InvalidInputError(
                    f"{option.underlying} closed at {spot:g} on {market.as_of}, and an option is "
                    f"priced only on a positive price; leave the position out"
                )
            rates = [market.zero_rate(one, days) for one in market.definitions.rates_of(option)]
        flags = option.right == "call", option.exercise == "american", option.on_future
        rows.append((spot, option.strike, days, *rates, *flags))
    return OptionInputs(*np.array(rows, dtype=float).T)


def _calibrated(
    options: Mapping[int, Option], names: Sequence[str], market: Market
) -> dict[int, Option]:
    """With the volatility that each price implies, on the day of that price."""
    quoted = {index: one for index, one in options.items() if one.price is not None}
    if not quoted:
        return dict(options)
    dated = [(names[i], one, market.on(one.quoted_on)) for i, one in quoted.items()]
    inputs = _inputs(dated, market)
    prices = np.array([one.price for one in quoted.values()])
    lowest, highest = inputs.values(LEAST_VOLATILITY / 100), inputs.values(MAX_VOLATILITY)
    for index, price, low, high, strike in zip(
        quoted, prices, lowest, highest, inputs.strike, strict=True
    ):
        if price < low - 1e-9 * strike:
            raise InvalidInputError(
                f"{names[index]}: its price of {price:g} is below its intrinsic value, the bound "
                f"of {low:.6g} at this close, rate and yield; correct one of those, or give its "
                f'"volatility"'
            )
        if price > high:
            raise InvalidInputError(
                f"{names[index]}: its price of {price:g} is above the bound of {high:.6g}, which "
                f"takes a volatility of {MAX_VOLATILITY:.0%}; a price is for one unit of the "
                f"underlying, not for a contract"
            )
    implied = inputs.implied_volatility(prices).clip(max=MAX_VOLATILITY).tolist()
    for (index, one), volatility in zip(quoted.items(), implied, strict=True):
        day = one.quoted_on or market.as_of
        quoted[index] = one.model_copy(
            update={"price": None, "volatility": volatility, "quoted_on": day}
        )
    return {**options, **quoted}


class Options:
    def __init__(
        self, options: Mapping[int, Option], names: Sequence[str], market: Market, table: Table
    ) -> None:
        self._table, self._owners, self._market = table, np.array(list(options)), market
        self._inputs = _inputs([(names[i], one, market) for i, one in options.items()], market)
        options = _calibrated(options, names, market)
        self._options = list(options.values())
        self.first_expiry = min(one.expiry for one in self._options)
        count = len(options)
        self._rows = np.zeros((count, kernels.N_ROWS), dtype=np.int64)
        self._volatility_terms = np.zeros((count, kernels.N_TERMS))
        self._curves = np.empty((2, count), dtype=np.int64)
        self._volatility = np.empty(count)
        self.resolved: dict[int, Resolved] = {}
        self.noise_factors: set[str] = set()
        self._nodes: dict[tuple[str, int], Nodes | None] = {}
        realised = cache(partial(realised_volatility, market))
        for place, (index, option) in enumerate(options.items()):
            with naming(names[index]):
                underlying, days = option.underlying, market.days_to(option.expiry)
                if (underlying, days) not in self._nodes:
                    self._nodes[underlying, days] = nodes_around(market, underlying, days)
                around = self._nodes[underlying, days]
                own = around if underlying in market.definitions.volatilities else None
                if option.volatility is not None:
                    quoted = market.on(option.quoted_on)
                    level = option.volatility * _moved_since(quoted, option, around, market)
                elif own:
                    level = own.level
                elif not (level := realised(underlying)):
                    raise InvalidInputError(
                        f"{underlying} has no implied volatility on {market.as_of}, and too little "
                        f'history to estimate one; give the option its "volatility" or its "price"'
                    )
                self._place(place, option, market, max(level, _NO_VOLATILITY), around)
            estimated = option.volatility is None and not own
            notices = volatility_notices(
                market, underlying, around, option.volatility_beta, estimated=estimated
            )
            usual = own.level if own else level > _HIGH_VOLATILITY and realised(underlying)
            if usual and not _PLAUSIBLE[0] < level / usual < _PLAUSIBLE[1]:
                notices.append(_IMPLAUSIBLE)
            is_rate = underlying in market.definitions.pairs
            notices += strike_notices(option.strike, market.level(underlying), is_rate=is_rate)
            self.resolved[index] = Resolved(option, notices + _rate_notices(option, market))

    def _place(
        self, place: int, option: Option, market: Market, level: float, nodes: Nodes | None
    ) -> None:
        table, rows, terms = self._table, self._rows[place], self._volatility_terms[place]
        spot = table.level_row(option.underlying, market.level(option.underlying))
        rows[kernels.SPOT_ROW : kernels.SPOT_ROW + 2] = spot, spot + 1
        for side, rate in enumerate(market.definitions.rates_of(option)):
            self._curves[side, place] = table.curve_number(market, rate)
        self._volatility[place], terms[kernels.VOLATILITY] = level, math.log(level)
        if not (beta := option.volatility_beta):
            return
        if nodes:
            terms[kernels.VOLATILITY] -= beta * nodes.log_level(market)
            for side, symbol in enumerate(nodes.symbols):
                row = table.level_row(symbol, market.level(symbol))
                rows[kernels.VOLATILITY_ROWS + side] = row + 1
                terms[kernels.VOLATILITY + 1 + side] = beta * nodes.shares[side]
            return
        derived = derived_changes(market, option.underlying, market.days_to(option.expiry), beta)
        self.noise_factors.add(factor := noise_factor(option.underlying))
        rows[kernels.VOLATILITY_ROWS] = table.level_row(factor, 0.0)
        terms[kernels.VOLATILITY + 1] = derived.noise
        terms[kernels.SLOPE], terms[kernels.CURVATURE] = derived.slope, derived.curvature
        terms[kernels.PER_RETURN] = math.sqrt(TRADING_DAYS) / level

    @property
    def nbytes(self) -> int:
        return 2 * self._volatility_terms.nbytes

    def adder(
        self, elapsed: int, targets: IntArray, sizes: FloatArray, course: Course = STRAIGHT
    ) -> Callable[[FloatArray, FloatArray], None]:
        """What adds `sizes` of each option, `elapsed` days on, to its row of an array."""
        held = np.flatnonzero(sizes[self._owners])
        inputs, rows, owners = self._inputs[held], self._rows[held], self._owners[held]
        terms = inputs.terms(elapsed) + self._volatility_terms[held]
        if course.past:
            terms[:, kernels.VOLATILITY] = np.log(self._volatility_on(course.ends)[held])
            terms[:, kernels.VOLATILITY + 1 : kernels.VOLATILITY + 3] = 0.0
        if not course.derived:
            terms[:, kernels.PER_RETURN] = 0.0
        left = np.maximum(inputs.days - elapsed, 0)
        columns = (kernels.RATE_ROWS, kernels.RATE), (kernels.YIELD_ROWS, kernels.YIELD)
        for curves, (row, term) in zip(self._curves[:, held], columns, strict=True):
            rows[:, row : row + 2], weights = self._table.discounting(curves, left)
            terms[:, term + 1 : term + 3] = weights
            terms[curves != NO_CURVE, term] = 0.0
        usual, target, amounts = usual_move(elapsed), targets[owners], sizes[owners]
        return lambda table, out: kernels.add_options(
            table, rows, terms, usual, target, amounts, out
        )

    def _volatility_on(self, day: datetime.date) -> FloatArray:
        """As a valuation on that later day finds it, or today's where no nodes say."""
        market, found = self._market, self._volatility.copy()
        later = market.on(day)
        nodes_on = cache(partial(nodes_around, later))
        for place, one in enumerate(self._options):
            now = self._nodes[one.underlying, market.days_to(one.expiry)]
            then = now and one.expiry > day and nodes_on(one.underlying, later.days_to(one.expiry))
            if not (now and then):
                continue
            if one.volatility is None:
                found[place] *= (then.level / now.level) ** one.volatility_beta
            else:
                quoted = market.on(one.quoted_on)
                found[place] = one.volatility * _moved_since(quoted, one, then, later)
        return found.clip(min=_NO_VOLATILITY)

    def payouts(self, course: Course, sizes: FloatArray) -> Iterator[tuple[int, FloatArray]]:
        """Each of those held that expires on the way, and what one unit of it pays."""
        if course.price_on is None or self.first_expiry >= course.ends:
            return
        groups = defaultdict(list)
        for index, one in zip(self._owners.tolist(), self._options, strict=True):
            if sizes[index] and one.expiry < course.ends:
                groups[one.underlying, one.expiry].append((index, one))
        for (underlying, expiry), group in groups.items():
            prices = course.price_on(underlying, expiry)
            for index, one in group:
                gains = prices - one.strike
                yield index, np.maximum(gains if one.right == "call" else -gains, 0.0)

    def figures(self) -> dict[int, Figures]:
        greeks, inputs = self._inputs.greeks(self._volatility), self._inputs
        details = {
            "volatility_decimal": self._volatility,
            "rate_decimal": inputs.rate,
            "dividend_yield_decimal": inputs.dividend_yield,
            "underlying_price": inputs.spot,
            "strike": inputs.strike,
        }
        return {
            index: Figures(
                {name: float(one[place]) for name, one in greeks.items()},
                {name: float(one[place]) for name, one in details.items()},
            )
            for place, index in enumerate(self._owners.tolist())
        }


def _moved_since(quoted: Market, option: Option, nodes: Nodes | None, market: Market) -> float:
    """The ratio by which the nodes have moved its volatility, at the tenor that it now has."""
    if nodes is None or quoted.as_of == market.as_of:
        return 1.0
    before = nodes_around(quoted, option.underlying, market.days_to(option.expiry))
    return float((nodes.level / before.level) ** option.volatility_beta) if before else 1.0


def _rate_notices(option: Option, market: Market) -> list[Notice]:
    given = [option.rate]
    if option.underlying in market.definitions.pairs and not option.on_future:
        given.append(option.dividend_yield)
    if None not in given:
        return []
    if None not in market.definitions.rates_of(option)[: len(given)]:
        return [_CURVE_CHOSEN]
    soon = market.days_to(option.expiry) < _RATE_MATTERS_DAYS
    return [replace(_NO_RATE, severity="info") if soon else _NO_RATE]
