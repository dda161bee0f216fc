"""Layouts in which the meaning of a number stands somewhere else in the file."""

import io

import openpyxl
import pytest

from service.files import FileError
from tests.service.files.positions.books import read, sizes, warnings

LONG, HEDGED = {"A": 200, "B": 30}, {"A": 200, "B": -30}
QUANTITY, VALUE = {"quantity_column": "Quantity"}, {"value_column": "Value"}

READ = {
    "lots far from their summary": (
        "Symbol,Acquired,Quantity\nA,,200\nB,,30\nA,1/15/23,150\nA,6/15/23,50\nB,2/15/23,30",
        {},
        LONG,
    ),
    "numbered lots by value": ("Symbol,Lot ID,Value\nA,,200\nA,71,200\nB,,30\nB,72,30", {}, LONG),
    "sums over accounts": (
        "Account,Symbol,Quantity\nU1,A,150\nU2,A,50\nU1,B,30\n,A,200\n,B,30",
        {},
        LONG,
    ),
    "an account named once": (
        "Account,Symbol,Quantity\nU1,A,100\n,B,30\nU2,C,5\n,A,100",
        {},
        LONG | {"C": 5},
    ),
    "sectors with their sums": (
        "Holding,Value\nTechnology,230\nA,200\nB,30\nEnergy,9\nC,5\nD,4",
        {},
        LONG | {"C": 5, "D": 4},
    ),
    "a total with a price": ("Symbol,Quantity,Price\nA,200,41\nB,30,60\nTotal,230,43.5", {}, LONG),
    "a company named Total": (
        "Name,Quantity,Price\nA,200,41\nB,30,60\nTotal,7,63",
        {},
        LONG | {"Total": 7},
    ),
    "equal holdings, some with names": (
        "Name,Value\nA,5\nBitcoin,5\nB,5\nGold,5\nC,5",
        {},
        dict.fromkeys(["A", "Bitcoin", "B", "Gold", "C"], 5),
    ),
    "a heading that only mentions a currency": (
        "Symbol,Quantity,Price,Value\nBonds (USD hedged),,,\nA,5,40,200\nB,1,30,30",
        VALUE | {"currency": "EUR"},
        LONG,
    ),
    "net assets": ("Security,Value\nA,200\nB,30\nNet Assets,230", {}, LONG),
    "a NAV that is no sum": ("Symbol,Value\nA,200\nB,30\nNAV,7", {}, LONG | {"NAV": 7}),
    "figures with a currency under the table": (
        "Stück;Bezeichnung;WKN;Akt. Kurs\n200;Oak;A;4,10\n30;Elm;B;6,00\n\nDepotwert;EUR;1.000,00",
        {},
        LONG,
    ),
    "a deposit with a number for a name": (
        "Security #,Symbol,Description,Quantity,Price\n1T,A,OAK,200,41\n9A,DEPXX,BANK DEPOSIT,6,1",
        {"currency": "USD"},
        {"A": 200, "USD": 6},
    ),
    "a sign on the quantity alone": ("Symbol,Quantity,Value\nA,5,200\nB,-1,30", VALUE, HEDGED),
    "a sign on the value alone": ("Symbol,Quantity,Value\nA,200,82\nB,30,-18", QUANTITY, HEDGED),
    "a future that has lost": (
        "Symbol,Type,Quantity,Value\nA,Stock,200,82\nB,Future,30,-18",
        QUANTITY,
        LONG,
    ),
    "a written option": (
        "Symbol,Quantity,Price,Value\nA240621C00045000,2,1.5,-300",
        QUANTITY,
        {"A240621C00045000": -200},
    ),
    "a column for each side": (
        "Symbol,Long,Short\nA,200,\nB,,30",
        {"quantity_column": "Long,Short"},
        HEDGED,
    ),
    "a side within the class": (
        "Symbol,Type,Qty\nA,Long Equity,200\nB,Short Equity,30",
        {},
        HEDGED,
    ),
    "a flag": ("Symbol,LongShortInd,Quantity\nA,L,200\nB,S,30", {}, HEDGED),
    "a schedule of investments": (
        "Description,Shares,Value\nSECURITIES SOLD SHORT - (4.7%),,\nB,1,30\n"
        "TOTAL SECURITIES SOLD SHORT,,30\nCOMMON STOCKS - 94.3%,,\nA,5,200",
        VALUE,
        HEDGED,
    ),
    "a unit under the header": ("Symbol,Weight\n,%\nA,1.5\nB,0.5", {}, {"A": 0.015, "B": 0.005}),
    "cost over the header": (",Cost,Market\nSymbol,Value,Value\nA,9,200\nB,8,30", {}, LONG),
    "a target beside the weight": ("Ticker,Target Weight,Current Weight\nA,0.5,1", {}, {"A": 1}),
    "an option known by its description": (
        "Symbol,Description,Quantity\nA,Oak,200\nA,A Jun 21 '24 $45 Put,2",
        {},
        {"A": 200, "A 2024-06-21 45 put": 200},
    ),
}


@pytest.mark.parametrize(("text", "options", "held"), READ.values(), ids=READ)
def test_it_is_read(text, options, held):
    assert sizes(read(text, **options)) == held


def test_an_amount_that_the_price_multiplies_is_a_quantity():
    (position,) = read("Symbol,Amount,Price,Total\nBTC,0.5,60000,30000").positions
    assert (position.quantity, position.value) == (0.5, None)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("Symbol,Value (cost)\nA,76", {}, "no column is headed value"),
        ("Symbol,Units,isBuy\nA,2,true\nB,3,false", {}, "line 3.*short position"),
        ("Symbol,Pay/Receive,Notional\nA,Receive,2\nB,Pay,3", {}, "line 3.*short position"),
        ("CUSIP,Value,Put/Call\nA,82,\nA,41,Put", {}, "symbol of their underlying"),
        ("Symbol,Name,Qty\nA,Oak,200\nA,CALL OAK $45 EXP 06/21/24,-2", {}, "their underlying"),
        ("Valuation in EUR\nSymbol,Value\nA,82", {"currency": "USD"}, "are in EUR"),
        (
            "Symbol,Quantity,Price,Value\nHoldings in JPY,,,\n7777,400,4000,1600000",
            VALUE | {"currency": "USD"},
            "are in JPY",
        ),
        (
            "Symbol,Currency,Local Value,FX Rate\nA,CHF,82,1\nB,JPY,16000,0.596",
            {"currency": "CHF"},
            "rate of one JPY",
        ),
        ("Equities\nSymbol,Weight\nA,100%\n\nBonds\nSymbol,Weight\nB,100%", {}, "several tables"),
    ],
)
def test_it_is_refused(text, options, cause):
    with pytest.raises(FileError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Symbol,Value (x$1000)\nA,82", "scaled_amounts"),
        ("Symbol,Value (Rs. in Lakhs)\nA,82", "scaled_amounts"),
        ("Symbol,Value\n,USD bn\nA,82", "scaled_amounts"),
        ("Symbol,Type,Quantity\nA,Stock,200\nA,Warrant,1000", "symbol_shared"),
        ("Ticker,Exchange,Quantity\nA,NYSE,200\nA,XETRA,50", "symbol_shared"),
        ("Symbol,Description,Quantity\nESM4,E-mini Future Jun24,2", "multiplier_missing"),
        ("ISIN,Name,Quantity\nUS912828XX11,US TREASURY N/B,1000000", "multiplier_missing"),
    ],
)
def test_it_is_critical(text, code):
    assert (code, "critical") in [(one.code, one.severity) for one in read(text).notices]


def test_a_sheets_name_gives_its_side_and_one_of_cash_is_not_lost_in_silence():
    book, content = openpyxl.Workbook(), io.BytesIO()
    sheets = {
        "Longs": [["Symbol", "Quantity"], ["A", 200]],
        "Shorts": [["Symbol", "Quantity"], ["B", 30]],
        "Cash": [["Currency", "Balance"], ["USD", 600]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    file = read(content.getvalue())
    assert sizes(file) == HEDGED
    assert "'Cash'" in warnings(file)["tables_ignored"]
