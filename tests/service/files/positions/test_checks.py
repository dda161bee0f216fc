"""A file against itself, and the columns that change what its numbers mean."""

import pytest

from service.files import FileError
from tests.service.files.positions.books import read, sizes, warnings

HEAD = "Symbol,Name,Class,Currency,Quantity,Price,Value\nOAK,Oak,Stock,USD,30,10,300\n"


@pytest.mark.parametrize(
    ("row", "units"),
    [
        ("900000AB1,Note,Bond,USD,20000,98.5,19700", 200),
        ("900000AB1,Note with its interest,Bond,USD,20000,98.5,20100", 200),
        ("900000AB1,Water Works,,USD,20000,98.5,19700", 200),
        ("900000AB1,Bonds of 1000,Bond,USD,20,98.5,19700", 200),
        ("ESM4,Index,Future,USD,2,5100.25,510025", 100),
        ("6EM4,Euro,Future,USD,1,1.0825,135312.5", 125000),
        ("OAKC,Call,Option,USD,-3,1.55,-465", -300),
        ("CL,Oil,,USD,2,80.11,160220", 2000),
    ],
)
def test_a_multiplier_that_the_value_shows_is_used_and_named(row, units):
    symbol = row.split(",")[0]
    file = read(HEAD + row, series=[symbol], quantity_column="Quantity")
    assert sizes(file) == {"OAK": 30, symbol: units}
    assert symbol in warnings(file)["multiplier_inferred"]


@pytest.mark.parametrize(
    "row",
    [
        "PEN.L,Pen,,,1000,95.5,955",
        "PEN,Pen,Stock,GBP,1000,95.5,955",
        "PEN,A bond fund,Fixed Income,USD,1000,95.5,95500",
        "PEN,A stale price,Stock,USD,1000,95.5,96000",
    ],
)
def test_a_price_in_pence_or_of_a_fund_gives_no_multiplier(row):
    file = read(HEAD + row, quantity_column="Quantity")
    assert file.positions[1].multiplier is None
    assert not warnings(file)


@pytest.mark.parametrize(
    ("text", "code", "name"),
    [
        (HEAD + "ELM,Elm,Stock,USD,40,25,100000", "value_mismatch", "ELM"),
        (HEAD + "ELM,Elm,,USD,40,25,1370", "value_mismatch", "ELM"),
        (HEAD + "Total,,,,,,900", "total_mismatch", "Total (line 3)"),
        (HEAD + "/ESM4,Index,,USD,1,,", "multiplier_missing", "/ESM4"),
        (HEAD + "ESM4,Index,Futures,USD,1,5100,-312.5", "multiplier_missing", "ESM4"),
        (HEAD + "900000AB1,Note,Bond,USD,20000,,", "multiplier_missing", "900000AB1"),
        (HEAD + "OAK,Oak Bank,Stock,USD,5,70,350", "symbol_shared", "OAK"),
        ("Symbol,Quantity,Pledged\nOAK,30,0\nELM,5,8", "size_assumed", "ELM"),
    ],
)
def test_what_cannot_be_put_right_is_named(text, code, name):
    assert name in warnings(read(text, quantity_column="Quantity"))[code]


def test_the_lines_that_disagree_are_reported():
    file = read(HEAD + "ELM,Elm,Stock,USD,40,25,7\nTotal,,,,,,900", value_column="Value")
    checks = file.understood.checks
    assert (checks.rows_disagreeing, checks.totals_disagreeing) == ([3], [4])


def test_a_face_amount_is_priced_per_hundred():
    assert sizes(read("ISIN,Nominal\nXS0000000001,50000\n")) == {"XS0000000001": 500}


def test_quantities_in_several_columns_are_added_up():
    text = "Symbol,Quantity Free,Quantity Pledged,Gain %\nOAK,120,80,7.5\nELM,30,,1\n"
    with pytest.raises(FileError, match=r"\?value_column= or"):
        read(text)
    assert sizes(read(text, quantity_column="2,3")) == {"OAK": 200, "ELM": 30}


FUTURES = """\
Ticker,Asset Class,Market Value,Weight (%),Notional Value,Shares,Price
OAK,Equity,8000,100,8000,800,10
IXM4,Futures,0,0,2000,-1,40
"""


@pytest.mark.parametrize(
    ("size", "held"),
    [
        ({"value_column": "Market Value"}, {"OAK": 8000, "IXM4": -2000}),
        ({"weight_column": "4"}, {"OAK": 1, "IXM4": -0.25}),
        ({"quantity_column": "Shares"}, {"OAK": 800, "IXM4": -50}),
    ],
)
def test_a_future_is_sized_by_its_notional(size, held):
    assert sizes(read(FUTURES, **size)) == held


def test_a_future_with_only_its_gain_for_a_value_is_worked_out_or_named():
    head = "Symbol,Type,Qty,Price,Multiplier,Value\nOAK,Stock,30,10,1,300\n"
    assert sizes(read(head + "ES,Future,2,5000,50,125", value_column="Value"))["ES"] == 500_000
    file = read(head + "ES,Future,2,5000,,125", value_column="Value")
    assert "ES" in warnings(file)["notional_missing"]


def test_two_companies_under_one_ticker_are_held_apart():
    text = "Ticker,ISIN,Value\nOAK,US0000000001,5\nOAK,DE0000000002,6\n"
    text += "ELM,US0000000003,7\nELM,US0000000003,1"
    file = read(text)
    assert sizes(file) == {"US0000000001": 5, "DE0000000002": 6, "ELM": 8}
    assert "OAK" in warnings(file)["symbols_replaced"]


def yen(header, home, abroad):
    return f"Symbol,Currency,{header}\nOAK,EUR,{home}\n7001,JPY,{abroad}\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (yen("Qty,Price,Value,FXRateToBase", "30,10,300,1", "100,800,80000,0.00625"), {}),
        (yen("Qty,Price,Value,FX Rate", "30,10,300,1", "100,800,80000,0.00625"), {}),
        (yen("Qty,Price,Value,FX Rate", "30,10,300,1", "100,800,80000,160"), {}),
        (yen("Qty,Price,Value,FX Rate", "30,10,300,1", "100,800,500,160"), {}),
        (yen("Qty,Price,Value,FX Rate", "30,10,300,1", "100,800,500,0.00625"), {}),
        (yen("Qty,Price,Value", "30,10,300", "100,800,500"), {}),
        (yen("Qty,Price,Value,Wgt,FX Rate", "30,10,300,37.5,1", "100,5,500,62.5,160"), {}),
        (yen("Value", "300", "500") + "Total,,800\n", {}),
        (yen("Value (EUR)", "300", "500"), {}),
        (yen("Value (Local),Value (Base)", "300,300", "80000,500"), {}),
        (yen("Local Value,Exchange Rate", "300,1", "80000,0.00625"), {}),
        (yen("Value,FX Rate", "300,1", "80000,160"), {"values_in": "local"}),
        (yen("Value,FX Rate", "300,1", "500,160"), {"values_in": "base"}),
    ],
    ids=range(13),
)
@pytest.mark.parametrize("book", ["EUR", None])
def test_yen_are_never_stored_as_euros(text, options, book):
    file = read(text, book, **options, **({"value_column": "Value"} if "Qty" in text else {}))
    assert sizes(file) == {"OAK": 300, "7001": 500}
    assert not warnings(file)


def test_values_are_crossed_into_a_book_of_another_currency():
    text = yen("Qty,Price,Value,FXRateToBase", "30,10,300,1", "100,800,80000,0.00625")
    assert sizes(read(text, "JPY", value_column="Value")) == {"OAK": 48000, "7001": 80000}


def test_values_in_pence_become_pounds():
    text = "Symbol,Ccy,Qty,Price,Value\nPEN,GBp,100,250,25000\nINK,GBX,10,300,30\nOAK,GBP,1,9,9\n"
    assert sizes(read(text, "GBP", value_column="Value")) == {"PEN": 250, "INK": 30, "OAK": 9}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (yen("Qty,Price,Value", "30,10,300", "100,800,80000"), r"7001.*JPY.*\?quantity_column=Qty"),
        (yen("Value,FX Rate", "300,1", "80000,160"), r"\?values_in= "),
        ("Symbol,Ccy,Qty,Price,Value,FX\nOAK,USD,3,10,30,1.08\n", r"\?rates= "),
        ("Symbol,Value (USD)\nOAK,5\n", "in USD.*to EUR"),
        ("Symbol,Value\nOAK,$5\n", "in USD.*to EUR"),
    ],
)
def test_values_that_cannot_be_converted_are_refused(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text, "EUR", value_column="Value" if "Qty" in text else None)


def test_foreign_cash_keeps_its_own_currency():
    text = """\
Product,ISIN,Quantity,Close,Local value,,Value in EUR
CASH & CASH FUND (USD),,,,USD,540.00,500.00
Oak,DE0000000001,30,10,EUR,300.00,300.00
"""
    assert sizes(read(text, "EUR", quantity_column="3")) == {"USD": 540, "DE0000000001": 30}
    assert sizes(read(text, "EUR", value_column="7")) == {"USD": 500, "DE0000000001": 300}


def test_a_book_takes_the_files_currency_only_if_it_needs_one():
    text = "Symbol,Currency,Value\nOAK,CHF,5\n"
    assert read(text).currency is None
    assert read(text + "Cash,CHF,1\n").currency == "CHF"
