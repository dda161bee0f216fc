"""Files that have a plausible wrong reading: each is read rightly, refused or reported."""

import pytest

from service.files import FileError, PnlOptions, read_pnl
from tests.service.files.positions.test_reader import codes, held
from tests.service.files.test_layouts import FIRST, closes, read, table
from varcore import Position


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,O,H,L,C,V", "1,2,3,1#.5,5"),
        ("Date,NAV per Share,Shares Outstanding,Total Net Assets", "1#.5,1000,2000"),
        ("Date,Open,High,Low,Close,DivAdjClose", "1,2,3,4,1#.5"),
        ("Date,Open,High,Low,Close,AdjustmentClose", "1,2,3,4,1#.5"),
        ("Date,Open,High,Low,Close (t-1),Last", "1,2,3,4,1#.5"),
        ("Datum,Otevření,Maximum,Minimum,Uzavření,Objem", "1,2,3,1#.5,5"),
        ("Date,series,OPEN,PREV. CLOSE,ltp,close", "EQ,1,2,3,1#.5"),
    ],
)
def test_the_fields_of_one_series_give_one_unnamed_close(header, cells):
    text = table(header, f"2024-01-@,{cells}")
    assert closes(text, symbol="A") == {"A": FIRST}
    with pytest.raises(FileError, match=r"\?symbol=NAME"):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,Symbol,Price,Close Yield\n2024-01-30,A,99.5,3\n", r"\?columns=Price"),
        ("Date,Symbol,Last Close,Price\n2024-01-30,A,99.5,98\n", r"\?columns=Price"),
        ("Date,Symbol,Quantity\n2024-01-30,A,5\n", "no column is headed as the close"),
        ("date,ticker,field,value\n2024-01-30,A,PX_VOLUME,5\n", "line 2, column 3.*a field"),
        ("date,variable,value\n2024-01-30,Open,5\n2024-01-30,Close,6\n", "a field"),
        ("Price,Volume,Volume\nTicker,A,B\nDate,,\n2024-01-30,5,6\n", r"\?columns="),
        ("date,A,B\n2024-01-30,105 e,1\n", "line 2, column 2.*not a number"),
        ("date,ZN\n2024-01-30,110'165\n", "32nds"),
        ("date,ZN\n2024-01-30,110-16\n2024-01-31,110-17\n", "line 3, column 2 is '110-17'"),
        (
            "date A B\n2024-01-29 1.5 2.5\n2024-01-30     2.6\n2024-01-31 1 2\n",
            "line 3 lacks a cell",
        ),
        ("AAPL\n2024-01-30,10.5\n\nMSFT\n2024-01-31,400.5\n", "line 4.*another table"),
    ],
)
def test_doubtful_prices_are_refused(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("date,symbol,ccy,close\n2024-01-30,A,GBP,25\n2024-01-31,A,EUR,29\n", "mixed_currencies"),
        ("date,A\n2024-01-30,95p\n2024-01-31,£1.02\n", "mixed_currencies"),
        ("date,A\nToday,1.7\n2024-01-31,1.6\n2024-01-30,1.5\n", "rows_ignored"),
        ("date,A\n2024-01-30,1.5\nMicrosoft\n2024-01-31,1.6\n", "rows_ignored"),
        ("date,symbol,close\n2024-01-30,SPX,1.5\n2024-01-31,spx,1.6\n", "similar_symbols"),
        ("Row Labels,A,Grand Total\n2024-01-30,1.5,1.5\n", "columns_ignored"),
        ("date,symbol,ccy,close\n2024-01-30,A,GBP,25\n2024-01-30,B,EUR,29\n", None),
    ],
)
def test_doubtful_prices_are_reported(text, code):
    assert [notice.code for notice in read(text).notices] == [code] * bool(code)


def pnl(header, cells, footer=""):
    return read_pnl((table(f"Date,{header}", f"2024-01-@,{cells}") + footer).encode(), PnlOptions())


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("P&L,Dr/Cr", "5,Dr", "its sign"),
        ("Profit,Loss", "0,5", "only a part"),
        ("Realized P&L,Unrealized,Total", "1,2,9", "only a part"),
        ("(Profit)/Loss", "5", "loss as positive"),
        ("Year to date P&L", "5", r"\?pnl_column="),
        ("P&L since inception", "5", r"\?pnl_column="),
        ("Desk,P&L", "A,5\n2024-01-@,B,5", "whole portfolio"),
    ],
)
def test_doubtful_pnl_is_refused(header, cells, cause):
    with pytest.raises(FileError, match=cause):
        pnl(header, cells)


@pytest.mark.parametrize("header", ["Actual NAV,PnL", "Month to date P&L,Mark to market P&L"])
def test_the_days_pnl_is_found_beside_its_lookalikes(header):
    assert [day.pnl for day in pnl(header, "1000,4").days] == [4, 4]


def test_pnl_in_thousands_or_in_two_currencies_is_reported():
    assert pnl("P&L\n,USD thousands", "5").notices[0].code == "scaled_amounts"
    assert pnl("P&L", "5", "All figures in millions\n").notices[0].code == "scaled_amounts"
    assert pnl("P&L,Currency", "5,USD", "2024-02-01,9,JPY\n").notices[0].code == "mixed_currencies"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,qty,short quantity\nA,10,0\nB,0,5\n", "line 3.*short position"),
        ("symbol,qty,is_short\nA,10,false\nB,5,true\n", "line 3.*short position"),
        ("symbol,action,qty\nA,BUY,10\nB,SELL,5\n", "line 3.*short position"),
        ("symbol,pos,qty\nA,L,10\nB,S,5\n", "line 3.*short position"),
        ("symbol,value\nA,10\nsymbol,quantity\nB,5\n", "line 3"),
        ("position date,symbol,value\n2024-01-30,A,1\n2024-01-31,A,1\n", "one day's"),
        ("symbol,weight (bps)\nA,2\n", "basis points"),
        ("symbol,market value,notional value\nES,900,250000\n", r"\?value_column="),
    ],
)
def test_doubtful_positions_are_refused(text, cause):
    with pytest.raises(FileError, match=cause):
        held(text)


@pytest.mark.parametrize(
    ("text", "second"),
    [
        ("symbol,qty,direction\nA,10,1\nB,5,-1\n", -5),
        ("symbol,qty,Term\nA,10,Long\nB,5,Short\n", 5),
        ("symbol,qty,Short Name\nA,10,Alpha\nB,5,Beta\n", 5),
        ("symbol,qty\n,(shares)\nA,10\nB,5\n", 5),
        ("region,symbol,qty\nUS,A,10\nUS Total,,10\nEU,B,5\nEU Total,,5\nGrand Total,,15\n", 5),
    ],
)
def test_only_a_side_makes_a_position_short(text, second):
    assert held(text) == [Position("A", quantity=10), Position("B", quantity=second)]


def test_options_and_a_title_that_says_short_are_reported():
    assert codes("symbol,strike,qty\nAAPL,150,10\n") == ["options_as_linear", "multiplier_missing"]
    assert codes("Short positions\nsymbol,value\nB,5\n") == ["side_assumed"]


def test_the_adjusted_close_is_found_among_initials():
    text = table(
        "Date,Code,O,H,L,C,AdjFactor,AdjO,AdjH,AdjL,AdjC", "2024-01-@,A,4,5,3,4,1,2,3,1,1#.5"
    )
    assert closes(text) == {"A": FIRST}


@pytest.mark.parametrize(
    ("header", "cells", "currencies"),
    [
        ("symbol,close,currency", "A,1#.5,GBp", {"A": "GBp"}),
        ("symbol,close,ccy", "A,1#.5,usd\n2024-01-@,B,2#.5,ZAc", {"A": "USD", "B": "ZAc"}),
        ("symbol,Close (GBX)", "A,1#.5", {"A": "GBX"}),
        ("A", "1#.5p", {"A": "GBp"}),
        ("currency,rate", "USD,1#.5\n2024-01-@,JPY,2#.5", {}),
        ("A,B,currency", "1#.5,2#.5,EUR", {}),
    ],
)
def test_a_series_has_the_currency_that_its_file_gives(header, cells, currencies):
    assert read(table(f"date,{header}", f"2024-01-@,{cells}")).currencies == currencies


@pytest.mark.parametrize("code", ["-99.99", "-999", "-9999.0", "99999.99"])
def test_a_code_for_a_missing_value_is_no_price_and_no_return(code):
    text = f"date,A\n2024-01-29,1.5\n2024-01-30,{code}\n2024-01-31,0.5\n"
    file = read(text)
    assert file.series["A"].closes.tolist() == [1.5, 0.5]
    assert [notice.code for notice in file.notices] == ["missing_codes"]
    returns = read(text, returns="log", returns_unit="percent").returns
    assert returns["A"].log_returns.tolist() == [0.015, 0.005]


def test_nines_among_their_like_are_a_price():
    assert len(closes("date,A\n2024-01-29,9950\n2024-01-30,9999\n2024-01-31,10020\n")["A"]) == 3
