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
from varcore.backtesting import Day, LevelForecast, compare, evaluate


def conclude(session: Session, backtest: Backtest) -> tuple[Documents, Document | None]:
    results, days = [], {}
    for index, (label, spec) in enumerate(zip(backtest.labels, backtest.specs, strict=True)):
        own = select(BacktestRow).filter_by(backtest_number=backtest.number, spec_index=index)
        rows = session.scalars(own.order_by(BacktestRow.date)).all()
        days[label] = [_day(row) for row in rows]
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


def _day(row: BacktestRow) -> Day:
    return Day(
        date=row.date,
        pnl=row.pnl,
        forecasts=tuple(LevelForecast(**forecast) for forecast in row.forecasts),
        probability=row.probability,
        variance=row.variance,
        gross_value=row.gross_value,
    )


def _summarise_warnings(rows: Sequence[BacktestRow]) -> list[NoticeAnswer]:
    by_code: dict[str, dict[date, str]] = defaultdict(dict)
    for row in rows:
        for warning in row.warnings:
            by_code[warning["code"]][row.date] = warning["message"]
    summaries = []
    for code, messages in by_code.items():
        first, message = next(iter(messages.items()))
        lead = f"On {len(messages)} of {len(rows)} days, first on {first}"
        summaries.append(NoticeAnswer(code=code, message=f"{lead}: {message}"))
    return summaries
