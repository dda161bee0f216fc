"""A line for each portfolio, with a few queries for them all."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from typing import TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import among
from service.platform.errors import RequestError
from service.platform.web.fields import NoticeAnswer, notice_answers
from service.resources.access.desks import firm_wide
from service.resources.overview.forecasts import Run, read_answers, read_runs
from service.resources.overview.freshness import Freshness
from service.resources.overview.lights import Lights
from service.resources.overview.limits import limit_states
from service.resources.overview.schemas import Headline, OverviewQuery, Standing
from service.resources.pnl.pairing import Source
from service.resources.portfolios.holdings import Head, held_on, holding_of, tree_of
from service.resources.portfolios.navs import nav_of
from service.resources.portfolios.tables import LimitCheck, Portfolio
from service.resources.prices.market_data import latest_revision
from service.resources.routine.agenda import read_agenda
from service.resources.routine.tables import Enrolment
from service.resources.var.limits import breach_notices
from service.resources.var.schemas import LimitState
from service.resources.var.tables import StoredForecast
from varcore import VarError
from varcore.notices import Notice

_Row = TypeVar("_Row", Enrolment, LimitCheck)


class Standings:
    """For one request."""

    def __init__(
        self, session: Session, cache: Cache, portfolios: Sequence[Portfolio], query: OverviewQuery
    ) -> None:
        self._session, self._cache, self._query = session, cache, query
        self._revision, ids = latest_revision(session), [one.id for one in portfolios]
        with firm_wide():
            self._due = read_agenda(session).enrolments
        self._enrolments = _by_portfolio(session, Enrolment, ids)
        self._checks = _by_portfolio(session, LimitCheck, ids)
        self._runs = read_runs(session, ids)
        self._answers = read_answers(session, [run for own in self._runs.values() for run in own])
        self._heads = dict(held_on(session, date.max)([one.name for one in portfolios]))
        self._freshness = Freshness(session, cache, self._revision)
        self._lights = Lights(session, cache, self._revision)

    def of(self, portfolio: Portfolio) -> Standing:
        enrolments = sorted(self._enrolments[portfolio.id], key=lambda one: one.id)
        runs = _ranked(self._runs.get(portfolio.id, []), enrolments)
        standing = Standing(
            name=portfolio.name,
            members=self._heads[portfolio.name].members or [],
            positions=0,
            retired=portfolio.retired,
            enrolled=bool(enrolments),
            updating=any(one.id in self._due and not one.error for one in enrolments),
            models=[run.label for run in runs],
            forecast=None,
            limits=[],
            warnings=notice_answers(
                Notice("routine_failed", f"{one.label}: {one.error}", "critical")
                for one in enrolments
                if one.error
            ),
        )
        try:
            self._complete(standing, portfolio, runs, enrolments)
        except (RequestError, VarError) as error:  # One portfolio must not hide the others.
            failure = Notice("not_read", f"This portfolio could not be read: {error}.", "critical")
            standing.warnings += notice_answers([failure])
        return standing

    def _complete(
        self,
        standing: Standing,
        portfolio: Portfolio,
        runs: Sequence[Run],
        enrolments: Sequence[Enrolment],
    ) -> None:
        session, query = self._session, self._query
        tree = tree_of(self._heads[portfolio.name], self._newest)
        held = holding_of(session, self._cache, tree, self._revision)
        standing.positions = len(held.book.positions)

        def nav_on(day: date) -> float | None:
            return nav_of(session, portfolio.id, held, day)

        current = [run for run in runs if run.as_of == runs[0].as_of]
        numbers = sorted({run.at(level).number for run in current for level in run.levels})
        latest, nav = (
            [self._answers[one] for one in numbers],
            nav_on(runs[0].as_of) if runs else None,
        )
        standing.limits = limit_states(portfolio.limits, latest, self._checks[portfolio.id], nav)
        standing.warnings[:0] = notice_answers(_of_limits(standing.limits, latest))
        if not runs:
            return

        run = next((one for one in runs if one.label == query.model), runs[0])
        confidence = run.level(query.confidence)
        forecast = self._answers[run.at(confidence).number]
        nav = nav if run in current else nav_on(run.as_of)
        standing.forecast = _headline(run, confidence, forecast, nav)
        kept_up = any(_source(one) == run.source and one.id not in self._due for one in enrolments)
        standing.warnings += notice_answers(
            self._freshness.of(forecast, tree, held, kept_up=kept_up)
        )
        # What it said of limits was true of those that stood then.
        stored = map(NoticeAnswer.model_validate, forecast.answer["warnings"])
        standing.warnings += [one for one in stored if not one.code.startswith("limit_")]
        if verdict := self._lights.of(portfolio, run, confidence, if_ready=query.lights == "ready"):
            standing.light = verdict.light
            standing.warnings += verdict.warnings
        standing.light_pending = verdict is None

    def _newest(self, names: Sequence[str]) -> dict[str, Head]:
        if missing := [name for name in names if name not in self._heads]:
            self._heads |= held_on(self._session, date.max)(missing)
        return self._heads


def _by_portfolio(
    session: Session, table: type[_Row], ids: Collection[int]
) -> dict[int, list[_Row]]:
    found = defaultdict(list)
    for row in session.scalars(select(table).where(among(table.portfolio_id, ids))):
        found[row.portfolio_id].append(row)
    return found


def _source(enrolment: Enrolment) -> Source:
    return Source(enrolment.label, enrolment.model_id is not None)


def _ranked(runs: Sequence[Run], enrolments: Sequence[Enrolment]) -> list[Run]:
    """The latest day first, and on it the routine's models in their order."""
    places = {_source(one): place for place, one in enumerate(enrolments)}
    return sorted(runs, key=lambda run: (date.max - run.as_of, places.get(run.source, len(places))))


def _headline(run: Run, confidence: float, forecast: StoredForecast, nav: float | None) -> Headline:
    (level,) = (one for one in forecast.levels if one["confidence"] == confidence)
    return Headline(
        **level,
        id=forecast.id,
        as_of=forecast.as_of,
        label=run.label,
        model=run.source.model,
        levels=run.levels,
        currency=forecast.answer["currency"],
        nav=nav,
        var_fraction=level["var"] / nav if nav else None,
        previous=run.previous(confidence),
    )


def _of_limits(states: Sequence[LimitState], latest: Sequence[StoredForecast]) -> Iterator[Notice]:
    yield from breach_notices(states)
    if count := sum(one.use is None for one in states):
        stored = (one for forecast in latest for one in forecast.answer["warnings"])
        cause = next((one["message"] for one in stored if one["code"] == "limit_unchecked"), None)
        message = f"No figure is stored for {count} of its limits. The daily routine checks them."
        yield Notice("limit_unchecked", cause or message)
