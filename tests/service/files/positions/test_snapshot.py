"""A table must be one book on one day."""

import pytest

from service.files import FileError
from tests.service.files.positions.books import read, sizes, warnings


def twice(header, first, second):
    rows = [f"{part},{held}" for part in (first, second) for held in ("A,200", "B,30")]
    return "\n".join([f"{header},Symbol,Quantity", *rows])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (twice("Effective Date", "2024-03-13", "2024-03-14"), "line 4.*one day's positions"),
        (twice("Month End", "2024-02-29", "2024-03-28"), "line 4.*one day's positions"),
        ("Symbol,Status,Quantity\nA,Open,2\nB,Closed,3", r"B \(line 3\) as closed"),
        ("Symbol,Quantity,Close Date\nA,2,\nB,3,2024-02-20", r"B \(line 3\) as closed"),
        ("Symbol,Side,Qty,Order Type\nA,Buy,2,Limit\nB,Sell,3,Limit", "list of trades"),
    ],
)
def test_what_is_not_held_now_is_refused(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (twice("Basis", "Traded", "Settled"), "'Traded', 'Settled'"),
        ("Fund,Ticker,Weight\nX,A,0.6\nX,B,0.4\nY,C,0.3\nY,D,0.7", "'X', 'Y'"),
        ("Symbol,Quantity\nA,2\nB,3\n" * 2, "more than once"),
    ],
)
def test_what_may_be_counted_twice_is_named(text, named):
    assert named in warnings(read(text))["rows_added"]


@pytest.mark.parametrize(
    "text",
    [
        twice("Date Acquired", "2023-01-16", "2023-06-15"),
        twice("Term", "Long-term", "Short-term"),
        twice("Account", "U1", "U2"),
        twice("Desk", "Rates", "Credit"),
        "Symbol,Quantity,Close Date\nA,400,2024-03-14\nB,60,2024-03-14",
        "Symbol,Status,Quantity\nA,Open,400\nB,Open,60\nB,Closed,0",
    ],
)
def test_lots_accounts_and_desks_are_one_book(text):
    file = read(text)
    assert (sizes(file), warnings(file)) == ({"A": 400, "B": 60}, {})
