"""Each holding counts once, whatever lots, cash, headings and totals stand beside it."""

import pytest

from service.files import FileError
from tests.service.files.positions.books import read, sizes, warnings

SHARES = {"OAK": 300, "ELM": -40}
LAYOUTS = {
    "lots marked in a column": """\
Symbol,Quantity,Price,Value,Detail
OAK,300,10,3000,Summary
OAK,100,10,1000,Lot
OAK,200,10,2000,Lot
ELM,-40,25,-1000,Summary
ELM,-40,25,-1000,Lot
""",
    "lots and no summary": """\
Symbol,Quantity,Price,Value,Detail
OAK,100,10,1000,LOT
OAK,200,10,2000,LOT
ELM,-40,25,-1000,LOT
""",
    "lots that have a date": """\
Symbol,Acquired,Quantity,Price,Value
OAK,Various,300,10,3000
OAK,2021-03-01,100,10,1000
OAK,2022-05-02,200,10,2000
ELM,,-40,25,-1000
ELM,2023-01-05,-40,25,-1000
""",
    "lots with a date for a symbol": """\
Symbol,Quantity,Price,Value
OAK,300,10,3000
  03/01/2021,100,10,1000
  05/02/2022,200,10,2000
ELM,-40,25,-1000
  01/05/2023,-40,25,-1000
""",
    "lots with no symbol": """\
Symbol,Quantity,Price,Value
OAK,300,10,3000
,100,10,1000
,200,10,2000
ELM,-40,25,-1000
""",
    "lots that only the total gives away": """\
Symbol,Quantity,Price,Value
OAK,300,10,3000
OAK,100,10,1000
OAK,200,10,2000
ELM,-40,25,-1000
ELM,-40,25,-1000
Total,,,2000
""",
    "lots under their ticker": """\
Symbol,Opened,Quantity,Price,Value
OAK,,,,
,2021-03-01,100,10,1000
,2022-05-02,200,10,2000
OAK Total,,300,,3000
ELM,,,,
,2023-01-05,-40,25,-1000
ELM Total,,-40,,-1000
""",
    "a pivot table": """\
Row Labels,Ticker,Quantity,Value
Timber,OAK,300,3000
Timber Total,,300,3000
Parks,ELM,-40,-1000
Parks Total,,-40,-1000
Grand Total,,260,2000
""",
    "sums above their rows, with no caption": """\
,,Ticker,Quantity,Px Close,Value
Grove Fund,,,,,2000
,Timber,,,,3000
,,OAK,300,10,3000
,Parks,,,,-1000
,,ELM,-40,25,-1000
""",
    "sectors in the column of symbols": """\
Security,Quantity,Price,Value
Timber,,,3000
OAK,300,10,3000
Parks and gardens,,,-1000
ELM,-40,25,-1000
Net assets,,,2000
""",
    "headings and subtotals": """\
Symbol,Description,Quantity,Price,Value
Common stocks,,,,
OAK,Oak Mills,300,10,3000
Total common stocks,,,,3000
Other,,,,
ELM,Elm Parks,-40,25,-1000
SubTotal of Other,,,,-1000
Account Total,--,--,--,2000
"Prices are delayed, and for information only."
""",
    "unsigned shorts under a heading": """\
Symbol,Quantity,Price,Value
Long positions,,,
OAK,300,10,3000
Short positions,,,
ELM,40,25,1000
""",
    "a sign on one size only": "Symbol,Quantity,Price,Value\nOAK,300,10,3000\nELM,40,25,-1000\n",
    "a size on the row below its ticker": """\
Instrument,Quantity,Mark,P/L Day,Value
OAK,,,$12.00,
OAK MILLS COM,+300,10,$12.00,3000
ELM,,,$7.00,
ELM PARKS COM,-40,25,$7.00,-1000
""",
    "a header on each page": """\
Symbol,Quantity,Price,Value
OAK,300,10,3000

Page 2 of 2
Symbol,Quantity,Price,Value
ELM,-40,25,-1000
""",
    "rows for all accounts together": """\
Account,Symbol,Quantity,Price,Value
Joint,OAK,100,10,1000
,ELM,-40,25,-1000
Pension,OAK,200,10,2000
All,OAK,300,10,3000
All,ELM,-40,25,-1000
""",
    "a total of every column": """\
Account,Symbol,Quantity,Price,Value
Joint,OAK,300,10,3000
Joint,ELM,-40,25,-1000
Total,,260,35,2000,
""",
    "German": """\
Depot;4711

Bezeichnung;Kürzel;Stück;Kurs;Kurswert
Eiche AG;OAK;300;10,00;3.000,00
Ulme AG;ELM;-40;25,00;-1.000,00
Gesamt;;;;2.000,00
""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_holding_counts_once(layout):
    text = LAYOUTS[layout]
    quantity, value = ("Stück", "Kurswert") if layout == "German" else ("Quantity", "Value")
    by_quantity = read(text, quantity_column=quantity)
    assert sizes(by_quantity) == SHARES
    assert sizes(read(text, value_column=value)) == {"OAK": 3000, "ELM": -1000}
    assert warnings(by_quantity).keys() <= {"rows_ignored" if "All" in text else "side_assumed"}


def test_rows_that_may_be_lots_are_counted_and_named():
    file = read("symbol,quantity\nOAK,300\nOAK,100\nOAK,200\n")
    assert sizes(file) == {"OAK": 600}
    assert "OAK (line 3)" in warnings(file)["possible_lots"]


def test_one_security_in_several_accounts_is_no_lot():
    file = read("account,symbol,quantity\n1,OAK,300\n2,OAK,100\n3,OAK,200\n")
    assert [(one.quantity, one.tags) for one in file.positions] == [
        (300, {"account": "1"}),
        (100, {"account": "2"}),
        (200, {"account": "3"}),
    ]
    assert not file.notices


@pytest.mark.parametrize(
    "row",
    [
        "Cash & Cash Investments,--,--,--,$500.00,--",
        "CASH,,,,500,",
        "CORE**,HELD IN MONEY MARKET,,,500,",
        "Pending Activity,,,,500,",
        "GOVXX,GOVERNMENT MONEY MARKET,500,1.00,500,Fund",
        "USD,USD CASH,500,100,500,Cash",
        "-,US DOLLAR,500,1,500,",
        ",Net other assets,,,500,",
        "CASH_USD,Cash,500,1,500,",
        "Total Cash,,,,500,",
        "Cash,,0,0,500,",
        "Cash,,1,500,500,",
        "XTSY,TREASURY SL AGENCY,500,1,500,Money Market",
    ],
)
@pytest.mark.parametrize("size", [{"quantity_column": "Qty"}, {"value_column": "Value"}])
def test_cash_is_held_under_its_currency(row, size):
    text = f"Symbol,Name,Qty,Price,Value,Type\nOAK,Oak,30,10,300,Stock\n{row}\nTotal,,,,800,\n"
    file = read(text, "USD", ["OAK", "CASH"], **size)
    assert sizes(file) == {"OAK": 30 if "quantity_column" in size else 300, "USD": 500}
    assert not warnings(file)


@pytest.mark.parametrize(
    "row",
    [
        "CASH,Pathway Financial,10,50,500,",
        "USD,Ultra Semiconductors,10,50,500,ETF",
        "CCV,Cash Converters,10,50,500,",
        "ELM,Elm Parks,10,50,500,Cash",
        "TOTAL,Total SA,10,50,500,",
        "VTI,Total Stock Market,10,50,500,",
        "SUM,Summit,10,50,500,",
    ],
)
def test_a_security_with_a_price_is_neither_cash_nor_a_total(row):
    text = f"Symbol,Name,Qty,Price,Value,Type\nOAK,Oak,50,10,500,\n{row}\n"
    assert sizes(read(text, "EUR", value_column="Value")) == {"OAK": 500, row.split(",")[0]: 500}


def test_the_bare_word_cash_yields_to_a_series_of_that_name_with_a_warning():
    text = "symbol,weight\nOAK,0.9\nCASH,0.1\n"
    assert sizes(read(text, "EUR")) == {"OAK": 0.9, "EUR": 0.1}
    assert "CASH" in warnings(read(text, "EUR", ["CASH"]))["series_not_cash"]
    with pytest.raises(FileError, match=r"line 3.*is cash.*\?currency="):
        read(text)


def test_cash_under_the_table_is_read_and_other_figures_there_are_not():
    text = (
        'Symbol,Qty,Mark,P/L\nOAK,30,10,5\n\nCash & Sweep,"$1,250.00"\nBuying power,"$9,000.00"\n'
    )
    file = read(text, "USD")
    assert sizes(file) == {"OAK": 30, "USD": 1250}
    assert "line 5" in warnings(file)["rows_ignored"]


@pytest.mark.parametrize(
    ("rows", "held"),
    [
        ("OAK,200\nTOTAL,45\nELM,30", {"OAK": 200, "TOTAL": 45, "ELM": 30}),
        ("OAK,200\nELM,30\nTOTAL,45", {"OAK": 200, "ELM": 30, "TOTAL": 45}),
        ("OAK,200\nELM,30\nTOTAL,230", {"OAK": 200, "ELM": 30}),
        ("TOTAL,230\nOAK,200\nELM,30", {"OAK": 200, "ELM": 30}),
        ("OAK,200\nMAX,200\nELM,30", {"OAK": 200, "MAX": 200, "ELM": 30}),
        ("Total Return Fund,5\nOAK,200", {"Total Return Fund": 5, "OAK": 200}),
    ],
)
def test_the_ticker_total_is_a_total_only_if_it_is_the_sum(rows, held):
    assert sizes(read(f"symbol,quantity\n{rows}\n")) == held


def test_a_named_holding_that_happens_to_equal_its_neighbour_is_no_total():
    assert len(read("symbol,value,quantity\nOAK,100,\nBig Fund,100,\nELM,,5\n").positions) == 3
    text = "name,value\nGold,50\nTotal Bond Market,50\n"
    assert len(read(text, series=["Total Bond Market"]).positions) == 2


def test_a_holding_with_no_ticker_goes_by_its_identifier_or_name():
    text = "name,ticker,cusip,shares\nOak,OAK,111,5\nYew Ltd,-,,7\nElm Private,,222ELM,5\n"
    file = read(text)
    assert sizes(file) == {"OAK": 5, "Yew Ltd": 7, "222ELM": 5}
    assert "222ELM (line 4)" in warnings(file)["symbols_replaced"]


def test_a_ticker_that_has_lost_its_figures_is_no_heading():
    with pytest.raises(FileError, match=r"line 3.*'ELM' has no quantity"):
        read("symbol,quantity,price\nOAK,5,10\nELM,,\nYEW,1,2\n")


def test_the_kind_of_every_row_is_reported():
    understood = read(LAYOUTS["headings and subtotals"], value_column="Value").understood
    assert understood.row_kinds == {
        "heading": [2, 5],
        "holding": [3, 6],
        "subtotal": [4, 7],
        "total": [8],
        "note": [9],
    }
    assert understood.checks.model_dump() == {
        "rows_checked": 2,
        "rows_disagreeing": [],
        "totals_checked": 3,
        "totals_disagreeing": [],
    }
