"""Basel's market-risk capital of 1996, day by day, against the ten-day losses that followed."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from varcore.backtesting.basel import YEAR, plus_factor
from varcore.backtesting.days import Day
from varcore.backtesting.report import Breaches, Capital, finite
from varcore.numerics.arrays import FloatArray

HORIZON, CONFIDENCE = 10, 0.99
_AVERAGED, _MULTIPLIER = 60, 3.0


def capital(days: Sequence[Day]) -> Capital:
    """`days` are periods, oldest first, one beginning on each trading day."""
    rows = [
        (period.since, day.date, -day.pnl, one.var, -period.first_pnl > period.first_var)
        for day in days
        for one in day.forecasts
        if (period := day.period) and (period.days, one.confidence) == (HORIZON, CONFIDENCE)
        if period.first_pnl is not None and period.first_var is not None
    ]
    if not rows:
        return Capital.not_asked()
    since, ends, *columns = zip(*rows, strict=True)
    loss, var, hits = (np.array(column, dtype=float) for column in columns)
    simple = _breaches(ends, loss, _MULTIPLIER * var)
    if len(var) < _AVERAGED:
        reason = f"Basel's capital needs {_AVERAGED} forecasts to average; there are {len(var)}."
        return Capital(three_times_var=simple, reason=reason)

    # A period's first day is not yet known at the close on which its capital is set.
    known, first = np.append(0, hits.cumsum()).astype(int), _AVERAGED - 1
    tested = np.arange(first, len(var))
    exceptions = (known[tested] - known[np.maximum(tested - YEAR, 0)]).tolist()
    plus = np.array([plus_factor(count) for count in exceptions])
    average = sliding_window_view(var, _AVERAGED).mean(axis=1)
    required = np.maximum(var[first:], (_MULTIPLIER + plus) * average)
    return Capital(
        three_times_var=simple,
        basel=_breaches(ends[first:], loss[first:], required),
        full_year_from=since[YEAR] if len(since) > YEAR else None,
        as_of=list(since[first:]),
        var=var[first:].tolist(),
        average_var=average.tolist(),
        exceptions=exceptions,
        plus_factor=plus.tolist(),
        capital=required.tolist(),
        loss=loss[first:].tolist(),
    )


def _breaches(ends: Sequence[date], loss: FloatArray, held: FloatArray) -> Breaches:
    ratios = np.divide(loss, held, out=np.where(loss > held, np.inf, 0.0), where=held > 0)
    return Breaches(
        observations=len(loss),
        breaches=int((loss > held).sum()),
        dates=[ends[row] for row in np.flatnonzero(loss > held).tolist()],
        largest_ratio=finite(ratios.max()),
        largest_on=ends[int(ratios.argmax())],
    )
