"""Several tables in one file: the one that fits the route is taken, or the reader asks."""

from datetime import date

import pytest

from service.files import FileError, PnlOptions, read_pnl
from tests.service.files.positions.books import read, sizes, warnings
from tests.service.files.test_sources import ROWS, closes, workbook

STOCKS = "Symbol,Quantity,Price\nOAK,30,10\n"
TRADES = "Trade Date,Type,Symbol,Quantity,Price,Commission\n2024-02-20,Buy,OAK,8,9,1\n"
STATEMENT = """\
Account,Header,Field Name,Field Value
Account,Data,Base Currency,USD
Performance Summary,Header,Symbol,Prior Quantity,Current Quantity,P/L
Performance Summary,Data,OAK,22,30,5
Open Positions,Header,Level,Asset Category,Symbol,Quantity,Close Price
Open Positions,Data,Summary,Stocks,OAK,30,10
Open Positions,Data,Lot,Stocks,OAK,30,10
Open Positions,Header,Level,Asset Category,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Futures,ES,1,50,5000
Trades,Header,Symbol,Date/Time,Quantity,Proceeds
Trades,Data,OAK,"2024-03-14, 10:05:00",8,-72
"""


@pytest.mark.parametrize(
    ("text", "held"),
    [
        (f"{STOCKS}\n\n{TRADES}", {"OAK": 30}),
        (f"{TRADES}\n{STOCKS}", {"OAK": 30}),
        (STOCKS + TRADES, {"OAK": 30}),
        (f"Account,Net Value,Gain\nMain,300,5\n\n{STOCKS}", {"OAK": 30}),
        (f"Open positions\n{STOCKS}\nClosed positions\n{STOCKS}", {"OAK": 30}),
        (STATEMENT, {"OAK": 30, "ES": 50}),
        (
            f"Stocks\n{STOCKS}\nBonds\nCUSIP,Par,Price\n900000AB1,500,99\n",
            {"OAK": 30, "900000AB1": 5},
        ),
        (f"Long\n{STOCKS}\nShort\nSymbol,Quantity,Price\nELM,4,9\n", {"OAK": 30, "ELM": -4}),
        (f"Joint ...123\n{STOCKS}\nRoth IRA ...456\n{STOCKS}", {"OAK": 60}),
        (
            f"Joint ...123\n{STOCKS}\nSpare ...456\nSymbol,Quantity,Value\nCash,,$7\n",
            {"OAK": 30, "USD": 7},
        ),
    ],
    ids=range(10),
)
def test_the_positions_are_found_among_other_tables(text, held):
    assert sizes(read(text)) == held


def test_what_is_left_out_is_reported_and_accounts_become_tags():
    file = read(f"Account 1\n{STOCKS}\nAccount,2\n{STOCKS}\n{TRADES}")
    assert [one.tags for one in file.positions] == [{"account": "1"}, {"account": "2"}]
    assert [one.read for one in file.understood.tables] == [True, True, False]
    assert "from line 9" in warnings(file)["tables_ignored"]


@pytest.mark.parametrize(
    "titles",
    [
        ("Holdings on 13 March", "Holdings on 14 March"),
        ("Growth Fund", "Income Fund"),
        ("Account 1 as of 2024-03-13", "Account 1 as of 2024-03-14"),
    ],
)
def test_tables_that_may_be_different_books_are_asked(titles):
    text = f"{titles[0]}\n{STOCKS}\n{titles[1]}\n{STOCKS}ELM,4,9\n"
    with pytest.raises(FileError, match=r"several tables.*from line 5.*\?table="):
        read(text)
    assert sizes(read(text, table="1")) == {"OAK": 30}
    assert sizes(read(text, table="1,2")) == {"OAK": 60, "ELM": 4}
    with pytest.raises(FileError, match="tables are 1 to 2"):
        read(text, table="3")


@pytest.mark.parametrize(
    "text",
    [
        TRADES,
        "Date,Code,Price,Quantity,Action\n2024-01-19,OAK,9,8,buy\n2024-01-19,OAK,1,8,dividend\n",
        "Run Date,Action,Symbol,Quantity,Amount\n01/19/2024,YOU BOUGHT OAK,OAK,8,-72\n",
        '{"trades": [{"symbol": "OAK", "quantity": 8}]}',
    ],
)
def test_a_list_of_trades_is_refused_as_one(text):
    with pytest.raises(FileError, match="list of trades"):
        read(text)


def test_open_positions_with_their_trade_dates_are_no_list_of_trades():
    text = "Symbol,Trade Date,Side,Qty,Market Price,Fees\nOAK,2024-01-19,Sell,8,9,1\n"
    assert sizes(read(text)) == {"OAK": -8}
    assert sizes(read("Symbol,Bought,Qty,Fees\nOAK,2024-01-19,8,1\n")) == {"OAK": 8}


def test_one_of_two_tables_of_the_same_days_is_asked():
    days = [f"202403{day:02}" for day in range(4, 9)]
    tables = [",A,B\n" + "".join(f"{day},{level},2.5\n" for day in days) for level in (1.5, 7.5)]
    text = f"Notes.\n\n  By value\n{tables[0]}\n\n  By count\n{tables[1]}".encode()
    with pytest.raises(FileError, match=r"'By value'.*'By count'.*\?table=1"):
        closes(text)
    assert closes(text, table="2")["A"] == [7.5] * 5


def test_each_route_takes_its_own_sheet():
    content = workbook(
        Contents=[["Sheet", "Series", "Latest data for"], ["Prices", 1, date(2024, 1, 31)]],
        Prices=ROWS,
        Book=[["Symbol", "Quantity"], ["A", 5]],
        Results=[["Date", "P&L"], [date(2024, 1, 31), -5]],
    )
    assert sizes(read(content)) == {"A": 5}
    assert [day.pnl for day in read_pnl(content, PnlOptions()).days] == [-5]
    with pytest.raises(FileError, match=r"\?sheet=Prices"):
        closes(content)
