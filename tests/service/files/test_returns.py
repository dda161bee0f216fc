import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from service.files import FileError, PriceOptions, ReturnSeries, prices_from_returns, read_prices
from varcore import PriceSeries

DAYS = np.busday_offset("2024-01-08", np.arange(30))  # from a Monday
MOVES = np.random.default_rng(2).normal(0, 0.01, 30)


def read(text, **options):
    return read_prices(text.encode(), PriceOptions(**options))


def upload(days, stored=None, moves=MOVES):
    """The stored series after an upload, and the codes of its notices."""
    prices, notices = prices_from_returns("A", ReturnSeries(DAYS[days], moves[days]), stored)
    merged = {}
    for one in filter(None, (stored, prices)):
        merged |= dict(zip(one.dates.tolist(), one.closes, strict=True))
    return PriceSeries(*zip(*sorted(merged.items()), strict=True)), [one.code for one in notices]


def assert_returns(prices, moves):
    assert_allclose(np.diff(np.log(prices.closes)), moves, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("A", "-0.02", {"returns": "simple", "returns_unit": "fraction"}, math.log(0.98)),
        ("A", "-2", {"returns": "simple", "returns_unit": "percent"}, math.log(0.98)),
        ("A", "(2.0%)", {"returns": "simple"}, math.log(0.98)),
        ("A", "-2", {"returns": "log", "returns_unit": "percent"}, -0.02),
        ("Price,Change %", "5,-2", {"returns": "log"}, -0.02),
        ("SPX,Return,Log Return", "5,0.1,-0.02", {"returns": "log"}, -0.02),
    ],
)
def test_declared_returns_become_log_returns(header, cells, options, expected):
    file = read(f"date,{header}\n2024-01-08,{cells}\n", symbol="A", **options)
    assert not file.series
    assert file.returns["A"].log_returns.tolist() == [pytest.approx(expected, rel=1e-14)]


def test_an_undeclared_unit_is_reported_or_asked():
    file = read("date,A\n2024-01-08,0.01\n", returns="log")
    assert [notice.code for notice in file.notices] == ["unit_assumed"]
    with pytest.raises(FileError, match=r"\?returns_unit=percent"):
        read("date,A\n2024-01-08,0.7\n", returns="log")


def test_prices_declared_as_returns_and_total_losses_are_refused():
    prices = "date,A\n" + "".join(f"{day},25.5\n" for day in DAYS)
    with pytest.raises(FileError, match="look like prices"):
        read(prices, returns="simple", returns_unit="percent")
    with pytest.raises(FileError, match=r"line 2, column 2.*loss of everything"):
        read("date,A\n2024-01-08,-1\n", returns="simple", returns_unit="fraction")


def test_a_new_series_is_an_index_that_loses_no_return():
    prices, _ = upload(slice(None))
    assert (str(prices.first), prices.closes[0]) == ("2024-01-05", 100)
    assert_returns(prices, MOVES)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (slice(0, 10), slice(10, 30)),
        (slice(0, 20), slice(10, 30)),
        (slice(10, 30), slice(0, 10)),
        (slice(10, 30), slice(0, 20)),
        (slice(10, 20), slice(0, 30)),
    ],
)
def test_returns_sent_in_parts_join_without_a_seam(first, second):
    prices, codes = upload(second, upload(first)[0])
    assert_returns(prices, MOVES)
    assert not codes


def test_the_same_returns_again_change_no_price():
    stored, _ = upload(slice(None))
    assert_array_equal(upload(slice(7, 20), stored)[0].closes, stored.closes)


def test_a_corrected_return_leaves_the_later_ones_as_they_were():
    corrected = np.where(np.arange(30) == 12, 0.05, MOVES)
    prices, codes = upload(slice(12, 13), upload(slice(None))[0], corrected)
    assert_returns(prices, corrected)
    assert codes == ["prices_rescaled"]


@pytest.mark.parametrize(
    ("first", "second"),
    [(slice(0, 10), slice(15, 30)), (slice(15, 30), slice(0, 10)), (slice(0, 30), slice(0, 30, 2))],
)
def test_missing_returns_between_the_parts_are_reported(first, second):
    assert "returns_seam" in upload(second, upload(first)[0])[1]


def test_a_hole_is_mended_by_sending_its_returns():
    holed, _ = upload(slice(15, 30), upload(slice(0, 10))[0])
    assert_returns(upload(slice(10, 15), holed)[0], MOVES)


def test_returns_that_compound_beyond_any_price_are_refused():
    with pytest.raises(FileError, match="compound"):
        upload(slice(None), moves=np.full(30, 50.0))
