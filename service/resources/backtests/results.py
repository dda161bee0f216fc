"""A finished backtest's reports and comparison."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.database.base import Document, Documents
from service.platform.web.fields import NoticeAnswer
from service.resources.backtests.schemas import BacktestResult
from service.resources.backtests.tables import Backtest, BacktestRow
from varcore import Spec
from varcore.backtesting import Day, LevelForecast, Period, compare, evaluate
from varcore.notices import SEVERITIES

_FIRST_DAY = ("first_pnl", "first_var")


def conclude(session: Session, backtest: Backtest) -> tuple[Documents, Document | None]:
    results, days = [], {}
    for index, (label, spec) in enumerate(zip(backtest.labels, backtest.specs, strict=True)):
        own = select(BacktestRow).filter_by(backtest_number=backtest.number, spec_index=index)
        rows = session.scalars(own.order_by(BacktestRow.date)).all()
        # Where a book's calendar changes, two periods can end on one day. The later one counts.
        days[label] = list(
            {row.end: _day(row, backtest.horizon_days or 1) for row in rows}.values()
        )
        overall = [
            NoticeAnswer.model_validate(one) for one in backtest.warnings if one["label"] == label
        ]
        result = BacktestResult(
            label=label,
            spec=Spec.model_validate(spec),
            report=evaluate(days[label]),
            warnings=overall + _summarise_warnings(rows),
        )
        results.append(result.model_dump(mode="json"))
    return results, compare(days).model_dump(mode="json") if len(days) > 1 else None


def period_document(day: Day) -> Document | None:
    if day.period is None:
        return None
    return {"end": str(day.date), **{name: getattr(day.period, name) for name in _FIRST_DAY}}


def _day(row: BacktestRow, horizon_days: int) -> Day:
    period = None
    if row.period:
        period = Period(horizon_days, row.as_of, *(row.period[name] for name in _FIRST_DAY))
    return Day(
        date=row.end,
        pnl=row.pnl,
        forecasts=tuple(LevelForecast(**forecast) for forecast in row.forecasts),
        probability=row.probability,
        variance=row.variance,
        gross_value=row.gross_value,
        period=period,
    )


def _summarise_warnings(rows: Sequence[BacktestRow]) -> list[NoticeAnswer]:
    """One for each code, in the words of the first day on which it was gravest."""
    by_code: dict[str, dict[date, NoticeAnswer]] = defaultdict(dict)
    for row in rows:
        for warning in map(NoticeAnswer.model_validate, row.warnings):
            by_code[warning.code][row.end] = warning
    summaries = []
    for by_day in by_code.values():
        gravest = max(by_day.values(), key=lambda one: SEVERITIES.index(one.severity))
        message = f"On {len(by_day)} of {len(rows)} days, first on {min(by_day)}: {gravest.message}"
        summaries.append(gravest.model_copy(update={"message": message}))
    return summaries
