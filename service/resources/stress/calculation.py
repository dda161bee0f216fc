"""A book's positions of one day, under the price moves of other days or under set ones."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.errors import RequestError
from service.platform.settings import Settings
from service.platform.version import VERSION
from service.platform.web.fields import notice_answers
from service.resources.portfolios.books import Book
from service.resources.portfolios.cash import base_cash
from service.resources.portfolios.requested import requested_snapshot
from service.resources.prices.market_data import (
    MarketDataRef,
    held_series,
    latest_revision,
    quote_active,
)
from service.resources.stress.schemas import (
    Episode,
    EpisodeOutcome,
    Outcome,
    Period,
    Shock,
    StressAnswer,
    StressedVar,
    StressRequest,
)
from service.resources.var.forecaster import check_effort
from service.resources.var.schemas import RiskAnswer
from varcore import PriceSeries, align, estimate
from varcore.market.alignment import LONGEST_BREAK
from varcore.market.series import to_date
from varcore.models.estimation import check_history, check_width
from varcore.models.horizons import horizon_method
from varcore.notices import Notice, listed
from varcore.stress import check_static, shocked, worst_year

_LONG_WEEKEND = np.timedelta64(4, "D")


def stress_test(session: Session, context: Context, request: StressRequest) -> StressAnswer:
    revision = latest_revision(session)
    if (request.price_revision or 0) > revision:
        raise RequestError(f"the latest price_revision is {revision}; leave it out to use that")
    revision = request.price_revision or revision
    snapshot = requested_snapshot(session, context.cache, request, request.as_of)
    cash = base_cash(session, snapshot.book, revision)
    book = snapshot.book.without(cash)
    quotes = quote_active(session, context.cache, book.symbols, book.currency, revision)
    named = {symbol for shock in request.shocks for symbol in (*shock.returns, *shock.points)}
    if money := sorted(named - held_series(session, named, None, revision)[0].keys()):
        raise RequestError(f"{money[0]} is a currency; shock the series of its exchange rate")

    bench = _Bench(request, book, quotes, quotes.load(session, context.cache))
    period = request.period or (None if request.episodes or request.shocks else "worst")
    stressed = bench.stressed_var(period, context.settings) if period else None
    episodes = [bench.episode(one) for one in request.episodes]
    shocks = [bench.shock(one) for one in request.shocks]
    closes = bench.prices.last_closes() | ({cash: 1.0} if cash else {})
    return StressAnswer(
        as_of=bench.prices.as_of,
        portfolio=request.portfolio,
        portfolio_value=snapshot.book.value(snapshot.book.exposures(closes)),
        currency=quotes.currency,
        stressed=stressed,
        episodes=episodes,
        shocks=shocks,
        price_revision=quotes.revision,
        code_version=VERSION,
        warnings=notice_answers(
            [
                *snapshot.notices,
                *snapshot.ahead_of(bench.prices.as_of),
                *book.notices,
                *quotes.notices,
                *bench.notices,
            ]
        ),
    )


class _Bench:
    def __init__(
        self,
        request: StressRequest,
        book: Book,
        quotes: MarketDataRef,
        series: Mapping[str, PriceSeries],
    ) -> None:
        self.request, self.series, self.conversions = request, series, quotes.conversions
        self.prices = align(
            series,
            calendar=request.spec.calendar,
            as_of=request.as_of,
            conversions=self.conversions,
        )
        self.exposures = book.exposures(self.prices.last_closes(), self.prices.point_values())
        self.notices = list(self.prices.notices)

    def stressed_var(self, period: Period | str, settings: Settings) -> StressedVar:
        levels, horizon = self.request.confidence, self.request.horizon_days
        check_static(self.request.spec)
        spec = self.request.spec.model_copy(update={"window": "all"})
        if isinstance(period, Period):
            first, last = self._rows(period)
        else:
            first, last = worst_year(self.prices, self.exposures, levels[0])
            self._note_search()
        returns, width = self.prices.returns()[first:last], len(self.prices.symbols)
        check_width(spec, width)
        check_history(spec, returns, levels)
        check_effort(settings, spec, width, len(returns), horizon)
        fit = estimate(spec, returns, exposures=self.exposures, standard_errors=False)
        losses = fit.forecast(horizon).losses(self.exposures)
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

    def episode(self, episode: Episode) -> EpisodeOutcome:
        """On each series' own closes: one market's holiday must not cut another's move short."""
        (start, before), (end, after) = self._closes(episode.start), self._closes(episode.end)
        if start == end:
            raise _no_trading_day(episode)
        for day in (start, end):
            if shut := [name for name, one in self.series.items() if day not in one.dates]:
                message = (
                    f"The episode from {episode.start} to {episode.end} takes an earlier close of "
                    f"{listed(shut)}, for want of one on {day}."
                )
                self.notices.append(Notice("prices_carried", message))
        pnl = self._pnl(before, after)
        return EpisodeOutcome(
            name=episode.name,
            start=to_date(start),
            end=to_date(end),
            pnl=math.fsum(pnl.values()),
            pnl_by_symbol=pnl,
        )

    def shock(self, shock: Shock) -> Outcome:
        _, before = self._closes(self.prices.as_of)
        after = shocked(before, shock.returns, shock.points)
        for symbol, close in after.items():
            divides = any(symbol in one.over for one in self.conversions.values())
            if self.series[symbol].changes == "log" and (close < 0 or (divides and not close)):
                raise RequestError(
                    f"the shock takes {symbol} from {before[symbol]:g} to {close:g}; returns are "
                    f"fractions, so a fall of 20% is -0.2"
                )
        if idle := sorted({*shock.returns, *shock.points} - before.keys()):
            message = f"The book does not depend on {listed(idle)}, so that shock does nothing."
            self.notices.append(Notice("shock_unused", message))
        pnl = self._pnl(before, after)
        return Outcome(name=shock.name, pnl=math.fsum(pnl.values()), pnl_by_symbol=pnl)

    def _closes(self, day: date) -> tuple[np.datetime64, dict[str, float]]:
        """Each series' last close up to `day`, and the date of the latest of them."""
        self._row(day)  # Refuses or warns of a day that the prices do not cover.
        wanted = np.datetime64(min(max(day, self.prices.start), self.prices.as_of))
        rows = {
            name: one.dates.searchsorted(wanted, "right") - 1 for name, one in self.series.items()
        }
        latest = max(self.series[name].dates[row] for name, row in rows.items())
        return latest, {name: float(self.series[name].closes[row]) for name, row in rows.items()}

    def _pnl(self, before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, float]:
        two_days = replace(
            self.prices,
            symbols=tuple(before),
            dates=self.prices.dates[[-1, -1]],
            closes=np.array([list(before.values()), list(after.values())]),
        )
        return two_days.converted(self.conversions).pnl_by_symbol(self.exposures, 0, 1)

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
                f"begins) to {dates[-1]}; choose days that they cover, or add prices"
            )
        if not inside and np.busday_count(min(wanted, dates[row]) + 1, max(wanted, dates[row]) + 1):
            message = f"The book's prices do not reach {day}, so the close of {dates[row]} is used."
            self.notices.append(Notice("period_cut", message))
        return row

    def _note_search(self) -> None:
        firsts = {symbol: one.first for symbol, one in self.series.items()}
        if (max(firsts.values()) - min(firsts.values())).days > 365:
            latest = max(firsts, key=firsts.__getitem__)
            message = f"The search for the worst year starts on {firsts[latest]}, with {latest}."
            self.notices.append(Notice("late_series", message))


def _no_trading_day(period: Period) -> RequestError:
    return RequestError(
        f"the book has no trading day after {period.start} up to {period.end}; widen it"
    )
