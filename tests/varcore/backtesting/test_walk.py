from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from tests.reference import price_series, shipped_closes
from varcore import Position, align, estimate, net_exposures, resolve_spec
from varcore.backtesting import backtest, walk
from varcore.backtesting.planning import plan
from varcore.backtesting.walk import run_chunk
from varcore.errors import FitFailedError, InsufficientHistoryError, InvalidInputError

CLOSES = shipped_closes().loc["2004":"2008"]
PRICES = price_series(CLOSES)
DATES = [stamp.date() for stamp in CLOSES.dropna().index]
BOOK = [Position("SPX", value=600), Position("NASDAQ", weight=-0.3), Position("WTI", quantity=2)]
LEVELS = [0.975, 0.99]


def run(spec, first, last, *, start=None, refit_every=1, prices=PRICES, book_on=None, **options):
    """From and to the days with these numbers."""
    bounds = {"start": DATES[start or first], "first": DATES[first], "last": DATES[last]}
    book_on = book_on or (lambda _: (BOOK, 1000.0))
    return run_chunk(spec, prices, book_on, LEVELS, refit_every=refit_every, **bounds, **options)


def live_var(spec, as_of, book=BOOK, prices=PRICES, horizon_days=1):
    spec = resolve_spec(spec)
    aligned = align(prices, calendar=spec.calendar, as_of=as_of, window=spec.max_returns)
    exposures = net_exposures(book, aligned.last_closes(), portfolio_value=1000.0)
    fit = estimate(spec, aligned.returns(), exposures=exposures, standard_errors=False)
    return fit.forecast(horizon_days).losses(exposures).risk(0.99).var


def var_of(days):
    return [one.day.forecasts[1].var for one in days]


@pytest.mark.parametrize(
    "spec",
    [
        "hs",
        "fhs",
        "fhs-portfolio",
        "dcc-t",
        {"preset": "t-mc", "paths": 2000},
        {"preset": "normal", "window": "all", "calendar": "weekdays"},
        {"preset": "ewma-normal", "calendar": "union"},
    ],
)
def test_each_forecast_is_the_live_one(spec):
    days = run(spec, 1190, 1194)
    assert var_of(days) == pytest.approx([live_var(spec, one.as_of) for one in days], rel=1e-3)
    assert all(one.fitted_on == one.as_of < one.day.date for one in days)


def test_pnl_holds_values_constant_and_quantities_fixed():
    closes = CLOSES.dropna()
    moves = closes.pct_change()
    expected = 600 * moves.SPX - 300 * moves.NASDAQ + 2 * closes.WTI.diff()
    days = run("hs", 300, 340)
    assert [one.day.date for one in days] == DATES[300:341]
    assert [one.day.pnl for one in days] == pytest.approx(expected.iloc[300:341].tolist())
    assert days[0].day.gross_value == pytest.approx(900 + 2 * closes.WTI.iloc[299])


def test_the_probability_is_in_the_tail_on_exactly_the_exceptions():
    days = [one.day for one in run("normal", 1100, 1240)]
    hits = [-day.pnl > day.forecasts[1].var for day in days]
    assert any(hits)
    assert hits == [day.probability > 0.99 for day in days]


@pytest.mark.parametrize("spec", ["hs", "fhs", "gjr-skewt", "ewma-normal"])
@pytest.mark.parametrize("refit_every", [4, None])
def test_a_chunk_may_start_between_refits(spec, refit_every):
    whole = run(spec, 1100, 1110, refit_every=refit_every)
    late = run(spec, 1106, 1110, start=1100, refit_every=refit_every)
    assert var_of(late) == pytest.approx(var_of(whole[6:]), rel=1e-4)
    fitted = [DATES[1099 + i - i % (refit_every or 99)] for i in range(11)]
    assert [one.fitted_on for one in whole + late] == fitted + fitted[6:]


@pytest.mark.parametrize("refit_every", [1, 3])
def test_a_crash_changes_no_forecast_up_to_its_own_day(refit_every):
    crashed = CLOSES.copy()
    crashed.loc[str(DATES[1104]) :, "SPX"] *= 0.7
    calm, shaken = (
        var_of(run("fhs", 1100, 1105, refit_every=refit_every, prices=price_series(closes)))
        for closes in (CLOSES, crashed)
    )
    assert shaken[:5] == calm[:5]
    assert shaken[5] > 2 * calm[5]


def test_each_day_models_the_book_then_in_force():
    prices = price_series(CLOSES.dropna())
    books = {DATES[1099]: BOOK, DATES[1100]: BOOK[:1], DATES[1101]: []}
    days = run("t", 1100, 1102, prices=prices, book_on=lambda day: (books[day], 1000.0))
    alone = live_var("t", DATES[1100], BOOK[:1], {"SPX": prices["SPX"]})
    assert var_of(days) == pytest.approx([live_var("t", DATES[1099]), alone, 0])


def fail_on(monkeypatch, sizes):
    def failing(spec, returns, **options):
        if len(returns) in sizes:
            raise FitFailedError("no maximum")
        return estimate(spec, returns, **options)

    monkeypatch.setattr(walk, "estimate", failing)


EXPANDING = {"preset": "ccc-normal", "window": "all"}


def failed(days):
    return ["fit_failed" in {notice.code for notice in one.notices} for one in days]


def test_a_failed_fit_keeps_its_place_on_the_previous_parameters(monkeypatch):
    never_refitted = run(EXPANDING, 501, 506, refit_every=None)
    fail_on(monkeypatch, {502, 504})
    days = run(EXPANDING, 501, 507, refit_every=2)
    assert failed(days) == [False, False, True, True, True, True, False]
    assert var_of(days[:6]) == var_of(never_refitted)
    late = run(EXPANDING, 505, 506, start=501, refit_every=2)
    assert var_of(late) == pytest.approx(var_of(days[4:6]))
    assert (failed(late), late[0].fitted_on) == ([True, True], DATES[500])


def test_a_failed_first_fit_falls_back_on_an_earlier_window(monkeypatch):
    fail_on(monkeypatch, {499, 500})
    days = run(EXPANDING, 501, 502)
    assert (failed(days), days[0].fitted_on) == ([True, False], DATES[498])
    fail_on(monkeypatch, range(501))
    with pytest.raises(FitFailedError, match="no earlier window"):
        run(EXPANDING, 501, 502)


def test_the_checkpoint_can_stop_a_chunk_that_never_refits():
    calls = iter(range(10))
    with pytest.raises(StopIteration):
        run("hs", 300, 320, refit_every=None, checkpoint=lambda: next(calls))


@pytest.mark.parametrize(
    ("spec", "end", "first"),
    [
        ("hs", None, 251),
        ("fhs", None, 1001),
        ("fhs", DATES[1001], 1001),
        ("fhs", DATES[1000], 251),
        ("fhs", DATES[200], 101),
        ({"preset": "normal", "window": "all"}, None, 251),
    ],
)
def test_the_default_start_follows_a_full_window_or_a_minimum(spec, end, first):
    dates = plan(spec, PRICES, LEVELS, end=end).dates
    assert (dates[0], dates[-1]) == (DATES[first], end or DATES[-1])


@pytest.mark.parametrize("refit_every", [1, 7, 400, None])
@pytest.mark.parametrize("spec", ["hs", "fhs", "bekk-t", "t-mc"])
def test_chunks_cover_every_date_once(spec, refit_every):
    planned = plan(spec, PRICES, LEVELS, start=date(2005, 1, 1), refit_every=refit_every)
    rows = np.searchsorted(planned.dates, planned.chunks)
    assert (rows[0, 0], rows[-1, 1]) == (0, len(planned.dates) - 1)
    assert all(one[0] <= one[1] == other[0] - 1 for one, other in pairwise(rows))


def test_more_work_makes_more_chunks():
    daily, rarely = (plan("fhs", PRICES, LEVELS, refit_every=n).chunks for n in (1, 50))
    assert len(daily) > len(rarely)


def test_the_plan_says_which_days_were_dropped():
    assert "days_dropped" in {notice.code for notice in plan("hs", PRICES, LEVELS).notices}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"start": DATES[100]}, InsufficientHistoryError, f"can be tested is {DATES[101]}"),
        ({"start": date(1990, 1, 1)}, InsufficientHistoryError, "there are 0"),
        ({"end": DATES[50]}, InsufficientHistoryError, "there are 49"),
        ({"confidences": [0.999]}, InsufficientHistoryError, "widen the window"),
        ({"start": date(2030, 1, 1)}, InvalidInputError, "no trading day"),
        ({"start": DATES[500], "end": DATES[400]}, InvalidInputError, "after end"),
        ({"refit_every": 0}, InvalidInputError, "refit_every"),
        ({"confidences": [0.99, 0.99]}, InvalidInputError, "only once"),
    ],
)
def test_an_impossible_plan_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        plan("hs", PRICES, **{"confidences": LEVELS, **options})


def test_a_crash_within_a_period_changes_its_pnl_and_not_its_forecast():
    spec, crash = {"preset": "fhs", "paths": 2000}, str(DATES[1195])
    crashed = price_series(CLOSES.mul(np.where(CLOSES.index >= crash, 0.7, 1.0), axis=0))
    calm, shaken = (run(spec, 1190, 1192, prices=one, horizon_days=5) for one in (PRICES, crashed))
    assert var_of(shaken) == var_of(calm)
    assert [one.day.date for one in calm] == DATES[1194:1197]
    same = [one.day.pnl == other.day.pnl for one, other in zip(calm, shaken, strict=True)]
    assert same == [True, False, False]


def test_every_period_of_a_plan_ends_by_its_end():
    planned = plan("hs", PRICES, LEVELS, start=DATES[1100], end=DATES[1120], horizon_days=10)
    assert (planned.dates, planned.end) == (tuple(DATES[1100:1112]), DATES[1120])
    with pytest.raises(InvalidInputError, match="10 days does not fit in the 9 trading days"):
        plan("hs", PRICES, LEVELS, start=DATES[1100], end=DATES[1108], horizon_days=10)


@pytest.mark.parametrize(
    "spec",
    [
        "default",
        "fhs-portfolio",
        "adcc-t",
        "dcc-skewt",
        "copula-t-sv",
        {"combine": ["hs", "ewma-normal"]},
    ],
)
def test_a_ten_day_forecast_is_the_live_one_wherever_its_chunk_begins(spec):
    spec = resolve_spec({**(spec if isinstance(spec, dict) else {"preset": spec}), "paths": 1000})
    prices = price_series(CLOSES.dropna())
    first, second = run(spec, 1190, 1191, prices=prices, refit_every=5, horizon_days=10)
    [resumed] = run(spec, 1191, 1191, start=1190, prices=prices, refit_every=5, horizon_days=10)
    assert var_of([resumed]) == pytest.approx(var_of([second]), rel=1e-9)
    live = [live_var(spec, first.as_of, prices=prices, horizon_days=days) for days in (10, 1)]
    assert [*var_of([first]), first.day.period.first_var] == pytest.approx(live, rel=1e-6)


def test_periods_of_a_book_with_holidays_and_a_new_listing_earn_what_was_held():
    closes = CLOSES.dropna().copy()
    closes.iloc[:1120, closes.columns.get_loc("WTI")] = np.nan
    closes.iloc[[1150, 1158], closes.columns.get_loc("NASDAQ")] = np.nan
    values = {"SPX": 1000.0, "NASDAQ": -200.0, "WTI": 100.0}
    book = [Position(symbol, value=value) for symbol, value in values.items()]
    spec = {"preset": "default", "paths": 1000}
    days = backtest(spec, price_series(closes), book, start=DATES[1110], horizon_days=5)
    assert [one.day.date for one in days] == DATES[1114:]
    moves = closes.ffill().pct_change(5)
    unlisted = [any(notice.code == "not_yet_listed" for notice in one.notices) for one in days]
    assert unlisted == sorted(unlisted, reverse=True) != [unlisted[0]] * len(days)
    for one, absent in zip(days, unlisted, strict=True):
        made = moves.loc[str(one.day.date)] * pd.Series(values)
        assert one.day.pnl == pytest.approx(made.drop(["WTI"] * absent).sum())
