"""JSON and XML as vendors and pandas write them."""

import json

import pandas as pd
import pytest

from service.files import FileError, FileTooLargeError, Limits, PnlOptions, read_pnl
from tests.service.files.positions import books
from tests.service.files.test_sources import closes, read

DAYS, SECONDS, CLOSES = ["2024-01-30", "2024-01-31"], [1706625000, 1706711400], [10.5, 11.5]
BARS = [{"date": day, "open": 9, "close": close} for day, close in zip(DAYS, CLOSES, strict=True)]
TERSE = [
    {"v": 10**7, "o": 9, "c": close, "h": 12, "l": 8, "t": 1000 * second, "n": 3}
    for second, close in zip(SECONDS, CLOSES, strict=True)
]
VENDORS = {
    "records": [bar | {"symbol": "A"} for bar in BARS],
    "under a key": {"symbol": "A", "status": "ok", "historical": BARS},
    "beside meta": {"meta": {"symbol": "A", "interval": "1day"}, "values": BARS},
    "initials": {"ticker": "A", "count": 2, "results": TERSE},
    "by symbol": {"bars": {"A": TERSE}, "next": None},
    "each with its own": [{"symbol": "A", "candles": BARS}],
    "by day": {
        "Meta Data": {"1. Information": "Daily", "2. Symbol": "A"},
        "Time Series": {
            bar["date"]: {"1. open": "9", "4. close": str(bar["close"])} for bar in BARS
        },
    },
    "rates by day": {"base": "X", "rates": {bar["date"]: {"A": bar["close"]} for bar in BARS}},
    "named rows": {
        "dataset": {"column_names": ["Date", "A"], "data": list(zip(DAYS, CLOSES, strict=True))}
    },
    "rows": [["Date", "A"], *zip(DAYS, CLOSES, strict=True)],
    "columns": {"date": DAYS, "A": CLOSES},
    "chart": {
        "chart": {
            "result": [
                {
                    "meta": {"symbol": "A", "validRanges": ["1d", "5d"]},
                    "timestamp": SECONDS,
                    "indicators": {
                        "quote": [{"close": [21, 23], "open": [9, 9]}],
                        "adjclose": [{"adjclose": CLOSES}],
                    },
                }
            ]
        }
    },
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_prices_are_found_in_any_shape_of_json(vendor):
    file = read(json.dumps(VENDORS[vendor]).encode())
    assert list(file.series) == ["A"]
    assert list(map(str, file.series["A"].dates)) == DAYS
    assert file.series["A"].closes.tolist() == CLOSES


@pytest.mark.parametrize("date_format", ["iso", "epoch"])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "lines"])
@pytest.mark.filterwarnings("ignore:.*epoch")
def test_pandas_own_json_reads_back(orient, date_format):
    def written(frame):
        if orient in ("records", "lines"):
            return frame.reset_index().to_json(
                orient="records", lines=orient == "lines", date_format=date_format
            )
        return frame.to_json(orient=orient, date_format="iso" if orient == "table" else date_format)

    days = pd.DatetimeIndex(DAYS, name="date")
    prices = pd.DataFrame({"A": CLOSES, "LOW": [None, 1.234]}, days)
    assert closes(written(prices).encode()) == {"A": CLOSES, "LOW": [1.234]}
    file = read_pnl(written(pd.DataFrame({"pnl": [5, -6]}, days)).encode(), PnlOptions())
    assert [(str(day.date), day.pnl) for day in file.days] == [(DAYS[0], 5), (DAYS[1], -6)]
    book = pd.DataFrame({"symbol": ["A", "B"], "quantity": [5, -6]})
    for frame in (book, book.set_index("symbol")):
        assert books.sizes(books.read(written(frame))) == {"A": 5, "B": -6}


@pytest.mark.parametrize(
    "text",
    [
        '[{"instrument": {"symbol": "A", "type": "EQUITY"}, "qty": "5", "side": "short"}]',
        '{"accounts": [{"account": "1", "value": 9, "holdings": [{"ticker": "A", "units": -5}]}]}',
        '{"A": {"quantity": -5}}',
        '<R><Open><Position symbol="A" position="-5" level="SUMMARY"/>'
        '<Position symbol="A" position="-5" level="LOT"/></Open></R>',
        '<book xmlns="urn:x"><row><symbol>A</symbol><qty>-5</qty></row></book>',
        '<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet" '
        'xmlns:s="urn:schemas-microsoft-com:office:spreadsheet"><Worksheet s:Name="Book"><Table>'
        "<Row><Cell><Data>Ticker</Data></Cell><Cell><Data>Note</Data></Cell><Cell><Data>Shares"
        '</Data></Cell></Row><Row><Cell><Data>A</Data></Cell><Cell s:Index="3">'
        '<Data s:Type="Number">-5</Data></Cell></Row></Table></Worksheet></Workbook>',
    ],
    ids=range(6),
)
def test_positions_are_found_in_json_and_xml(text):
    assert books.sizes(books.read(text)) == {"A": -5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"error": "no such ticker"}', "is JSON, but holds no"),
        ('[{"date": "2024-01-30", "A": 1}', "JSON is damaged"),
        ("[" * 10**5, "JSON is damaged"),
        ("<a><b>1</b></a>", "this XML.*no date column"),
        ("<a><b>1</a>", "XML is damaged"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "XML is damaged"),
        ("<table><tr><td>1</td></tr></table>", "HTML"),
    ],
    ids=range(7),
)
def test_what_holds_no_table_is_refused_as_what_it_is(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text.encode())


def test_records_that_share_no_keys_are_held_to_the_limits():
    sparse = json.dumps([{f"k{number}": 1} for number in range(200)]).encode()
    with pytest.raises(FileTooLargeError):
        read(sparse, Limits(max_cells=10_000))
