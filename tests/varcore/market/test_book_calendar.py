"""The calendar `book`, and what it fills in."""

import tracemalloc
from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.books import factor_returns
from tests.reference import price_series, reference_closes
from varcore import Position, PriceSeries, align, estimate
from varcore.backtesting import backtest
from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.market.currencies import Conversion
from varcore.market.series import Action, Proxy

DAYS = pd.bdate_range("2016-01-04", periods=1201)


def stocks(width=6, seed=0):
    moves = factor_returns(len(DAYS), width, seed)
    return pd.DataFrame(100 * np.exp(moves.values.cumsum(axis=0)), DAYS, moves.symbols)


def table(closes, sizes=None, **options):
    return align(price_series(closes), calendar="book", sizes=sizes, **options)


def var(closes, book):
    returns = table(closes, book).returns()
    return estimate("default", returns).forecast().losses(book).risk(0.99).var


def test_a_tidy_book_has_its_common_days_and_nothing_filled():
    own, common = table(stocks()), align(price_series(stocks()))
    np.testing.assert_array_equal(own.returns().values, common.returns().values)
    assert not own.coverage
    assert not own.notices


@pytest.mark.parametrize(("share", "counts"), [(0.24, False), (0.25, True)])
def test_a_day_counts_when_a_quarter_of_the_book_has_a_price(share, counts):
    closes = stocks(2)
    closes.iloc[500, 1] = np.nan
    dates = table(closes, {"S000": share, "S001": 1 - share}).dates
    assert (DAYS[500] in dates) == counts


@pytest.mark.parametrize(("share", "last"), [(0.49, -2), (0.5, -1)])
def test_as_of_is_the_last_day_on_which_half_has_one(share, last):
    closes = stocks(2)
    closes.iloc[-1, 1] = np.nan
    assert table(closes, {"S000": share, "S001": 1 - share}).as_of == DAYS[last].date()


def test_weekends_count_only_for_a_book_that_trades_on_them():
    every_day = pd.date_range(DAYS[0], DAYS[-1])
    coin = pd.Series(100 + np.arange(len(every_day)) % 11, every_day, dtype=float)
    closes = stocks(1).reindex(every_day).assign(COIN=coin)
    assert len(table(closes, {"S000": 0.05, "COIN": 0.95}).dates) == len(every_day)
    mixed = table(closes, {"S000": 0.3, "COIN": 0.7})
    np.testing.assert_allclose(mixed.returns().values[:, 0], np.diff(np.log(coin[DAYS])))
    union = align(price_series(closes), calendar="union")
    assert "weekends_counted" in {one.code for one in union.notices}


def test_a_gap_keeps_its_move_but_not_on_one_day_and_values_are_carried():
    closes = stocks()
    whole = np.diff(np.log(closes["S000"]))
    closes.iloc[300:320, 0] = np.nan
    found = table(closes)
    filled = found.returns().values[299:320, 0]
    assert filled.sum() == pytest.approx(whole[299:320].sum(), abs=1e-12)
    assert np.count_nonzero(filled) == 21
    assert set(found.closes[299:320, 0]) == {closes.iloc[299, 0]}
    [covered] = found.coverage
    assert (covered.symbol, covered.observed, covered.filled) == ("S000", 1180, 20)


@pytest.mark.parametrize("missing", ["one leg", "both legs", "one leg weekly", "both young"])
def test_missing_days_do_not_unhedge_a_pair(missing):
    closes, rng = stocks(4), np.random.default_rng(3)
    closes["TWIN"] = closes["S000"] * np.exp(rng.normal(0, 0.0008, len(DAYS)).cumsum())
    book = {"S000": 1.0, "TWIN": -1.0}
    sizes = book | {"S001": 1.0, "S002": 1.0, "S003": 1.0}
    gappy, holes = closes.copy(), rng.random(len(DAYS)) < 0.05
    holes[-5:] = False
    rows = {"one leg weekly": np.arange(len(DAYS)) % 5 > 0, "both young": DAYS[-150] > DAYS}
    gappy.loc[rows.get(missing, holes), ["TWIN", "S000"] if "both" in missing else "TWIN"] = np.nan
    full, filled = (
        estimate("default", table(one, sizes).returns()).forecast().losses(book).risk(0.99).var
        for one in (closes, gappy)
    )
    # Carrying the price instead makes it five to twelve times as large.
    assert 0.7 < filled / full < 1.6


def test_a_weekly_price_gives_the_risk_of_one_day():
    closes, book = stocks(), dict.fromkeys(stocks(), 1.0) | {"S000": 20.0}
    weekly = closes.copy()
    weekly.loc[np.arange(len(DAYS)) % 5 > 0, "S000"] = np.nan
    daily, filled = (table(one, book).returns().values[:, 0].std() for one in (closes, weekly))
    assert filled == pytest.approx(daily, rel=0.12)


@pytest.mark.parametrize("repeats", [False, True])
def test_a_halted_series_keeps_its_risk(repeats):
    closes = stocks()
    halted = closes.copy()
    halted.iloc[-80:, 0] = closes.iloc[-81, 0] if repeats else np.nan
    full, filled = (
        estimate("default", table(one).returns()).forecast() for one in (closes, halted)
    )
    book = {"S000": 1.0}
    assert filled.losses(book).risk(0.99).var == pytest.approx(
        full.losses(book).risk(0.99).var, 0.3
    )
    codes = {one.code for one in table(halted).notices}
    assert ("flat_prices" if repeats else "stale_series") in codes


def test_a_declared_proxy_gives_a_young_or_unlisted_series_its_days():
    prices = price_series(stocks(2))
    proxy, own = Proxy("S001", prices["S001"]), prices["S000"]
    young = PriceSeries(own.dates[-5:], own.closes[-5:], proxy=proxy)
    for series in (young, PriceSeries.unlisted(proxy)):
        found = align({"NEW": series}, calendar="book")
        filled, real = found.returns().values[:, 0], np.diff(np.log(proxy.series.closes))
        assert found.coverage[0].proxy == "S001"
        assert np.corrcoef(filled, real)[0, 1] > 0.5
        assert real.std() < filled.std() < 2.5 * real.std()
    with pytest.raises(InvalidInputError, match="only the calendar book"):
        align({"NEW": PriceSeries.unlisted(proxy)})


def test_too_little_is_refused_with_the_series_at_fault():
    closes = stocks(3)
    closes.iloc[:-4, 0] = np.nan
    with pytest.raises(InsufficientHistoryError, match=r"60% of the book .* S000 \(3\).*proxy"):
        table(closes, {"S000": 6, "S001": 2, "S002": 2})


def test_no_later_price_changes_a_table():
    closes = stocks()
    closes.iloc[:700, 0] = closes.iloc[895:905, 1] = np.nan
    cut, whole = table(closes.iloc[:900]), table(closes, as_of=DAYS[899].date())
    np.testing.assert_array_equal(cut.returns().values, whole.returns().values)


def test_a_backtest_equals_live_var_and_takes_no_pnl_from_a_filled_value():
    closes = stocks(4)
    closes.iloc[:-12, 0] = closes.iloc[-6:-3, 1] = np.nan
    book = dict.fromkeys(closes, 1.0)
    positions = [Position(symbol, value=value) for symbol, value in book.items()]
    days = backtest("default", price_series(closes), positions, start=DAYS[-20].date())
    real = closes.ffill().pct_change().sum(axis=1).tail(20)
    assert [one.day.pnl for one in days] == pytest.approx(real.tolist(), abs=1e-12)
    for one in days:
        known = closes[: str(one.as_of)].dropna(axis=1, how="all")
        assert one.day.forecasts[0].var == pytest.approx(var(known, dict.fromkeys(known, 1.0)))
    assert "not_yet_listed" in {notice.code for notice in days[0].notices}


@pytest.mark.parametrize("calendar", ["common", "book"])
def test_returns_follow_splits_and_dividends_and_closes_stay(calendar):
    days = pd.bdate_range("2024-01-01", periods=4)
    actions = (Action(date(2024, 1, 3), split=4), Action(date(2024, 1, 4), dividend=2))
    found = align({"A": PriceSeries(days, [100, 104, 26, 24], actions=actions)}, calendar=calendar)
    np.testing.assert_allclose(np.expm1(found.returns().values[:, 0]), [0.04, 0, 0], atol=1e-15)
    assert found.last_closes() == {"A": 24}
    assert not found.notices


def test_half_the_book_in_a_young_stock_is_near_the_full_history_and_not_low():
    panel, rng, errors = reference_closes("panel.csv.gz"), np.random.default_rng(0), []
    for days in (20, 60, 150) * 20:
        names = rng.choice(panel.columns, rng.integers(3, 16), replace=False)
        closes = panel[names].iloc[: rng.integers(2000, len(panel))].copy()
        book = dict.fromkeys(names, 1.0) | {names[0]: len(names) - 1.0}
        full = var(closes, book)
        closes.iloc[:-days, 0] = np.nan
        errors.append(var(closes, book) / full - 1)
    assert np.median(np.abs(errors)) < 0.12
    assert np.mean(errors) > 0


def test_a_peg_with_holidays_of_its_own_is_not_called_halted():
    closes = stocks(3)
    closes["S000"] = 1.9558
    closes.iloc[500:502, 0] = np.nan
    assert {one.code for one in table(closes).notices} == {"series_filled"}


def test_an_implied_volatility_is_not_filled_as_wildly_as_the_market_moves():
    """VIX is kept for calm years only. The S&P 500 moved five times as much in 2008."""
    closes = reference_closes("spx-vix.csv").loc["2006":"2018", ["SPX", "VIX"]].dropna()
    real = np.log(closes["VIX"]).diff()["2008-09":"2008-12"]
    closes.loc[:"2013", "VIX"] = np.nan
    returns = table(closes, {"SPX": 1, "VIX": 0.3}, optional=["VIX"]).returns()
    filled = pd.Series(returns.values[:, 1], closes.index[1:])[real.index]
    assert filled.std() == pytest.approx(real.std(), rel=0.25)
    assert filled.corr(real) > 0.5


def test_a_wide_untidy_book_is_filled_in_a_few_times_the_memory_of_its_prices():
    closes = stocks(3000)
    closes.iloc[:-100, ::10] = np.nan
    prices = price_series(closes)
    tracemalloc.start()
    try:
        align(prices, calendar="book").returns()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 3 * closes.values.nbytes


def test_a_peg_that_once_ticked_is_no_halt_so_its_break_raises_var_at_once():
    closes = stocks(2)
    ticks = np.where(np.arange(len(DAYS)) < 200, np.random.default_rng(0).normal(0, 5e-4, 1201), 0)
    closes["S000"] = 1.9558 * np.exp(ticks)
    assert not table(closes).coverage
    closes.iloc[-1, 0] *= 0.85
    assert 0.015 < var(closes, {"S000": 1.0}) < 0.06


def test_a_price_is_not_converted_before_its_exchange_rate_begins():
    closes = stocks(2)
    closes.iloc[:-30, 1] = np.nan
    conversions = {"S000": Conversion(("S000", "S001"))}
    assert [one.severity for one in table(closes, conversions=conversions).notices] == ["critical"]
    with pytest.raises(InsufficientHistoryError, match="S001 has no price"):
        table(closes, conversions=conversions, as_of=DAYS[-40].date())


def test_a_peg_in_the_book_does_not_change_how_a_young_stock_is_filled():
    closes, book = stocks(3), {"S000": 1.0, "S001": 1.0}
    closes.iloc[:-60, 0] = np.nan
    closes["S002"] = np.where(np.arange(len(DAYS)) < 10, 1.9559, 1.9558)
    alone = var(closes[list(book)], book)
    assert var(closes, book | {"S002": 2.0}) == pytest.approx(alone, rel=1e-3)
