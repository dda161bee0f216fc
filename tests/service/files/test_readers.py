"""Claims about any file at all: random dialects and random damage."""

import csv
import gzip
import io
import random
import re
from datetime import date, datetime, timedelta

import openpyxl
import pandas as pd
import pytest

from service.files import (
    FileError,
    PnlOptions,
    PositionOptions,
    PriceOptions,
    check_symbol,
    read_pnl,
    read_positions,
    read_prices,
)

SYMBOLS = ["^GSPC", "BRK.B", "CL=F", "EUR/USD", "SPX Index", "NA", "0700", "LOW", "Nestlé, SA"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y"]
DATES += ["%Y-%m-%dT00:00:00+09:00", "epoch", "serial"]
MARKS = [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]
WORDS = [("Date", "Ticker", "Close"), ("DATUM", "SYMBOL", "SCHLUSS"), ("fecha", "código", "cierre")]


class Dialect:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.dates, self.marks, self.words = map(self.rng.choice, (DATES, MARKS, WORDS))
        self.money = self.rng.choice(["{}", "{}", "${}", "{} €"])
        self.negative = self.rng.choice(["-{}", "({})", "{}-"])
        self.missing = self.rng.choice(["", "NA", "#N/A N/A", "null", ".", "-"])
        start = date(1995, 1, 1) + timedelta(self.rng.randrange(10_000))
        days = (start + timedelta(number) for number in range(45))
        self.days = [day for day in days if day.weekday() < 5][:: self.rng.choice([1, -1])]

    def date(self, day):
        if self.dates == "epoch":
            return str((day - date(1970, 1, 1)).days * 86_400_000)
        return (
            str((day - date(1899, 12, 30)).days)
            if self.dates == "serial"
            else f"{day:{self.dates}}"
        )

    def draw(self):
        return float(f"{10 ** self.rng.uniform(-1, 7):.{self.rng.choice([2, 4, 15])}f}")

    def number(self, value):
        if value is None:
            return self.missing
        digits = f"{abs(value):,}".translate({ord(","): self.marks[0], ord("."): self.marks[1]})
        return (self.negative if value < 0 else "{}").format(self.money.format(digits))

    def write(self, rows):
        pick = self.rng.choice
        rows = (
            pick([[], [["Daily report"], []], [["Start", "2001-01-31"], ["Rows", "9"], []]]) + rows
        )
        rows += pick([[], [[], ["Source: our own records"]]])
        pad = pick(["", "", " "])
        csv.writer(
            text := io.StringIO(),
            delimiter=pick(",;\t|"),
            lineterminator=pick(["\n", "\r\n", "\r"]),
            quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        ).writerows([pad + cell + pad for cell in row] for row in rows)
        content = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        return pick([content, content, gzip.compress(content, mtime=0)])


def price_file(seed):
    dialect = Dialect(seed)
    rng, days, (day_word, symbol_word, close_word) = dialect.rng, dialect.days, dialect.words
    prices = {
        symbol: {day: dialect.draw() for day in days if rng.random() < 0.9}
        for symbol in rng.sample(SYMBOLS, rng.randint(2, 4))
    }
    layout = rng.choice(["wide", "levels", "long", "side by side"])
    cells = {
        symbol: [dialect.number(closes.get(day)) for day in days]
        for symbol, closes in prices.items()
    }
    dates = [dialect.date(day) for day in days]
    if layout == "long":
        rows = [[day_word, symbol_word, close_word, "Volume"]]
        rows += [
            [day, name, cell, "7"]
            for name in cells
            for day, cell in zip(dates, cells[name], strict=True)
        ]
        return dialect.write(rows), prices
    columns = [[day_word, *dates]] + [[name, *cells[name]] for name in cells]
    if layout == "levels":
        columns = [["Price", symbol_word, day_word, *dates]]
        columns += [["Open", name, "", *["7"] * len(days)] for name in cells]
        columns += [[close_word, name, "", *cells[name]] for name in cells]
    elif layout == "side by side":
        columns = []
        for name in cells:
            turn = rng.choice([1, -1])
            columns += [[name, day_word, *dates[::turn]], ["", close_word, *cells[name][::turn]]]
    return dialect.write([list(row) for row in zip(*columns, strict=True)]), prices


def as_dicts(file):
    return {
        symbol: dict(zip(one.dates.tolist(), one.closes.tolist(), strict=True))
        for symbol, one in file.series.items()
    }


@pytest.mark.parametrize("seed", range(120))
def test_prices_written_in_a_random_dialect_read_back_exactly(seed):
    content, prices = price_file(seed)
    assert as_dicts(read_prices(content, PriceOptions())) == prices


@pytest.mark.parametrize("seed", range(30))
def test_pnl_and_positions_written_in_a_random_dialect_read_back_exactly(seed):
    dialect = Dialect(seed)
    pnl = {day: dialect.draw() * dialect.rng.choice([1, -1]) for day in dialect.days}
    rows = [[dialect.date(day), dialect.number(amount)] for day, amount in pnl.items()]
    file = read_pnl(dialect.write([[dialect.words[0], "P&L"], *rows]), PnlOptions())
    assert [(day.date, day.pnl) for day in file.days] == sorted(pnl.items())

    book = list(zip(SYMBOLS, pnl.values(), strict=False))
    rows = [[symbol, dialect.number(value)] for symbol, value in book]
    file = read_positions(dialect.write([[dialect.words[1], "Value"], *rows]), PositionOptions())
    assert [(one.symbol, one.value) for one in file.positions] == book


def test_digits_beyond_a_floats_precision_round_as_python_rounds_them():
    rng = random.Random(0)
    cells = [f"{rng.randrange(1, 10**9)}.{rng.randrange(10**25)}" for _ in range(500)]
    cells += ["9007199254.7409925", "1.00000000000000011102230246251565404236316680908203125"]
    rows = [f"{date(2000, 1, 1) + timedelta(n)},{cell}" for n, cell in enumerate(cells)]
    file = read_prices("\n".join(["date,A", *rows]).encode(), PriceOptions())
    assert file.series["A"].closes.tolist() == [float(cell) for cell in cells]


def undamaged_files():
    book = openpyxl.Workbook()
    for row in (["date", "A"], [datetime(2024, 1, 30), 1.5]):
        book.active.append(row)
    book.save(workbook := io.BytesIO())
    return [
        *(price_file(seed)[0] for seed in range(12)),
        workbook.getvalue(),
        pd.DataFrame({"date": [date(2024, 1, 30)], "name": ["A"], "value": [1.5]}).to_parquet(),
        b"date,pnl,hypothetical\n2024-01-30,(1.5),2\n2024-01-31,3,\n",
        b"symbol,side,weight,value\nA,long,50%,\nB,short,,5\nTotal,,,5\n",
        b"Price,Close,Low\nTicker,A,A\nDate,,\n2024-01-30 23:00Z,1.5,1\n1706659200,2,1\n",
        b"PERMNO,date,PRC,RET\n1,20240130,-1.5,C\n1,20240131,2,0.1\n",
    ]


SCRAPS = [b"", b"\x00", b'"', b",", b";", b"\n", b" ", b"-", b"%", b"9" * 30, b"e999", b"\xff"]
SCRAPS += [b"\xed\xa0\x80", "٣²".encode(), b"date", b"close", b"2024-01-31", b"nan", b"\x1b"]
READERS = [
    (read_prices, PriceOptions()),
    (read_prices, PriceOptions(symbol="X", columns="2", date_column="1", time_zone="Asia/Tokyo")),
    (read_prices, PriceOptions(returns="simple", date_origin="1970-01-01", decimal="comma")),
    (read_prices, PriceOptions(symbol_column="2", date_order="ymd", encoding="utf-7")),
    (read_pnl, PnlOptions()),
    (read_pnl, PnlOptions(pnl_column="2", separator="space")),
    (read_positions, PositionOptions()),
    (read_positions, PositionOptions(symbol_column="1", weight_column="3")),
]


def damage(content, rng):
    content = bytearray(content[: rng.choice([None, None, rng.randrange(1, 200)])])
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(content), rng.choice([80, 10**6])) + 1)
        content[at : at + rng.choice([0, 1, 1, 8])] = rng.choice([*SCRAPS, rng.randbytes(1)])
    return bytes(content)


def text_of(reader, content, options):
    try:
        file = reader(content, options)
    except FileError as error:
        return str(error)
    names = [*getattr(file, "series", ()), *(one.symbol for one in getattr(file, "positions", ()))]
    headers = [column.header for column in file.understood.columns]
    return "".join([*names, *headers, *(notice.message for notice in file.notices)])


def test_damaged_files_raise_only_file_errors_and_return_only_clean_text():
    rng, files = random.Random(0), undamaged_files()
    for _ in range(600):
        reader, options = rng.choice(READERS)
        text = text_of(reader, damage(rng.choice(files), rng), options)
        assert not re.search("[\x00\ud800-\udfff]", text)


@pytest.mark.parametrize("text", ["", "x" * 101, " A", "A\xa0", "A\x00", "A\nB", "A\ud800"])
def test_a_symbol_that_cannot_be_stored_or_typed_is_refused(text):
    with pytest.raises(FileError, match="symbol"):
        check_symbol(text)
