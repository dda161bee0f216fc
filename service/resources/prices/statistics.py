"""Descriptive statistics of stored series."""

import datetime
from collections.abc import Sequence

from pydantic import Field
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.web.fields import Answer, Date, Input, NoticeAnswer, Symbol, notice_answers
from service.resources.prices.reading import load, require_heads
from varcore import align
from varcore.description import Description, describe
from varcore.description.autocorrelation import DEFAULT_LAGS, MAX_LAGS
from varcore.description.rolling import MAX_WINDOW, MIN_WINDOW
from varcore.description.summary import MAX_SERIES, SeriesDescription
from varcore.spec.base import Calendar


class StatisticsQuery(Input):
    start: Date | None = Field(None, description="The first price date.")
    end: Date | None = Field(None, description="The last price date.")
    calendar: Calendar = "common"
    lags: int = Field(DEFAULT_LAGS, ge=1, le=MAX_LAGS, description="Of the autocorrelations.")
    rolling_window: int | None = Field(
        None, ge=MIN_WINDOW, le=MAX_WINDOW, description="Asks for moments over so many returns."
    )


class JointStatisticsQuery(StatisticsQuery):
    symbol: list[Symbol] = Field(max_length=MAX_SERIES, description="Repeat it for each series.")


class _Period(Answer):
    start: datetime.date
    end: datetime.date
    rolling_dates: list[datetime.date] = Field(
        [], description="The last day of each rolling window."
    )
    warnings: list[NoticeAnswer]


class SeriesStatistics(_Period, SeriesDescription):
    symbol: str
    observations: int = Field(description="The number of returns.")


class JointStatistics(_Period, Description):
    pass


def statistics_of(
    session: Session, cache: Cache, symbols: Sequence[str], query: StatisticsQuery
) -> JointStatistics:
    heads = require_heads(session, symbols)
    end = query.end if query.end and query.end < max(head.last for head in heads) else None
    prices = align(
        load(session, cache, heads), calendar=query.calendar, as_of=end, start=query.start
    )
    window = query.rolling_window
    return JointStatistics(
        **dict(describe(prices.returns(), lags=query.lags, rolling_window=window)),
        rolling_dates=prices.dates[window:].tolist() if window else [],
        start=prices.start,
        end=prices.as_of,
        warnings=notice_answers(one for one in prices.notices if one.code != "as_of_moved"),
    )
