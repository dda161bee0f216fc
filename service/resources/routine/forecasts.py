"""Making the official forecasts that an enrolment is owed."""

from datetime import date, timedelta

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.errors import RequestError
from service.platform.jobs.queue import UNFINISHED, Checkpoint
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.store import book_of, newest_version
from service.resources.portfolios.tables import Portfolio, PortfolioVersion
from service.resources.prices.reading import find_versions
from service.resources.routine.days import forecast_spans, settled_days
from service.resources.routine.refits import request_due_fits
from service.resources.routine.tables import Enrolment
from service.resources.var.answering import compute, levels_of, store
from service.resources.var.schemas import VarRequest
from service.resources.var.tables import StoredForecast
from varcore import Spec, VarError
from varcore.market.series import LONGEST_BREAK

# A day this far behind the latest forecast is no longer filled in.
_GAPS_FILLED_FOR = timedelta(days=60)


def catch_up(context: Context, enrolment_id: int, checkpoint: Checkpoint) -> None:
    refused: dict[date, str] = {}
    try:
        with context.transaction() as session:
            days = _days_owed(session, context, enrolment_id)
    except (RequestError, VarError) as refusal:
        days, refused = [], {date.max: str(refusal)}
    for day in days:
        checkpoint()
        try:
            with context.transaction() as session:
                _forecast(session, context, enrolment_id, day)
        except (RequestError, VarError) as refusal:
            refused[day] = f"as of {day}: {refusal}"
    with context.transaction() as session:
        if enrolment := session.get(Enrolment, enrolment_id, with_for_update=True):
            made = _made(session, enrolment, enrolment.start) if refused else set()
            # A day with forecasts on both sides is past curing, and must not hide a new fault.
            past = {day for day in refused if made and min(made) < day < max(made)}
            enrolment.missed = refused[max(past)] if past else None
            enrolment.error = next((refused[day] for day in refused if day not in past), None)


def _days_owed(session: Session, context: Context, enrolment_id: int) -> list[date]:
    if (enrolment := session.get(Enrolment, enrolment_id)) is None:
        return []
    portfolio = session.get_one(Portfolio, enrolment.portfolio_id)
    since = max(enrolment.start, (enrolment.last_as_of or enrolment.start) - _GAPS_FILLED_FOR)
    spans, calendar = forecast_spans(session, portfolio, source_of(session, enrolment), since)
    if since < spans[0].first and enrolment.last_as_of is None:
        # Such days are refused one by one, which tells the user why they have no forecast.
        spans[0] = spans[0]._replace(first=since)
    days, made = (
        settled_days(session, context.cache, spans, calendar, since),
        _made(session, enrolment, since),
    )
    # The latest day stays open to new positions and corrections; an earlier one is history.
    owed = [day for day in days if day not in made or day == days[-1]]
    if calendar == "book" and len(days) > 1 and _was_early(session, enrolment, days[-2]):
        owed = sorted({*owed, days[-2]})
    if enrolment.model_id is None:
        return owed
    # After the days were read, so that no day gets ahead of its own refit.
    request_due_fits(session, context.cache, enrolment.model_id)
    unfinished = select(func.min(ModelFit.as_of)).where(
        ModelFit.model_id == enrolment.model_id, ModelFit.status.in_(UNFINISHED)
    )
    waiting_from = session.scalar(unfinished) or date.max  # The end of that fit wakes the routine.
    return [day for day in owed if day < waiting_from]


def _forecast(session: Session, context: Context, enrolment_id: int, day: date) -> None:
    enrolment = session.get(Enrolment, enrolment_id, with_for_update=True)
    if enrolment is None:
        return
    before = _latest(session, enrolment, day)
    made = day in _made(session, enrolment, day)
    if (
        made
        and day < (enrolment.last_as_of or date.min)
        and not _was_early(session, enrolment, day)
    ):
        return  # Another run was quicker.
    source = source_of(session, enrolment)
    portfolio = session.get_one(Portfolio, enrolment.portfolio_id)
    request = VarRequest(
        portfolio=portfolio.name,
        model=source.name if isinstance(source, Model) else None,
        spec=source if isinstance(source, Spec) else None,
        confidence=enrolment.confidence,
        as_of=day,
    )
    computed = compute(session, context, request, enrolment.key, exact=True)
    if not computed.answer.official:
        raise RequestError(" ".join(warning.message for warning in computed.answer.warnings[:1]))
    latest = (computed.answer.as_of, levels_of(computed.answer))
    version = computed.snapshot.version
    same = (
        before
        and version
        and (before.levels, before.portfolio_version_id) == (latest[1], version.id)
    )
    known = latest == (enrolment.last_as_of, enrolment.last_levels)
    if not (same or (known and has_latest_positions(session, portfolio, enrolment, version))):
        store(session, computed)
    if latest[0] >= (enrolment.last_as_of or date.min):
        enrolment.last_as_of, enrolment.last_levels = latest


def _official(enrolment: Enrolment) -> Select[StoredForecast]:
    return (
        select(StoredForecast)
        .filter_by(portfolio_id=enrolment.portfolio_id, official=True, label=enrolment.label)
        .where(StoredForecast.fit_id.is_(None) == (enrolment.model_id is None))
    )


def _made(session: Session, enrolment: Enrolment, since: date) -> set[date]:
    """The days that have an official forecast from this source, at all its levels."""
    own = _official(enrolment).where(StoredForecast.as_of >= since)
    rows = session.execute(own.with_only_columns(StoredForecast.as_of, StoredForecast.levels))
    wanted = set(enrolment.confidence)
    return {as_of for as_of, levels in rows if wanted <= {one["confidence"] for one in levels}}


def _latest(session: Session, enrolment: Enrolment, day: date | None) -> StoredForecast | None:
    own = _official(enrolment).where(StoredForecast.as_of == day)
    return session.scalar(own.order_by(StoredForecast.number.desc()).limit(1))


def _was_early(session: Session, enrolment: Enrolment, day: date) -> bool:
    """Whether its forecast lacked a close that may have come since, from a later market."""
    stored = _latest(session, enrolment, day)
    coverage = (stored.answer.get("coverage") if stored else None) or {"series": []}
    lasts = {one["symbol"]: one["last"] for one in coverage["series"] if one["last"] != str(day)}
    lacked = {
        symbol for symbol, last in lasts.items() if last and last >= str(day - LONGEST_BREAK.item())
    }
    return bool(lacked) and any(head.last >= day for head in find_versions(session, lacked))


def has_latest_positions(
    session: Session,
    portfolio: Portfolio,
    enrolment: Enrolment,
    version: PortfolioVersion | None = None,
) -> bool | None:
    """Whether the latest forecast is for the positions of `version`, by default the newest."""
    if (stored := _latest(session, enrolment, enrolment.last_as_of)) is None:
        return None
    version = version or newest_version(session, portfolio)
    if stored.portfolio_version_id == version.id:
        return True
    used = session.get_one(PortfolioVersion, stored.portfolio_version_id)
    return book_of(used).holds_as(book_of(version))


def source_of(session: Session, enrolment: Enrolment) -> Model | Spec:
    if enrolment.model_id is None:
        return Spec.model_validate(enrolment.spec)
    return session.get_one(Model, enrolment.model_id)
