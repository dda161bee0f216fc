"""A book's positions of one day, under the price moves of other days or under set ones."""

import math
from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.context import Context
from service.platform.errors import RequestError
from service.platform.settings import Settings
from service.platform.version import VERSION
from service.platform.web.fields import notice_answers
from service.resources.instruments.store import definitions_at
from service.resources.portfolios.books import Book
from service.resources.portfolios.factors import at_risk, resolved, table_of
from service.resources.portfolios.relevance import relevant
from service.resources.portfolios.requested import requested_snapshot
from service.resources.prices.market_data import (
    held_series,
    latest_revision,
    quote_active,
)
from service.resources.stress.schemas import (
    Episode,
    EpisodeOutcome,
    Period,
    Shock,
    ShockOutcome,
    StressAnswer,
    StressedVar,
    StressRequest,
)
from service.resources.stress.shocks import Shocker
from service.resources.var.forecaster import check_effort
from service.resources.var.schemas import RiskAnswer
from varcore import PriceSeries, Spec, estimate
from varcore.book.market_data import MarketData
from varcore.book.sizes import shares
from varcore.market.alignment import trading_days
from varcore.market.series import LONGEST_BREAK, to_date
from varcore.market.table import AlignedPrices
from varcore.models.estimation import check_sample, check_width
from varcore.models.horizons import horizon_method
from varcore.notices import Notice, graded, listed
from varcore.numerics.arrays import FloatArray
from varcore.risk.forecasts import Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.risk.valuation import Valuation
from varcore.stress import check_static, worst_year

_LONG_WEEKEND = np.timedelta64(4, "D")


def stress_test(session: Session, context: Context, request: StressRequest) -> StressAnswer:
    revision = latest_revision(session)
    if (request.price_revision or 0) > revision:
        raise RequestError(f"the latest price_revision is {revision}; leave it out to use that")
    revision = request.price_revision or revision
    cache, chosen = context.cache, "spec" in request.model_fields_set
    calendar = request.spec.calendar if chosen else "book"
    snapshot = requested_snapshot(session, cache, request, request.as_of, calendar=calendar)
    book = at_risk(session, cache, snapshot.book, revision)
    quotes = quote_active(session, cache, book.factors, book.currency, revision)
    named = {symbol for shock in request.shocks for symbol in (*shock.returns, *shock.points)}
    if money := sorted(named - held_series(session, named, None, revision)[0].keys()):
        raise RequestError(f"{money[0]} is a currency; shock the series of its exchange rate")

    market = quotes.market(session, cache, definitions_at(session, cache, revision))
    bench = _Bench(
        request, book, market, request.spec if chosen else _usual_spec(request, book, market)
    )
    period = request.period or (None if request.episodes or request.shocks else "worst")
    stressed = bench.stressed_var(period, context.settings) if period else None
    episodes = [bench.episode(one) for one in request.episodes]
    outside = _causes(session, cache, request, market, revision)
    as_of = bench.prices.as_of
    shocker = Shocker(book.valued_on(market.prices, as_of), market, outside, as_of)
    shocks = [bench.shock(one, shocker) for one in request.shocks]
    whole = resolved(session, cache, snapshot.book, revision).valued_on(
        market.prices, bench.prices.as_of
    )
    closes = {**dict.fromkeys(whole.symbols, 1.0), **bench.valuation.closes}
    return StressAnswer(
        as_of=bench.prices.as_of,
        portfolio=request.portfolio,
        portfolio_value=whole.value(whole.exposures(closes)),
        currency=quotes.currency,
        stressed=stressed,
        episodes=episodes,
        shocks=shocks,
        price_revision=revision if whole.instruments or whole.idle or outside else quotes.revision,
        code_version=VERSION,
        warnings=notice_answers(
            [
                *snapshot.notices,
                *snapshot.ahead_of(bench.prices.as_of),
                *book.notices,
                *graded(
                    [*relevant(book, [*quotes.notices, *bench.notices]), *shocker.notices],
                    lambda: shares(book.positions, book.weight_scale, market, bench.prices.as_of),
                ),
            ]
        ),
    )


def _causes(
    session: Session, cache: Cache, request: StressRequest, market: MarketData, revision: int
) -> dict[str, PriceSeries]:
    """The series that the book does not depend on, but that shocks spread from."""
    named = set[str]()
    for shock in (one for one in request.shocks if one.propagate):
        nodes = (market.definitions.curve(name).symbols for name in shock.curves)
        named = named.union(shock.returns, shock.points, *nodes)
    quotes = (
        quote_active(session, cache, frozenset([symbol]), None, revision)
        for symbol in sorted(named - market.prices.keys())
    )
    return {symbol: series for one in quotes for symbol, series in one.load(session, cache).items()}


def _usual_spec(request: StressRequest, book: Book, market: MarketData) -> Spec:
    """On the days that all series share, unless one of them would cut the history short."""
    filled = request.spec.model_copy(update={"calendar": "book"})
    if not all(one.listed for one in market.prices.values()):
        return filled
    own = trading_days(market.prices, "book", market.conversions, book.sizes(market, date.max))
    shared = trading_days(market.prices, optional=book.nodes)
    if not len(own):
        return request.spec
    whole = (
        len(shared) >= 0.85 * len(own) and max(abs(shared[[0, -1]] - own[[0, -1]])) <= _LONG_WEEKEND
    )
    return request.spec if whole else filled


class _Bench:
    def __init__(self, request: StressRequest, book: Book, market: MarketData, spec: Spec) -> None:
        self.request, self.market, self.series = request, market, market.prices
        self.spec = spec.model_copy(update={"window": "all"})
        self.prices = table_of(book, market, self.spec, request.as_of)
        # Each series in its own units.
        self.own = self.prices.source or self.prices
        book = book.valued_on(market.prices, self.prices.as_of)
        self.valuation = Valuation.of(self.prices).pricing(
            book.instruments, market, self.prices.as_of
        )
        self.exposures = self.valuation.exposures(book.positions, book.weight_scale)
        only_shocks = request.shocks and not (request.period or request.episodes)
        of_prices = (
            one for one in self.prices.notices if not (only_shocks and one.code == "series_filled")
        )
        of_book = self.valuation.notices if only_shocks else self.valuation.scenario_notices
        self.notices = [*of_prices, *of_book]

    def stressed_var(self, period: Period | str, settings: Settings) -> StressedVar:
        levels, horizon = self.request.confidence, self.request.horizon_days
        check_static(spec := self.spec)
        if isinstance(period, Period):
            first, last = self._rows(period)
        else:
            first, last = worst_year(self.prices, self._daily_pnl(), levels[0])
            self._note_search()
        returns, width = self.prices.returns()[first:last], len(self.prices.symbols)
        check_width(spec, width)
        check_sample(spec, returns, self.series, levels)
        check_effort(settings, spec, width, len(returns), horizon)
        linear = {name: self.exposures.get(name, 0.0) for name in self.prices.symbols}
        fit = estimate(spec, returns, exposures=linear, standard_errors=False)
        decay = self.request.time_decay
        forecast = self.valuation.forecast(
            fit.forecast(horizon), horizon, spec.seed, time_decay=decay
        )
        losses = forecast.losses(self.exposures)
        self.notices += fit.estimates.notices + losses.notices
        return StressedVar(
            start=to_date(self.prices.dates[first]),
            end=to_date(self.prices.dates[last]),
            observations=len(returns),
            horizon_days=horizon,
            horizon_method=horizon_method(spec, width, horizon) if horizon > 1 else None,
            spec=spec,
            results=[RiskAnswer.model_validate(losses.risk(level)) for level in levels],
        )

    def _daily_pnl(self) -> FloatArray:
        """What today's book would make on each past day's moves."""
        returns = self.prices.returns()
        days = Scenarios.of_moves(Revaluation(returns.symbols, returns.absolute), returns.values)
        forecast = self.valuation.forecast(
            days, 1, self.spec.seed, time_decay=self.request.time_decay
        )
        return -forecast.scenarios(self.exposures)[0].losses

    def episode(self, episode: Episode) -> EpisodeOutcome:
        """On each series' own closes: one market's holiday must not cut another's move short."""
        (start, before), (end, after) = self._closes(episode.start), self._closes(episode.end)
        if start == end:
            raise _no_trading_day(episode)
        filled = self._fill(before, after, start, end)
        for day in (start, end):
            priced = (name for name in self.series if name not in filled)
            if shut := [name for name in priced if day not in self.series[name].dates]:
                message = (
                    f"The episode from {episode.start} to {episode.end} takes an earlier close of "
                    f"{listed(shut)}, for want of one on {day}."
                )
                self.notices.append(Notice("prices_carried", message))
        pnl = self.valuation.replayed(self.exposures, self._table(before, after))
        return EpisodeOutcome(
            name=episode.name,
            start=to_date(start),
            end=to_date(end),
            pnl=math.fsum(pnl.values()),
            pnl_by_symbol=pnl,
        )

    def _fill(
        self,
        before: Mapping[str, float],
        after: dict[str, float],
        start: np.datetime64,
        end: np.datetime64,
    ) -> list[str]:
        """Gives the series that did not trade through an episode their filled moves."""
        if (moves := self.own.filled) is None:
            return []
        rows, filled = slice(*self.own.dates.searchsorted([start, end], side="right") - 1), []
        for symbol, move in zip(self.own.symbols, moves[rows].sum(axis=0).tolist(), strict=True):
            one = self.series[symbol]
            last = one.dates[(one.dates.searchsorted([start, end], side="right") - 1).clip(0)]
            stale = max(abs(last - [start, end])) > _LONG_WEEKEND or last[0] == last[1]
            if (
                not one.listed
                or last[0] > start
                or (stale and end - start > _LONG_WEEKEND)
                or start - last[0] > LONGEST_BREAK
            ):
                absolute = one.changes == "absolute"
                after[symbol] = (
                    before[symbol] + move if absolute else before[symbol] * math.exp(move)
                )
                filled.append(symbol)
        if filled:
            message = f"The move of {listed(filled, limit=5)} from {start} to {end} is filled in."
            self.notices.append(Notice("series_filled", message, symbols=filled))
        return filled

    def shock(self, shock: Shock, shocker: Shocker) -> ShockOutcome:
        after, implied = shocker.after(shock)
        table = self._table(shocker.before, after)
        pnl = self.valuation.shocked(self.exposures, table, derived=shock.propagate)
        total = math.fsum(pnl.values())
        return ShockOutcome(name=shock.name, pnl=total, pnl_by_symbol=pnl, propagated=implied)

    def _closes(self, day: date) -> tuple[np.datetime64, dict[str, float]]:
        """Each series' last close up to `day`, and the date of the latest of them."""
        self._row(day)  # Refuses or warns of a day that the prices do not cover.
        wanted = np.datetime64(min(max(day, self.prices.start), self.prices.as_of))
        rows = {name: max(one.row_on(to_date(wanted)), 0) for name, one in self.series.items()}
        dates = (self.series[name].dates[row] for name, row in rows.items())
        latest = max(day for day in dates if day <= wanted)
        return latest, {name: float(self.series[name].adjusted[row]) for name, row in rows.items()}

    def _table(self, before: Mapping[str, float], after: Mapping[str, float]) -> AlignedPrices:
        closes = np.array([list(before.values()), list(after.values())])
        dates, absolute = self.prices.dates[[-1, -1]], self.prices.absolute
        table = AlignedPrices(tuple(before), dates, closes, closes, absolute=absolute)
        return table.converted(self.market.conversions)

    def _rows(self, period: Period) -> tuple[int, int]:
        first, last = self._row(period.start), self._row(period.end)
        if first == last:
            raise _no_trading_day(period)
        return first, last

    def _row(self, day: date) -> int:
        dates, wanted = self.prices.dates, np.datetime64(day)
        row = max(int(dates.searchsorted(wanted, side="right")) - 1, 0)
        # Before the first price only a weekend or a holiday may be missing, and after the last too.
        inside = dates[0] <= wanted <= dates[-1]
        if abs(wanted - dates[row]) > (LONGEST_BREAK if inside else _LONG_WEEKEND):
            latest = max(self.series, key=lambda symbol: self.series[symbol].first)
            raise RequestError(
                f"the book has no prices near {day}: they run from {dates[0]} (when {latest} "
                f"begins) to {dates[-1]}; choose days that they cover, add prices, or give "
                f"a young series a proxy"
            )
        if not inside and np.busday_count(min(wanted, dates[row]) + 1, max(wanted, dates[row]) + 1):
            message = f"The book's prices do not reach {day}, so the close of {dates[row]} is used."
            self.notices.append(Notice("period_cut", message))
        return row

    def _note_search(self) -> None:
        if self.spec.calendar == "book":
            return
        firsts = {symbol: one.first for symbol, one in self.series.items()}
        if (self.prices.start - min(firsts.values())).days > 365:
            latest = max(firsts, key=firsts.__getitem__)
            message = f"The search for the worst year starts on {firsts[latest]}, with {latest}."
            self.notices.append(Notice("late_series", message))


def _no_trading_day(period: Period) -> RequestError:
    return RequestError(
        f"the book has no trading day after {period.start} up to {period.end}; widen it"
    )
