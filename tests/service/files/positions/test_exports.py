"""Whole exports, each with one habit that its kind of author has."""

import json
import re
from urllib.parse import unquote

import pytest

from service.files import FileError, Limits, PositionOptions, Stored, read_positions
from tests.service.files.positions.books import read, sizes, warnings
from tests.service.files.test_sources import workbook

QUANTITY, VALUE = {"quantity_column": "Quantity"}, {"value_column": "Value"}
HELD, WORTH = {"OAK": 300, "ELM": 40}, {"OAK": 3000, "ELM": 1000}
EXPORTS = {
    "a total after each security's lots, with its price": (
        "Symbol,Quantity,Price,Value\nOAK,100,10,1000\nOAK,200,10,2000\nOAK Total,300,10,3000\n"
        "ELM,40,25,1000\nTotal ELM,40,25,1000\n",
        QUANTITY,
        HELD,
    ),
    "a symbol written once beside two equal lots": (
        "Symbol,Acquired,Quantity,Price\nOAK,2021-03-01,150,10\n,2022-05-02,150,10\n"
        "ELM,2023-01-05,40,25\n",
        {},
        HELD,
    ),
    "quantities first, and cash as the last section": (
        "Quantity,Symbol,Price,Value\nCommon stock,,,\n300,OAK,10,3000\n40,ELM,25,1000\n,,,4000\n"
        "Cash and equivalents,,,\n,cash,,500\n,,,500\nTOTAL PORTFOLIO,,,4500\n",
        VALUE,
        WORTH | {"USD": 500},
    ),
    "net assets under unsigned shorts": (
        "Security,Quantity,Value\nOAK,300,3000\nSecurities sold short,,\nELM,40,1000\n"
        "NET ASSETS - 100.0%,,2000\n",
        VALUE,
        {"OAK": 3000, "ELM": -1000},
    ),
    "exposures under the table": (
        "Symbol,Value\nOAK,3000\nELM,1000\n\nLong exposure,4000\nNet exposure,4000\n",
        {},
        WORTH,
    ),
    "sums carried from page to page": (
        "Symbol,Quantity,Price,Value\nOAK,300,10,3000\nCarried forward,,,3000\nReport,,,Page 2\n"
        "Brought forward,,,3000\nELM,40,25,1000\nTotal,,,4000\n",
        VALUE,
        WORTH,
    ),
    "figures with their currency under the table": (
        "Quantity;Name;WKN;Symbol;Kurs\n300;Oak;A1B2C3;OAK;10,00\n40;Elm;A4B5C6;ELM;25,00\n\n"
        "Kaufwert;EUR;3.500,00\nGuthaben;EUR;1.250,50\n",
        QUANTITY,
        HELD | {"EUR": 1250.5},
    ),
    "a heading that looks like a ticker": (
        "Code,Quantity,Last,Value\nCHESS\nOAK,300,10,3000\nELM,40,25,1000\nTotal,,,4000\n",
        QUANTITY,
        HELD,
    ),
    "currencies as headings": (
        "Symbol,Quantity,Price\nUSD,,\nOAK,300,10\nJPY,,\nELM,40,2500\n",
        {},
        HELD,
    ),
    "a benchmark's stock that is not held": (
        "Ticker,Weight,Benchmark\nOAK,75,50\nELM,25,30\nFIR,--,20\nTotal,100,100\n",
        {},
        {"OAK": 0.75, "ELM": 0.25},
    ),
    "funds called Total": (
        "Fund,Value\nTotal Stock Market,3000\nTotal Bond Fund,1000\nTotal,4000\n",
        {},
        {"Total Stock Market": 3000, "Total Bond Fund": 1000},
    ),
    "a cash account, which is no cash": (
        "Symbol,Type,Value\nOAK,Cash,3000\nELM,Cash,1000\n",
        {},
        WORTH,
    ),
    "a money market fund priced at 100": (
        "StockTicker,CUSIP,Quantity,Price,Value\nOAK,67000A101,300,10,3000\n"
        "GOVXX,31000B202,700,100,700\n",
        QUANTITY,
        {"OAK": 300, "USD": 700},
    ),
    "prices under an unknown header, one of them per 100": (
        "ISIN;Quantity;Einstandskurs;Bewertungskurs;Kurswert\nDE000OAK0001;300;8,00;10,00;3000,00\n"
        "DE000BND0002;5000;95,00;90,00;4500,00\n",
        QUANTITY,
        {"DE000OAK0001": 300, "DE000BND0002": 50},
    ),
    "values under an unknown header": (
        "Symbol,Quantity,Price,Cost,Balance\nOAK,300,10,2900,3000\n-Cash-,,,450,500\n",
        {},
        {"OAK": 300, "USD": 500},
    ),
    "lots of a size that the values bear out": (
        "Symbol,Quantity,Lot Size,Price,Value\nOAK,3,100,10,3000\nELM,5,8,25,1000\n",
        QUANTITY,
        HELD,
    ),
    "pence that only the pound signs show": (
        "EPIC,Name,Quantity,Price,Value\nOAK,Oak plc,300,50,£150\nELM,Elm plc,40,500,£200\n",
        QUANTITY,
        HELD,
    ),
    "several identifiers and no ticker": (
        "CUSIP,ISIN,SEDOL,Quantity\n67000A101,US67000A1016,B0OAK12,300\n",
        {},
        {"US67000A1016": 300},
    ),
    "a date beside each price": (
        "Symbol,Quantity,Last,As of,Value\nOAK,300,10,2024-03-14,3000\nELM,40,25,2024-03-13,1000\n",
        QUANTITY,
        HELD,
    ),
    "a swap with an exposure and no value": (
        "Symbol,Exposure,Value\nOAK,,3000\nIDX,9000,\n",
        VALUE,
        {"OAK": 3000, "IDX": 9000},
    ),
    "a sign on the size alone": (
        "Symbol,Size,Exposure\nOAK,300,3000\nELM,-40,1000\n",
        {},
        {"OAK": 3000, "ELM": -1000},
    ),
    "long and short values": (
        "Symbol,Long MV,Short MV\nOAK,3000,\nELM,,1000\n",
        {"value_column": "Long MV,Short MV"},
        {"OAK": 3000, "ELM": -1000},
    ),
    "a rate whose direction the base value shows": (
        "Symbol,Ccy,Local Value,FX,Base Value\nOAK,USD,3000,1,3000\nELM,GBP,800,0.8,1000\n",
        {"value_column": "Local Value"},
        WORTH,
    ),
    "dollars with no cents": ('Symbol,Value\nOAK,"$3,000"\nELM,"1,000"\n', {}, WORTH),
    "objects keyed by ticker": (
        json.dumps({"OAK": {"name": "Oak", "shares": 300}, "ELM": {"name": "Elm", "shares": 40}}),
        {},
        HELD,
    ),
    "one object of sizes": (json.dumps({"book": HELD}), {"quantity_column": "book"}, HELD),
    "a pound sign in a legacy code page": (
        "Code,Quantity,Value (£)\nOAK,300,3000\nELM,40,1000\n".encode("cp1252"),
        {"value_column": "Value (£)", "currency": "GBP"},
        WORTH,
    ),
    "a total of the cash alone": (
        "Symbol,Ccy,Value (USD)\nOAK,USD,3000\nCash,USD,500\nCash,EUR,200\nTotal cash,,700\n",
        {},
        {"OAK": 3000, "USD": 500, "EUR": 200},
    ),
    "a heading of cash with its sum": (
        "Holding,Ticker,Quantity,Value\nOak,OAK,300,3000\nCash balances,,,500\nUSD,,500,500\n",
        VALUE,
        {"OAK": 3000, "USD": 500},
    ),
    "warrants beside their underlying": (
        "Underlying,WKN,Quantity\nOAK,HG12AB,300\n",
        {"series": ["OAK"]},
        {"HG12AB": 300},
    ),
    "a ticker, and then its name with the same figures": (
        "Instrument,Qty,Paid,Mark\nOAK,300,9,10\nOAK INC,300,9,10\nELM,40,7,25\nELM INC,40,7,25\n",
        {},
        HELD,
    ),
    "two securities of one size and price": (
        "Symbol,Quantity,Price,Value\nOAK,300,10,3000\nOAK PR A,300,10,3000\n",
        QUANTITY,
        {"OAK": 300, "OAK PR A": 300},
    ),
    "a ticker over its shares and its options": (
        "Instrument,Qty,Mark,Net Liq\nOAK,,,2800\nOAK CORP,+300,10,3000\n"
        "100 (Weeklys) 16 OCT 26 12 CALL,-1,2,-200\nELM,,,50\n10 16 OCT 26 20 PUT,+1,5,50\n",
        {},
        {"OAK": 300, "OAK 16 OCT 26 12 CALL": -100, "ELM 16 OCT 26 20 PUT": 10},
    ),
    "a row that sums up another account": (
        "Account,Account Name,Symbol,Description,Value\nP1,Plan,,LINKED,4000\n"
        "B2,Linked,OAK,Oak,3000\nB2,Linked,ELM,Elm,1000\n",
        {},
        WORTH,
    ),
    "null for a symbol": (
        "Name,Symbol,Shares\nOak,OAK,300\nGrowth Trust,null,5\nIncome Trust,null,7\n",
        {},
        {"OAK": 300, "Growth Trust": 5, "Income Trust": 7},
    ),
    "a cash account's bond, above a long footer": (
        "Symbol,Description,Quantity,Price,Value,Type\nOAK,Oak,300,10,3000,Cash\n"
        "91282CZZ6,NOTE 4.25% 10/15/2029,2000,99.5,1990,Cash\n\nThe data is ours.\nAs of: today\n",
        QUANTITY,
        {"OAK": 300, "91282CZZ6": 20},
    ),
    "a loan written as a positive amount": (
        "Symbol,Name,Quantity,Value\nOAK,Oak,300,3000\n,Margin loan,,1200\n,Net equity,,1800\n",
        VALUE,
        {"OAK": 3000, "USD": -1200},
    ),
    "other assets less liabilities": (
        "Symbol,Name,Quantity,Value\nOAK,Oak,300,3000\n,Other assets less liabilities,,20\n",
        VALUE,
        {"OAK": 3000, "USD": 20},
    ),
    "the day and time of each quote": (
        "Symbol,Quantity,Price,Value,Cost Basis,Date,Time\nOAK,300,10,3000,2500,2024-03-14,17:35\n"
        "ELM,40,25,1000,900,2024-03-13,08:00\n",
        QUANTITY,
        HELD,
    ),
    "a summary before each table": (
        "株式\n\n銘柄コード,保有株数,評価額\n1911,300,3000\n\n投資信託 合計\n\n"
        "評価額合計,評価損益合計\n1000,+50\n\n投資信託\n\nファンド名,保有口数,評価額\n見本,40口,1000\n",
        {"value_column": "評価額", "currency": "JPY"},
        {"1911": 3000, "見本": 1000},
    ),
    "columns of fixed width": (
        "POSITIONS                    14-MAR-2024\n\n"
        "SYMBOL  NAME          QUANTITY   PRICE   MARKET VALUE\n"
        "------  ------------  --------  ------  -------------\n"
        "OAK     OAK CORP COM       300   10.00       3,000.00\n"
        "ELM                         40-  25.00       1,000.00-\n"
        "Cash and equivalents                           500.00\n"
        "        TOTAL                                2,500.00\n",
        {"value_column": "Market Value"},
        {"OAK": 3000, "ELM": -1000, "USD": 500},
    ),
    "full-width digits": ("Symbol,Quantity\nOAK,\uff13\uff10\uff10\nELM,40\n", {}, HELD),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_book(export):
    text, options, book = EXPORTS[export]
    file = read(text, **{"currency": "USD"} | options)
    assert sizes(file) == book
    assert not {"value_mismatch", "total_mismatch"} & warnings(file).keys()


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (
            "Action,Time,Ticker,Shares\nMarket buy,2024-03-14,OAK,3\nLimit sell,2024-03-14,ELM,4\n",
            {},
            "list of trades",
        ),
        (
            "Symbol,Quantity,Price,Value\nOAK240621C00055000,-200,1.5,-300\n",
            QUANTITY,
            "with no multiplier",
        ),
        (
            "Symbol,Quantity,Weight\nOAK,300,90%\nOAK240621C00055000,2,10%\n",
            {"weight_column": "Weight"},
            "only be held by quantity",
        ),
        (
            "SYMBOL  NAME   QUANTITY\nOAK  OAK CORPORATION  1,300.00\nELM     ELM    2,040.00\n",
            {},
            "fixed width",
        ),
        (
            "Symbol  Name        Value\nOAK     Oak Co  L    1300\nELM     Elm Co  S    2040\n",
            {},
            "fixed width",
        ),
    ],
)
def test_what_would_be_a_wrong_book_is_refused(text, options, cause):
    with pytest.raises(FileError, match=cause):
        read(text, "USD", **options)


def test_symbols_of_which_some_are_numbers_are_not_passed_over():
    with pytest.raises(FileError, match=r"which column holds the symbols.*Investment"):
        read("Investment,Book,Remark,Quantity\nOAK,A,Core,300\n7203,A,New,40\n")


def test_no_example_picks_a_part_of_the_book_and_sheets_can_be_listed():
    head = ["Symbol", "Quantity"]
    content = workbook(Anna=[head, ["OAK", 100]], Ben=[head, ["OAK", 200], ["ELM", 40]])
    with pytest.raises(FileError, match=r"\?sheet= and list"):
        read(content)
    assert sizes(read(content, sheet="Anna,Ben")) == HELD


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Currency,Quantity\nOAK,JPY,300\n",
        "Symbol,Currency,Quantity\nOAK,GBX,300\n",
        "Symbol,Quantity,Price (p),Value\nOAK,300,50,150\n",
    ],
)
def test_a_quantity_is_not_valued_in_the_wrong_currency_unsaid(text):
    def notices(of_series):
        stored = Stored("GBP", {"OAK": of_series})
        file = read_positions(text.encode(), PositionOptions(**QUANTITY), Limits(), stored)
        return [one.severity for one in file.notices if one.code == "mixed_currencies"]

    assert notices(None) == ["critical"]
    assert notices("JPY" if "JPY" in text else "GBp") == []


def examples(text):
    with pytest.raises(FileError) as refusal:
        read(text, "USD")
    return {
        name: unquote(value) for name, value in re.findall(r"\?(\w+)=(\S+)", str(refusal.value))
    }


def test_an_example_holds_for_every_table_or_the_file_is_refused():
    text = (
        "Equities\nTicker,Sector,Shares,Market Value\nOAK,Wood,300,3000\n\n"
        "Funds\nTicker,Market Value,Units\nELM,1000,40\n"
    )
    offered = examples(text)
    assert sizes(read(text, value_column=offered["value_column"])) == WORTH
    with pytest.raises(FileError, match=r"table 2 .* is a part of the book"):
        read(text, quantity_column=offered["quantity_column"])
    assert sizes(read(text, quantity_column="3")) == HELD


def test_no_example_sizes_a_forward_by_its_gain():
    text = "Ticker,Class,Value,Notional,Quantity,Price\nEUR,FX,-21,-21,-12000,1.09\n"
    assert examples(text) == {"quantity_column": "Quantity"}


def test_a_strike_that_may_be_in_thousandths_is_taken_from_the_name_or_not_at_all():
    (held,) = read("Symbol,Name,Quantity\nOAK270617C70000,OAK 270617 70.00C,1\n").positions
    assert held.instrument.strike == 70
    assert "options_as_linear" in warnings(read("Symbol,Quantity\nOAK270617C70000,1\n"))
    (held,) = read("Symbol,Quantity\nNDX270617C20000,1\n").positions
    assert held.instrument.strike == 20000


def test_a_forward_whose_notional_repeats_its_gain_is_named():
    text = "Ticker,Class,Value,Notional,Quantity,Price\nEURUSD,FX,-21,-21,-12000,1.09\n"
    assert "EURUSD" in warnings(read(text, **VALUE))["notional_missing"]


def test_a_bond_whose_price_cannot_be_read_is_named():
    text = "Symbol,Quantity,Price\nT 4 01/31/29,5000,98-22\n"
    assert re.search(
        "No price.*T 4", warnings(read(text, curves={"UST": "USD"}))["instruments_read"]
    )


def test_an_option_is_read_with_its_year_after_an_apostrophe():
    (held,) = read("Financial Instrument,Quantity\nOAK Jun21'24 55 CALL,-1\n").positions
    assert (str(held.instrument.expiry), held.instrument.strike) == ("2024-06-21", 55)
