from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.reference import price_series, shipped_closes
from varcore import PriceSeries, Returns, align
from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.market.alignment import trading_days
from varcore.market.series import HALTED_DAYS, regular_days


def january(*days):
    """2024 begins on a Monday. Each close is 100 plus its day of the month."""
    return PriceSeries([date(2024, 1, day) for day in days], [100.0 + day for day in days])


def days_of(aligned):
    return [day.item().day for day in aligned.dates]


def messages(aligned):
    return {notice.code: notice.message for notice in aligned.notices}


MARKETS = {"STOCK": january(2, 3, 5, 8, 9), "COIN": january(2, 3, 5, 6, 7, 8, 9)}


@pytest.mark.parametrize(
    ("calendar", "days", "stock", "dropped", "carried"),
    [
        ("common", [2, 3, 5, 8, 9], [2, 3, 5, 8, 9], 2, 0),
        ("union", [2, 3, 5, 6, 7, 8, 9], [2, 3, 5, 5, 5, 8, 9], 0, 2),
        ("weekdays", [2, 3, 4, 5, 8, 9], [2, 3, 3, 5, 8, 9], 2, 2),
    ],
)
def test_each_calendar_says_what_it_dropped_and_carried(calendar, days, stock, dropped, carried):
    aligned = align(MARKETS, calendar=calendar)
    assert aligned.symbols == ("COIN", "STOCK")
    assert days_of(aligned) == days
    assert (aligned.closes[:, 1] - 100).tolist() == stock
    assert (aligned.dropped_days, aligned.carried_prices) == (dropped, carried)
    assert ("days_dropped" in messages(aligned)) == bool(dropped)
    assert ("prices_carried" in messages(aligned)) == bool(carried)
    assert (trading_days(MARKETS, calendar) == aligned.dates).all()


def test_prices_are_aligned_before_returns_are_taken():
    assert align(MARKETS).returns().values[2] == pytest.approx(np.log(108 / 105))


def test_the_calendars_agree_with_pandas_on_real_prices():
    closes = shipped_closes().sort_index(axis=1)
    common = closes.dropna()
    union = closes.ffill().dropna().loc[: common.index[-1]]
    weekdays = union.reindex(pd.bdate_range(union.index[0], union.index[-1])).ffill()
    for calendar, expected in (("common", common), ("union", union), ("weekdays", weekdays)):
        aligned = align(price_series(closes), calendar=calendar)
        assert (aligned.dates == expected.index.values).all()
        assert (aligned.closes == expected.values).all()


@pytest.mark.parametrize("calendar", ["common", "union", "weekdays"])
def test_later_prices_change_nothing_up_to_as_of(calendar):
    closes, as_of = shipped_closes(), date(2010, 6, 15)
    whole, cut = (
        align(price_series(frame), calendar=calendar, as_of=as_of, window=500)
        for frame in (closes, closes.loc[: str(as_of)])
    )
    assert whole.as_of == as_of
    assert len(whole.returns()) == 500
    assert (whole.closes == cut.closes).all()
    assert whole.notices == cut.notices


def test_start_bounds_the_table():
    aligned = align(MARKETS, start=date(2024, 1, 4))
    assert (aligned.start, aligned.last_closes()) == (date(2024, 1, 5), {"COIN": 109, "STOCK": 109})


def test_a_price_is_carried_for_fourteen_days_at_most():
    aligned = align({"A": january(1, 31), "B": january(*range(1, 32))}, calendar="union")
    assert days_of(aligned) == [*range(1, 16), 31]
    assert "2024-01-15 to 2024-01-31" in messages(aligned)["long_gap"]


@pytest.mark.parametrize("calendar", ["common", "union", "weekdays"])
def test_a_series_that_stops_holds_back_as_of_and_is_named(calendar):
    aligned = align({"LIVE": january(2, 3, 4, 5), "DEAD": january(2, 3)}, calendar=calendar)
    assert aligned.as_of == date(2024, 1, 3)
    assert "missing for DEAD. Under the calendar book" in messages(aligned)["stale_series"]


def test_a_series_that_lists_late_is_named_only_where_it_cuts_the_window():
    prices = {"OLD": january(2, 3, 4, 5, 8), "NEW": january(4, 5, 8)}
    assert "NEW" in messages(align(prices, window=3))["late_series"]
    assert not align(prices, window=2).notices


def test_as_of_on_a_weekend_moves_back_and_says_so():
    aligned = align({"A": january(4, 5)}, as_of=date(2024, 1, 7))
    assert aligned.as_of == date(2024, 1, 5)
    assert list(messages(aligned)) == ["as_of_moved"]


def test_as_of_beyond_the_latest_price_is_refused():
    with pytest.raises(InvalidInputError, match="dated 2024-01-05; add the newer prices"):
        align({"A": january(4, 5)}, as_of=date(2024, 1, 8))


def test_series_that_never_overlap_are_refused_with_their_ranges():
    with pytest.raises(InsufficientHistoryError, match="B from 2024-01-08 to 2024-01-09"):
        align({"A": january(2, 3), "B": january(8, 9)})


@pytest.mark.parametrize(
    ("dates", "closes", "reason"),
    [
        ([], [], "at least one"),
        (["2020-04-20"], [1, 2], "one close per date"),
        (["2020-04-20", "2020-04-20"], [1, 2], "strictly increasing"),
        (["2020-04-17", "2020-04-20"], [18.31, -36.98], "2020-04-20 is -36.98"),
        (["2020-04-20"], [np.nan], "must be positive"),
    ],
)
def test_a_malformed_series_is_refused(dates, closes, reason):
    with pytest.raises(InvalidInputError, match=reason):
        PriceSeries(dates, closes)


def test_returns_are_a_read_only_copy_and_must_be_finite():
    values = np.zeros((2, 2))
    returns = Returns(("A", "B"), values)
    values[1, 1] = np.inf
    assert not returns.values.any()
    assert not returns.values.flags.writeable
    with pytest.raises(InvalidInputError, match="returns of B"):
        Returns(("A", "B"), values)


@pytest.mark.parametrize("repeats", [HALTED_DAYS - 1, HALTED_DAYS, 25])
def test_a_halt_is_found_wherever_it_lies(repeats):
    days = np.datetime64("2024-01-01") + np.arange(41)
    for first in range(len(days) - repeats):
        closes = 100.0 + np.arange(len(days))
        closes[first : first + repeats + 1] = closes[first]
        (found,) = regular_days([PriceSeries(days, closes)])
        assert (found is None) == (repeats >= HALTED_DAYS), first
