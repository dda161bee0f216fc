"""Each portfolio's latest official forecasts, read for many portfolios at once."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.platform.database.base import among
from service.resources.models.labels import SPEC_MARK
from service.resources.overview.schemas import EarlierForecast
from service.resources.pnl.pairing import REACH, Source
from service.resources.var.tables import StoredForecast

_USUAL_LEVEL = 0.99
_NAMED = StoredForecast.fit_id.is_not(None)


class Recent(NamedTuple):
    """A forecast, without its answer."""

    number: int
    id: UUID
    as_of: date
    levels: list[dict[str, Any]]

    def at(self, confidence: float) -> dict[str, Any] | None:
        return next((one for one in self.levels if one["confidence"] == confidence), None)


@dataclass(frozen=True)
class Run:
    """One source's last days of forecasts, newest first. `label` tells it from the others."""

    source: Source
    label: str
    forecasts: Sequence[Recent]

    @property
    def as_of(self) -> date:
        return self.forecasts[0].as_of

    @property
    def latest(self) -> list[Recent]:
        return [one for one in self.forecasts if one.as_of == self.as_of]

    @property
    def levels(self) -> list[float]:
        return sorted({level["confidence"] for one in self.latest for level in one.levels})

    def level(self, asked: float | None) -> float:
        """A later question at another level must not displace 0.99."""
        wanted = (one for one in (asked, _USUAL_LEVEL) if one and one in self.levels)
        return next(wanted, self.levels[-1])

    def at(self, confidence: float) -> Recent:
        return next(one for one in self.latest if one.at(confidence))

    def previous(self, confidence: float) -> EarlierForecast | None:
        for one in self.forecasts:
            if one.as_of < self.as_of and (level := one.at(confidence)):
                return EarlierForecast(id=one.id, as_of=one.as_of, var=level["var"])
        return None


def read_runs(session: Session, portfolio_ids: Collection[int]) -> dict[int, list[Run]]:
    """By portfolio. The run with the latest day comes first; in a tie, the one stored last."""
    source = (StoredForecast.portfolio_id, StoredForecast.label, _NAMED.label("named"))
    last = (
        select(*source, func.max(StoredForecast.as_of).label("as_of"))
        .where(among(StoredForecast.portfolio_id, portfolio_ids), StoredForecast.official)
        .group_by(*source)
        .subquery()
    )
    # Not through the ORM, whose filter for desks the portfolios have already passed.
    rows = session.connection().execute(
        select(*source, *(getattr(StoredForecast, name) for name in Recent._fields))
        .join(last, last.c.portfolio_id == StoredForecast.portfolio_id)
        .where(StoredForecast.official, last.c.label == StoredForecast.label)
        .where(last.c.named == _NAMED, StoredForecast.as_of >= last.c.as_of - REACH.days)
        .order_by(StoredForecast.as_of.desc(), StoredForecast.number.desc())
    )
    found: dict[int, dict[Source, list[Recent]]] = defaultdict(lambda: defaultdict(list))
    for portfolio_id, label, named, *fields in rows:
        found[portfolio_id][Source(label, named)].append(Recent(*fields))
    return {
        portfolio_id: [Run(one, _label(one, own), recent) for one, recent in own.items()]
        for portfolio_id, own in found.items()
    }


def _label(source: Source, others: Collection[Source]) -> str:
    shared = not source.named and Source(source.label, True) in others
    return source.label + (SPEC_MARK if shared else "")


def read_answers(session: Session, runs: Collection[Run]) -> dict[int, StoredForecast]:
    """By number, the forecasts of each run's latest day that no later one has replaced."""
    numbers = {run.at(level).number for run in runs for level in run.levels}
    wanted = select(StoredForecast).where(among(StoredForecast.number, numbers))
    return {one.number: one for one in session.scalars(wanted)}
