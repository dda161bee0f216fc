"""All that one calculation needs, fetched before it starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service.resources.portfolios.books import Book
from service.resources.portfolios.cash import base_cash
from service.resources.portfolios.factors import needless, resolved
from service.resources.var.forecaster import Forecaster, MarketForecast, check_draws
from service.resources.var.inputs import VarInputs
from service.resources.var.revaluing import check_size, revalued, sets_scenarios
from service.resources.var.weights import Weights, weigher
from varcore.book.positions import Exposures
from varcore.market.series import LONGEST_BREAK
from varcore.notices import Notice, listed
from varcore.risk.forecasts import Forecast

# A trade that changes a larger share of a book's days has moved its calendar.
_OTHER_DAYS = 0.02


@dataclass(frozen=True)
class Gathered:
    """`book` is resolved, in the shares of its day, and after any trades; `held` is before them.

    `riskless` has the price of each of its symbols that the model leaves out. `revision` is the
    lowest that finds all this again. For a parent's contributions, `members` add up to `book`.
    """

    book: Book
    held: Book
    riskless: Mapping[str, float]
    market: MarketForecast
    before: Forecast
    weigh: Callable[[Exposures], Weights]
    revision: int
    notices: tuple[Notice, ...]
    members: Mapping[str | None, Book]

    @cached_property
    def closes(self) -> Mapping[str, float]:
        closes = self.market.valuation.closes
        return {**closes, **self.riskless} if self.riskless else closes

    @cached_property
    def weights(self) -> Weights:
        return self.weigh(self.exposures(self.book))

    def exposures(self, book: Book) -> dict[str, float]:
        """Of the book or any part of it, as the forecast takes them."""
        return self._whole if book is self.book else self._exposures(book)

    @cached_property
    def _whole(self) -> dict[str, float]:
        return self._exposures(self.book)

    def _exposures(self, book: Book) -> dict[str, float]:
        return book.without(self.riskless).exposures(
            self.closes, self.market.valuation.point_values
        )


def gather(
    inputs: VarInputs, forecaster: Forecaster, first: MarketForecast | None = None
) -> Gathered:
    """`first` is the market that gave the day, if the book has since been put in its shares."""
    held = inputs.book
    session, cache, revision = forecaster.session, forecaster.context.cache, forecaster.revision
    book = resolved(session, cache, held.after(inputs.trades) if inputs.trades else held, revision)
    if inputs.trades:
        held = resolved(session, cache, replace(held, currency=book.currency), revision)
    else:
        held = book
    cash = base_cash(session, book, revision)
    idle = book.idle - (held.symbols - held.idle) if inputs.format > 1 else frozenset()
    dropped = needless(session, cache, book.without([cash]), idle, revision)
    riskless = dict.fromkeys([cash, *dropped] if cash else dropped, 1.0)
    at_risk, before = book.without(riskless), held.without(riskless)
    traded = at_risk.factors - before.factors if inputs.trades else frozenset()
    check_size(forecaster, at_risk)
    basis = sets_scenarios(forecaster, before, at_risk) if inputs.trades else at_risk
    market = forecaster.of(basis, traded)
    # Only now is the day known, and with it which splits have happened.
    if (split := held.valued_on(market.splitting, market.as_of)) is not held:
        inputs = replace(inputs, book=split, trades=split.completed(inputs.trades)[0])
        return gather(inputs, replace(forecaster, as_of=market.as_of, exact=True), market)
    earlier, notices = market.forecast, _zero_notices(dropped)
    if inputs.trades and before.positions and basis is at_risk:
        notices += _calendar_notices(forecaster, before, market)
        if market.spec.needs_book:  # It is estimated for one book, on the assets of both.
            unsized = [
                one.changed(value=0.0, quantity=None, weight=None, multiplier=None)
                for one in at_risk.positions
                if one.symbol in traded
            ]
            earlier = forecaster.of(before.after(unsized), traded).forecast
    market = revalued(forecaster, market, inputs, before, at_risk)
    if first:  # The first pass knows why the day is what it is.
        of_day = [one for one in first.notices if one.code in ("as_of_moved", "stale_series")]
        market = replace(market, notices=(*of_day, *market.notices))
    if inputs.contributions and market.spec.needs_book:  # Each position is simulated anew.
        settings, books = forecaster.context.settings, len(at_risk.symbols)
        check_draws(settings, market.spec, 1, forecaster.horizon, books=books)
    return Gathered(
        book=book,
        held=held,
        riskless=riskless,
        market=market,
        before=market.forecast if book.instruments else earlier,
        weigh=weigher(forecaster, basis, market),
        revision=revision if book.instruments or dropped else market.quotes.revision,
        notices=notices,
        members=_members(inputs, forecaster, book, market) if inputs.contributions else {},
    )


def _members(
    inputs: VarInputs, forecaster: Forecaster, whole: Book, market: MarketForecast
) -> dict[str | None, Book]:
    parts = dict[str | None, Book](inputs.members)
    if parts and inputs.trades:
        parts[None] = Book(inputs.trades)
    session, cache = forecaster.session, forecaster.context.cache
    return {
        name: resolved(
            session, cache, replace(part, currency=whole.currency), forecaster.revision
        ).valued_on(market.splitting, market.as_of)
        for name, part in parts.items()
    }


def _zero_notices(dropped: frozenset[str]) -> tuple[Notice, ...]:
    message = (
        f"Nothing is held of {listed(sorted(dropped), limit=5)}, whose days differ from the rest, "
        f"so it is left out of the model and has no marginal VaR."
    )
    return (Notice("zero_position", message, "info"),) if dropped else ()


def _calendar_notices(
    forecaster: Forecaster, held: Book, market: MarketForecast
) -> tuple[Notice, ...]:
    window = market.observations + 1
    usual, days = forecaster.days_of(held, market), market.dates[-window:]
    usual = usual[-(market.spec.max_returns or len(usual)) - 1 :]
    if np.array_equal(usual, days):
        return ()
    lost = len(np.setdiff1d(usual, days, assume_unique=True)) / len(usual)
    if usual[-1] == days[-1] and lost <= _OTHER_DAYS:
        return ()
    message = (
        f"The trades move the calendar: the book alone has {len(usual) - 1} returns from "
        f"{usual[0]} to {usual[-1]}, and with them {len(days) - 1} from {days[0]} to {days[-1]}. "
        f"VaR before and after are both on the new days, so VaR less incremental_var is not the "
        f"book's usual VaR."
    )
    if market.spec.calendar != "book":
        message += " Under the calendar book a small trade moves no day."
    grave = lost > 10 * _OTHER_DAYS or usual[-1] - days[-1] > LONGEST_BREAK
    return (Notice("calendar_changed", message, "critical" if grave else "warning"),)
