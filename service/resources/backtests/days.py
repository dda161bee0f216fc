"""A backtest's daily rows, as JSON items or as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import date

from sqlalchemy import select, tuple_
from sqlalchemy.orm import Session

from service.platform.errors import NotFoundError
from service.platform.web.fields import NoticeAnswer
from service.platform.web.paging import RowId
from service.resources.backtests.schemas import BacktestDayAnswer, DayForecast, DaysQuery
from service.resources.backtests.tables import Backtest, BacktestRow


def read_rows(
    session: Session, backtest: Backtest, query: DaysQuery, limit: int | None
) -> Sequence[BacktestRow]:
    """Spec by spec, oldest first."""
    wanted = select(BacktestRow).filter_by(backtest_number=backtest.number)
    if query.label is not None:
        if query.label not in backtest.labels:
            raise NotFoundError(
                f"this backtest has no label {query.label!r}; its labels are "
                f"{', '.join(backtest.labels)}"
            )
        wanted = wanted.filter_by(spec_index=backtest.labels.index(query.label))
    order = (BacktestRow.spec_index, BacktestRow.date)
    if after := query.after(tuple[RowId, date]):
        wanted = wanted.where(tuple_(*order) > after)
    return session.scalars(wanted.order_by(*order).limit(limit)).all()


def day_answer(backtest: Backtest, row: BacktestRow) -> BacktestDayAnswer:
    return BacktestDayAnswer(
        date=row.end,
        label=backtest.labels[row.spec_index],
        as_of=row.as_of,
        fitted_on=row.fitted_on,
        pnl=row.pnl,
        forecasts=[DayForecast(**one, exception=-row.pnl > one["var"]) for one in row.forecasts],
        warnings=[NoticeAnswer(**warning) for warning in row.warnings],
    )


def as_csv(backtest: Backtest, rows: Iterable[BacktestRow]) -> str:
    """One line for each day and spec, with three columns for each level."""
    measures, levels = ("var", "es", "exception"), backtest.confidence
    text = io.StringIO()
    writer = csv.writer(text)
    per_level = [f"{measure}_{level}" for level in levels for measure in measures]
    writer.writerow(["date", "label", "as_of", "fitted_on", "pnl", *per_level, "warnings"])
    for day in (day_answer(backtest, row) for row in rows):
        by_level = {one.confidence: (one.var, one.es, int(one.exception)) for one in day.forecasts}
        figures = [figure for level in levels for figure in by_level[level]]
        codes = " ".join(warning.code for warning in day.warnings)
        writer.writerow([day.date, day.label, day.as_of, day.fitted_on, day.pnl, *figures, codes])
    return text.getvalue()
