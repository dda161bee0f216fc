from datetime import date, timedelta

import pytest

from service.files import FileError, PriceOptions, read_prices


def read(cells, header="date", **options):
    text = f"{header}\tA\n" + "".join(f"{cell}\t1.5\n" for cell in cells)
    return read_prices(text.encode(), PriceOptions(**options))


def days(cells, **options):
    return [str(day) for day in read(cells, **options).series["A"].dates]


def weekdays(count):
    days = (date(2024, 1, 1) + timedelta(number) for number in range(2 * count))
    return [day for day in days if day.weekday() < 5][:count]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-3-14",
        "2024/03/14",
        "2024. 03. 14.",
        "20240314",
        "20240314.0",
        "14032024",
        "20240314160000",
        "20240314 16:00:00",
        "14.3.2024",
        "3/14/2024 4:00:00 PM",
        "3/14/2024 12:00\u202fAM",
        "3/14/24",
        "14-Mar-24",
        "14MAR2024",
        "2024-Mar-14",
        "14. März 2024",
        "14. Mrz 24",
        "14 mars 2024",
        "jeudi 14 mars 2024",
        "14 de março de 2024",
        "14 marca 2024",
        "March 14th, 2024",
        "Mar 14 2024",
        "Thursday, March 14, 2024",
        "Thu, 14 Mar 2024 00:00:00 GMT",
        "Thu Mar 14 2024 00:00:00 GMT+0100 (Central European Time)",
        "Thu Mar 14 00:00:00 EST 2024",
        "2024年3月14日",
        "2024년 3월 14일",
        "2024-03-14T23:59:59.999999999-05:00",
        "2024-03-14 00:00:00+0900",
        "2024-03-14 16:00:00 America/New_York",
        "45365",
        "45365,75",
        "1710374400",
        "1710460799999",
        "1710374400000000",
        "1710460799999999999",
        "1.7103744e+12",
    ],
)
def test_the_usual_spellings_give_the_day_as_written(cell):
    assert days([cell]) == ["2024-03-14"]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-02-30",
        "1799-12-31",
        "2201-01-01",
        "2024-01",
        "2024",
        "7",
        "14 jui 2024",
        "1.71037E+12",
    ],
)
def test_what_is_not_a_full_date_is_refused(cell):
    with pytest.raises(FileError, match="line 3, column 1"):
        read(["2024-01-02", cell, "2024-01-04"])


def test_one_day_above_twelve_settles_the_whole_column():
    assert days(["01/02/2024", "13/02/2024"]) == ["2024-02-01", "2024-02-13"]
    assert days(["01/02/2024", "01/13/2024"]) == ["2024-01-02", "2024-01-13"]


def test_an_order_that_no_date_shows_is_asked():
    cells = ["01/02/2024", "02/02/2024", "05/02/2024"]
    with pytest.raises(FileError, match=r"\?date_order=dmy.*\?date_order=mdy"):
        read(cells)
    assert days(cells, date_order="mdy") == ["2024-01-02", "2024-02-02", "2024-05-02"]


def test_two_orders_in_one_column_are_refused():
    with pytest.raises(FileError, match=r"line 3.*line 2"):
        read(["13/01/2024", "01/14/2024"])
    with pytest.raises(FileError, match="line 2"):
        read(["13/01/2024"], date_order="mdy")


@pytest.mark.parametrize("spelling", ["%y/%m/%d", "%d/%m/%y", "%m/%d/%y", "%y%m%d", "%y-%b-%d"])
def test_a_year_of_two_digits_is_told_from_the_day_by_how_they_step(spelling):
    expected = weekdays(15)
    assert days([f"{day:{spelling}}" for day in expected]) == list(map(str, expected))


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    cells = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in weekdays(15)]
    with pytest.raises(FileError, match="swapped"):
        read(cells)


def test_a_count_of_days_that_may_start_in_1970_is_asked():
    with pytest.raises(FileError, match=r"\?date_origin=1970-01-01"):
        read(["19796"])
    assert days(["19796"], date_origin="1970-01-01") == ["2024-03-14"]


@pytest.mark.parametrize("start", [1, 40_000])
def test_row_numbers_are_not_dates(start):
    with pytest.raises(FileError, match="no date column"):
        read(range(start, start + 30), header="")


def test_midnight_shifted_to_utc_is_asked_and_the_time_zone_restores_it():
    expected = weekdays(10)
    cells = [f"{day - timedelta(1)}T15:00:00Z" for day in expected]
    with pytest.raises(FileError, match=r"\?time_zone="):
        read(cells)
    assert days(cells, time_zone="Asia/Tokyo") == list(map(str, expected))
    assert days(cells, time_zone="UTC")[0] == "2023-12-31"


def test_a_shift_in_summer_time_alone_is_asked_too():
    cells = [f"{day}T00:00:00Z" for day in weekdays(60)]
    cells += [f"{day + timedelta(90)}T23:00:00Z" for day in weekdays(10)]
    with pytest.raises(FileError, match=r"\?time_zone="):
        read(cells)


def test_a_time_zone_does_not_move_plain_dates():
    cells = ["2024-03-14 00:00:00", "2024-03-15"]
    assert days(cells, time_zone="America/New_York") == ["2024-03-14", "2024-03-15"]


def test_plain_dates_on_sundays_but_never_fridays_are_reported():
    file = read([day - timedelta(1) for day in weekdays(15)])
    assert [notice.code for notice in file.notices] == ["dates_shifted"]


@pytest.mark.parametrize("zone", ["Mars/Olympus", "Europe", "../x", "a\x00b", "x" * 5000])
def test_an_unknown_time_zone_is_refused(zone):
    with pytest.raises(FileError, match="not a time zone"):
        read(["2024-03-14"], time_zone=zone)
