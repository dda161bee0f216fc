"""Series in absolute changes, whose closes may be zero or negative."""

from datetime import date

import numpy as np
import pytest

from service.files import (
    FileError,
    PriceOptions,
    ReturnSeries,
    price_faults,
    prices_from_returns,
    read_prices,
)
from varcore import PriceSeries

pytestmark = pytest.mark.filterwarnings("error")

OIL = b"date,WTI,BRENT\n2020-04-17,18.31,19.75\n2020-04-20,(36.98),17.36\n2020-04-21,0,9.12\n"
DAYS = np.busday_offset("2023-01-02", np.arange(120))
SPREAD = np.random.default_rng(3).normal(0, 0.3, 120).round(2)


def read(content, **options):
    return read_prices(content, PriceOptions(**options), absolute=lambda symbol: symbol == "WTI")


def column(cells):
    return ("date,WTI\n" + "".join(map("{},{}\n".format, DAYS, cells))).encode()


def faults(closes, days=slice(None), stored=None):
    uploaded = PriceSeries(DAYS[days], closes[days], "absolute")
    found = price_faults("A", uploaded, stored, today=date.max)
    return {one.code: one.message for one in found}


def test_only_the_named_series_are_absolute():
    series = read(OIL).series
    assert series["WTI"].closes.tolist() == [18.31, -36.98, 0]
    assert [one.changes for one in series.values()] == ["absolute", "log"]


@pytest.mark.parametrize(
    ("content", "facts"),
    [
        (OIL, ["2020-04-20", "line 3, column 2"]),
        (column([0.1, -0.2, 0.1]), ["2023-01-03", "line 3"]),
    ],
)
def test_a_negative_price_of_another_series_is_refused_with_the_cure(content, facts):
    with pytest.raises(FileError) as refusal:
        read_prices(content, PriceOptions())
    cures = ["?changes=absolute", 'PATCH /v1/series/WTI with {"changes": "absolute"}']
    for part in facts + cures:
        assert part in str(refusal.value)


def test_spreads_and_yields_are_not_taken_for_returns():
    assert read(column(SPREAD)).series["WTI"].closes.tolist() == SPREAD.tolist()
    file = read(column(["-0.25%", "0", "0.5%"]))
    assert file.series["WTI"].closes.tolist() == [-0.25, 0, 0.5]
    assert [notice.code for notice in file.notices] == ["percent_levels"]
    with pytest.raises(FileError, match=r"line 3.*percent sign"):
        read(column(["4.25%", "0.0426"]))


def test_returns_are_refused():
    with pytest.raises(FileError, match="upload its prices"):
        read(column([0.01]), returns="log")
    stored = PriceSeries(DAYS, SPREAD, "absolute")
    with pytest.raises(FileError, match="upload its prices"):
        prices_from_returns("A", ReturnSeries(DAYS[5:6], np.array([0.01])), stored)


def test_crossing_zero_is_no_fault_but_a_change_of_unit_is():
    assert not faults(SPREAD)
    in_cents = (SPREAD + 50) * np.where(np.arange(120) < 60, 1, 100)
    assert str(DAYS[60]) in faults(in_cents)["price_jump"]


def test_a_history_shifted_by_an_amount_is_a_revision_and_part_of_it_a_seam():
    stored = PriceSeries(DAYS[:100], SPREAD[:100], "absolute")
    assert not faults(SPREAD, slice(50, None), stored)
    assert "about -1.5" in faults(SPREAD - 1.5, stored=stored)["history_revised"]
    assert str(DAYS[50]) in faults(SPREAD - 1.5, slice(50, None), stored)["adjustment_seam"]
    assert str(DAYS[100]) in faults(SPREAD - 5, slice(100, None), stored)["adjustment_seam"]
