"""Traffic lights. Each costs a running backtest, so it is kept until something changes."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, get_args

from sqlalchemy import func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.platform.web.fields import NoticeAnswer, notice_answers
from service.resources.access.desks import firm_wide
from service.resources.overview.forecasts import Run
from service.resources.overview.schemas import Light
from service.resources.pnl.backtest import running_backtest
from service.resources.pnl.markets import PositionHistory
from service.resources.pnl.schemas import RunningQuery
from service.resources.pnl.tables import PnlEntry
from service.resources.portfolios.tables import Membership, Portfolio, PortfolioVersion
from service.resources.var.tables import StoredForecast
from varcore import VarError
from varcore.backtesting import Report
from varcore.backtesting.basel import YEAR, traffic_light
from varcore.backtesting.report import Zone
from varcore.notices import Notice

_USUALLY_ENOUGH = timedelta(days=400)
# The light itself says these.
_SAID = {"low_power", "no_observations", "basel_zone_worse", "short_attribution_sample"}


@dataclass(frozen=True)
class Verdict:
    light: Light | None
    warnings: list[NoticeAnswer]

    @property
    def nbytes(self) -> int:
        return sum(len(one.message) for one in self.warnings)


class Lights:
    """For one request. Rows are only ever added, so their counts tell of any change."""

    def __init__(self, session: Session, cache: Cache, revision: int) -> None:
        self._session, self._cache, self._revision = session, cache, revision
        self._forecasts = self._counts(StoredForecast.portfolio_id, StoredForecast.official)
        self._pnl = self._counts(PnlEntry.portfolio_id)
        self._versions = self._counts(PortfolioVersion.portfolio_id)
        self._members = defaultdict(list)
        for parent, member in session.execute(select(Membership.parent_id, Membership.member_id)):
            self._members[parent].append(member)

    def of(
        self, portfolio: Portfolio, run: Run, confidence: float, *, if_ready: bool
    ) -> Verdict | None:
        key = ("light", run.source, confidence, self._revision, tuple(self._state(portfolio.id)))
        if if_ready:
            ready: Verdict | None = self._cache.get(key)
            return ready
        try:
            with firm_wide():  # Every key is given the same verdict.
                return self._cache.get_or_compute(
                    key, lambda: self._judge(portfolio, run, confidence)
                )
        except (RequestError, VarError) as error:
            message = f"There is no traffic light: {error}."
            return Verdict(None, notice_answers([Notice("backtest_failed", message)]))

    def _counts(
        self, owner: InstrumentedAttribute[Any], *flags: InstrumentedAttribute[bool]
    ) -> dict[int, int]:
        counted = select(owner, func.count()).where(owner.is_not(None), *flags).group_by(owner)
        return dict(self._session.connection().execute(counted).all())

    def _state(self, portfolio_id: int) -> Iterable[Hashable]:
        below = [portfolio_id]
        for one in below:
            below += [member for member in self._members[one] if member not in below]
        yield portfolio_id, self._forecasts.get(portfolio_id)
        yield from ((one, self._pnl.get(one), self._versions.get(one)) for one in sorted(below))

    def _judge(self, portfolio: Portfolio, run: Run, confidence: float) -> Verdict:
        history = PositionHistory(self._session, self._cache, portfolio)
        query = RunningQuery(model=run.source.label, window=YEAR)
        own_rows = select(func.min(StoredForecast.as_of)).where(StoredForecast.official)
        first = self._session.scalar(own_rows.filter_by(portfolio_id=portfolio.id)) or date.min
        # The whole history is paired only where its latest part has too few judged days.
        for since in (run.as_of - _USUALLY_ENOUGH, date.min):
            backtest = running_backtest(self._session, portfolio, history, query, since)
            (report,) = (one.report for one in backtest.results if one.model == run.source.model)
            if report.observations == YEAR or first >= since:
                break
        own = [NoticeAnswer(**one.model_dump()) for one in report.warnings if one.code not in _SAID]
        return Verdict(_light(report, confidence, backtest.hypothetical), backtest.warnings + own)


def _light(report: Report, confidence: float, hypothetical: bool) -> Light | None:
    if not (level := next((one for one in report.levels if one.confidence == confidence), None)):
        return None
    desk = next((one for one in report.frtb.levels if one.confidence == confidence), None)
    zones = [level.traffic_light.zone]
    if desk and confidence == 0.99:  # Before the year is full, the count can only grow.
        zones.append(traffic_light(desk.exceptions, YEAR, 0.01).zone)
    return Light(
        zone=max(zones, key=get_args(Zone).index),
        exceptions=level.exceptions,
        observations=level.observations,
        expected=level.expected,
        power=level.power,
        end=report.end,
        hypothetical=hypothetical,
        desk=desk,
    )
