"""Tables as vendors and programs lay them out. The closes to find are FIRST and SECOND."""

import re
from urllib.parse import unquote

import pytest

from service.files import FileError, PriceOptions, read_prices

FIRST = {"2024-01-30": 10.5, "2024-01-31": 11.5}
SECOND = {"2024-01-30": 20.5, "2024-01-31": 21.5}


def read(text, **options):
    return read_prices(text.encode(), PriceOptions(**options))


def closes(text, **options):
    return {
        symbol: dict(zip(map(str, one.dates), one.closes.tolist(), strict=True))
        for symbol, one in read(text, **options).series.items()
    }


def table(header, row):
    """Two rows from one pattern: @ is the day, and # the digit that grows with it."""
    rows = (row.replace("@", str(30 + day)).replace("#", str(day)) for day in (0, 1))
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Open,High,Low,Close*,Adj Close**,Volume", '"Jan @, 2024",1,2,3,4,1#.5,5'),
        ("Date,Close Close price adjusted for splits.,Open,High,Low", "2024-01-@,1#.5,1,2,3"),
        ("timestamp,open,high,low,close,adjusted_close,volume", "2024-01-@,1,2,3,4,1#.5,5"),
        ("date,1. open,2. high,3. low,4. close,5. adjusted close", "2024-01-@,1,2,3,4,1#.5"),
        (
            "date,close,high,low,open,adjClose,adjHigh,divCash",
            "2024-01-@T00:00:00.000Z,1,2,3,4,1#.5,5,0",
        ),
        ("<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>", "2024.01.@\t1\t2\t3\t1#.5\t4"),
        ("<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>", "2024.01.@\t00:00:00\t1\t2\t3\t1#.5"),
        ("Date,Prev Close,Open Price,Last Price,Close Price", "@-Jan-2024,1,2,3,1#.5"),
        ("Date,Previous Day Close,Last", "2024-01-@,1,1#.5"),
        ("Date,Close (unadjusted),Close (adjusted)", "2024-01-@,1,1#.5"),
        ("Date,Close,Adj Close", "2024-01-@,1#.5,"),
        ("Exchange Date,Close,Net,%Chg,Open,Low,High", "@-Jan-2024,1#.5,-1,-2%,1,2,3"),
        ("Date,Open,High,Low,Last,Change,Settle,Volume", "2024-01-@,1,2,3,4,5,1#.5,6"),
        ("open_time,open,high,low,close,close_time", "2024-01-@,1,2,3,1#.5,2024-02-0#"),
        ("Date,Expiry,Open,High,Low,Close", "2024-01-@,2024-03-15,1,2,3,1#.5"),
        ("Date,Strike,Expiry,Close", "2024-01-@,1,2024-03-15,1#.5"),
        ("Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke", "@.01.2024;1,1;2,2;3,3;1#,5;1.000"),
        ("Date;Ouverture;Plus haut;Plus bas;Clôture (€)", "@/01/2024;1;2;3;1#,5 €"),
        ("Fecha;Cierre anterior;Cierre", "@ de enero de 2024;1;1#,5"),
        ("日期,开盘价(元),前收盘价(元),收盘价(元)", "2024年1月@日,1,2,1#.5"),
        ("日付,始値,高値,安値,終値", "2024/1/@,1,2,3,1#.5"),
        ("Дата;Открытие;Закрытие", "@.01.2024;1;1#,5"),
        ("DATE,VALUE", "2024-01-@,1#.5"),
        ("Date,NAV,Change", "2024-01-@,1#.5,-1"),
        ('"","date","close"', '"#",2024-01-@,1#.5'),
        ('"date" "close"', '"#" 2024-01-@ 1#.5'),
        ("Unnamed: 0,id,Date,Close", "#,#,2024-01-@,1#.5"),
        ("Close,Date", "1#.5,2024-01-@"),
        ("Year,Month,Day,Close", "2024,1,@,1#.5"),
        ("Printed,2024-02-01,Page,1\nDate,Close", "2024-01-@,1#.5"),
        ("2024-02-01\nDaily prices\nDate,Close", "2024-01-@,1#.5"),
        ("Date,Open,Close,Volume\n,USD,USD,shares", "2024-01-@,1,1#.5,2"),
        ("Date,Close,Adj Close (splits and dividends)", "2024-01-@,1,1#.5"),
        ("Date,Open,High,Low,Close (local),Value", "2024-01-@,1,2,3,1#.5,4"),
        ("Date,Close\n,USD", "2024-01-@,1#.5"),
        ("sep=;\nDate;Close", "2024-01-@;1#,5"),
        ("| Date | Close |\n|---|---|", "| 2024-01-@ | 1#.5 |"),
        ("Date          Close", "2024-01-@     1#.5"),
        ('Date,"Adj\nClose",Close,Note', '2024-01-@,1#.5,1,"a; b, c\nd"'),
        ("Date,Close,Note", '2024-01-@,1#.5,a 5" disk'),
        ("", "2024-01-@,1#.5"),
        ("", "202401@,1#.5"),
        ("Historical prices", "2024-01-@,1#.5"),
    ],
)
def test_the_close_of_an_unnamed_series_is_found(header, row):
    assert closes(table(header, row), symbol="X") == {"X": FIRST}
    with pytest.raises(FileError, match=r"\?symbol="):
        read(table(header, row))


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "A.US,D,202401@,000000,1,1#.5", "A.US"),
        (",ts_code,trade_date,open,close,pre_close,pct_chg", "#,01.SZ,202401@,1,1#.5,2,3", "01.SZ"),
        ("代码,名称,日期,收盘价(元)", "600519.SH,贵州茅台,2024-01-@,1#.5", "600519.SH"),
        ("Symbol,Series,Date,Prev Close,Close Price", "TCS,EQ,@-Jan-2024,1,1#.5", "TCS"),
        ("Index,A.Open,A.High,A.Low,A.Close,A.Adjusted", "2024-01-@,1,2,3,4,1#.5", "A"),
        ("SPX Index,\nDate,PX_LAST", "2024-01-@,1#.5", "SPX Index"),
        (",SPX Index\n,Last Price\nDates,PX_LAST", "2024-01-@,1#.5", "SPX Index"),
        ("Ticker: VOD.L\nDate,Close", "2024-01-@,1#.5p", "VOD.L"),
        ("date,LOW", "2024-01-@,1#.5", "LOW"),
        ("date,7203", "2024-01-@,1#.5", "7203"),
        ("date,Gold Price", "2024-01-@,1#.5", "Gold Price"),
        ("date,SPX,SPX Return,SPX Volume", "2024-01-@,1#.5,0.01,5", "SPX"),
        ('"SPX"', '"2024-01-@",1#.5', "SPX"),
    ],
)
def test_a_lone_series_takes_the_name_that_the_file_gives(header, row, name):
    assert closes(table(header, row)) == {name: FIRST}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,", "2024-01-@,1,1#.5,2,2#.5"),
        (",Close,Close,Volume,Volume\n,A,B,A,B", "2024-01-@,1#.5,2#.5,1,2"),
        ("Price,Close,,Open,\nTicker,A,B,A,B\nDate,,,,", "2024-01-@,1#.5,2#.5,1,2"),
        (",A,,B,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST", "2024-01-@,1,1#.5,2,2#.5"),
        (",Close,Close\nDate,A,B", "2024-01-@,1#.5,2#.5"),
        ("Date,A,B\n,Close,Close", "2024-01-@,1#.5,2#.5"),
        ("Date,A,B\n,USD,EUR", "2024-01-@,1#.5,2#.5"),
        (",US,Europe\nDate,A,B", "2024-01-@,1#.5,2#.5"),
        ("Name,Alpha,Beta\nCode,A,B\nCURRENCY,U$,E", "@/01/2024,1#.5,2#.5"),
        ("Series Description,Alpha,Beta\nMultiplier:,1,1\nTime Period,A,B", "2024-01-@,1#.5,2#.5"),
        ("Date,\"('Close', 'A')\",\"('Close', 'B')\",\"('Low', 'A')\"", "2024-01-@,1#.5,2#.5,1"),
        ("Date,Close_A,Close_B,Volume_A,Volume_B", "2024-01-@,1#.5,2#.5,1,2"),
        ("Date,A Close,A Adj Close,B Close,B Adj Close", "2024-01-@,1,1#.5,2,2#.5"),
        ('"A","B"', '"2024-01-@",1#.5,2#.5'),
        ("X,date,A,B", "#,2024-01-@,1#.5,2#.5"),
        ("date,weekday,A,comment,B", "2024-01-@,Tue,1#.5,fine,2#.5"),
        ("Date,A,Datum,B", "2024-01-@,1#.5,2024-01-@,2#.5"),
        ("A,,,B,\nDate,Close,,Date,Close", "2024-01-@,1#.5,,2024-01-@,2#.5"),
        (",A,,B\nDate,Close,Date,Close", "2024-01-@,1#.5,2024-01-@,2#.5"),
        ("A,,B,", "202401@,1#.5,202401@,2#.5"),
        ("A,,,B,", "2024-01-@,1#.5,,2024-01-@,2#.5"),
        ("Date,A,Date,B", "202401@,1#.5,202401@,2#.5"),
        ("Ticker,Date,Close,Ticker,Date,Close", "A,2024-01-@,1#.5,B,2024-01-@,2#.5"),
        ("date,symbol,px", "2024-01-@,A,1#.5\n2024-01-@,B,2#.5"),
        ("date,variable,value", "2024-01-@,A,1#.5\n2024-01-@,B,2#.5"),
        ("id,date,what,eod", "#,2024-01-@,A,1#.5\n1#,2024-01-@,B,2#.5"),
        ("Instrument,Date,Price Close", "A,2024-01-@T00:00:00Z,1#.5\nB,2024-01-@T00:00:00Z,2#.5"),
        ("", "A,2024-01-@,1#.5\nB,2024-01-@,2#.5"),
        ("date,symbol,close", "2024-01-@,A,1#.5\ndate,symbol,close\n2024-01-@,B,2#.5"),
    ],
)
def test_two_series_are_told_apart(header, row):
    assert closes(table(header, row)) == {"A": FIRST, "B": SECOND}


TICKERS = "OPEN LOW HIGH NA NAN NULL 0700 1E5 BID NAV PX LAST SYM RIC DAY DT T X ID MAX VOL RET"


@pytest.mark.parametrize("ticker", [*TICKERS.split(), "Open Text", "High Yield", "T. Rowe Price"])
def test_a_ticker_that_looks_like_a_header_word_or_a_marker_is_a_series(ticker):
    expected = {ticker: FIRST, "MSFT": SECOND}
    assert closes(table(f"date,{ticker},MSFT", "2024-01-@,1#.5,2#.5")) == expected
    long = f"2024-01-@,{ticker},1#.5\n2024-01-@,MSFT,2#.5"
    assert closes(table("date,ticker,close", long)) == expected
    levels = f"Price,Close,Close,Low,Low\nTicker,{ticker},MSFT,{ticker},MSFT\nDate,,,,"
    assert closes(table(levels, "2024-01-@,1#.5,2#.5,1,2")) == expected


@pytest.mark.parametrize("names", ["LOW.N,PX.N", "ADJ.DE,BAS.DE", "LOW US Equity,NAV US Equity"])
def test_such_tickers_are_not_the_fields_of_their_exchange(names):
    assert list(closes(table(f"date,{names}", "2024-01-@,1#.5,2#.5"))) == names.split(",")


def test_a_file_of_nothing_but_such_tickers_is_wide():
    assert closes(table("date,OPEN,LOW", "2024-01-@,1#.5,2#.5")) == {"OPEN": FIRST, "LOW": SECOND}
    text = table("date,OPEN,LOW,NAV,MSFT", "2024-01-@,1#.5,2#.5,3,4")
    assert list(closes(text)) == ["OPEN", "LOW", "NAV", "MSFT"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "2024.01.@,00:00,10,12,9,1#.5,4"),
        ("Date,Open,High,Low,Lokun", "2024-01-@,10,12,9,1#.5"),
        ("Date,Close (USD),Close (EUR)", "2024-01-@,1#.5,1"),
        ("Date,Open,High,Low,Lokun,Exchange Rate", "2024-01-@,10,12,9,1#.5,4"),
        ("Priced,Checked,Close", "2024-01-@,2024-02-02,1#.5"),
    ],
)
def test_a_doubtful_column_is_asked_and_the_suggested_option_settles_it(header, row):
    with pytest.raises(FileError) as refusal:
        read(table(header, row), symbol="X")
    name, value = re.findall(r"\?(\w+)=(\S+)", str(refusal.value))[0]
    assert closes(table(header, row), symbol="X", **{name: unquote(value)}) == {"X": FIRST}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Bid,Ask", "2024-01-@,1#.5,12"),
        ("Date,Previous Close", "2024-01-@,1#.5"),
        ("Date,Volume", "2024-01-@,1#.5"),
        ("Date,Symbol,Lowest,Highest,Final", "2024-01-@,A,1#.5,13,12"),
        ("Date,Open,High,Low,Viðskipti", "2024-01-@,1#.5,12,9,500"),
        ("", "2024-01-@,1#.5,12,9,500"),
    ],
)
def test_a_column_that_may_not_be_the_close_is_never_the_example(header, row):
    with pytest.raises(FileError, match=r"\?columns= and its"):
        read(table(header, row), symbol="X")


def test_columns_are_chosen_by_header_number_field_or_ticker():
    wide = table("date,A,Return,B", "2024-01-@,1#.5,1,2#.5")
    assert closes(wide, columns="b, 2") == {"A": FIRST, "B": SECOND}
    levels = table("Price,Close,Close,Low,Low\nTicker,A,B,A,B", "2024-01-@,1#.5,1,2#.5,2")
    assert closes(levels, columns="A") == {"A": FIRST}
    assert closes(levels, columns="Low")["A"] == SECOND
    with pytest.raises(FileError, match=r"'C'.*2 \('A'\)"):
        read(wide, columns="C")
    with pytest.raises(FileError, match="lone series"):
        read(wide, symbol="X")


def test_blocks_side_by_side_are_joined_on_their_own_dates():
    text = "Date,A,,Date,B\n2024-01-30,10.5,,2024-01-29,#N/A N/A\n"
    text += "2024-01-31,11.5,,2024-01-30,20.5\n,,,2024-01-31,21.5\n"
    assert closes(text) == closes(text, date_column="1") == {"A": FIRST, "B": SECOND}


def test_a_sparse_series_is_not_lost_in_a_long_file():
    rows = [f"{year}-01-{day},1.5," for year in range(2000, 2024) for day in range(10, 29)]
    rows[211] += "7.5"
    assert list(closes("date,A,B\n" + "\n".join(rows))["B"].values()) == [7.5]


@pytest.mark.parametrize(
    "footer", ["\nSource: Exchange, 2024", "Average,11", "数据来源:Wind", "2 rows", "# end,of file"]
)
def test_footers_are_left_out(footer):
    file = read(table("date,A", "2024-01-@,1#.5") + footer)
    assert file.series["A"].closes.tolist() == [10.5, 11.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,A\n2024-01-30,1,234.5\n", "line 2, column 3.*beyond"),
        ("date,A,B\n2024-01-30,9.5,2\n2024-01-31,1,234.5,2\n", "line 3, column 4.*beyond"),
        ("date,A\n2024-01-29,1\n,2\n2024-01-31,3\n", "line 3, column 1"),
        ("date,A\n2O24-01-29,1\n2024-01-31,3\n", "line 2, column 1"),
        ("date,A\nn/a,1\n2024-01-31,3\n", "line 2, column 1"),
        ("date,A\n2024-01-29,1\n2024-01-3x,3\n", "line 3, column 1"),
        ("date,A\n2024-01-29,1\ndate,B\n2024-01-31,3\n", "several tables.*line 3"),
        (
            "A\nDate,Close\n2024-01-29,1\nB\nDate,Close\n2024-01-31,3\n",
            "several tables.*'B', from line 4",
        ),
        ("date,close,name\n2024-01-29,1,234.5,A\n", "line 2, column 4.*beyond"),
        ("date,A,x\n2024-01-29,9,\n2024-01-30,9,\n2024-01-31,1,234,\n", "line 4.*beyond"),
        ("Date SPX Index NDX Index\n2024-01-29 1 2\n", "more words"),
        ("date,A\n202001,1\n202002,2\n202003,3\n", "a month"),
        (
            "date,A,B\n2024-01-29,1,2024-05-12\n2024-01-30,1,2024-06-12\n2024-01-31,1,12.15\n",
            "line 2, column 3",
        ),
        ("date,A,A\n2024-01-29,1,2\n", "two different columns"),
        ("date,A,B\n2024-01-29,1,2.5x\n", "line 2, column 3.*not a number"),
        ('date,A,note\n2024-01-29,1,"a\n2024-01-30,2,\n', "line 2 opens a quote"),
        ('date,A,note\n2024-01-29,1,"a\n2024-01-30,2,b"\n', "line 2 opens a quote"),
        ("date,symbol,close\n2024-01-29,A,1\n2024-01-30,,2\n", "line 3, column 2"),
        ("date,A\n2024-01-29 10:00,1\n2024-01-29 11:00,2\n", "one row per day"),
        ("date,A\n2024-01-29,0\n", "at or below zero"),
        ("date,A\n2024-01-29,1e-13\n", "not a price between"),
        ("date,A\n2024-01-29,1e16\n", "not a price between"),
        ("date,A\n2024-01-29,Infinity\n2024-01-30,1\n", "infinite"),
        ('date,A\n2024-01-29,1.5\n2024-01-30,"2,5"\n', "line 3, column 2.*decimal"),
        ("date,A\n2024-01-29,0.5%\n", r"\?returns=simple"),
        ("date,Return\n2024-01-29,0.01\n", r"\?returns=simple"),
        ("date,A\n", "no date column"),
        ("", "empty"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause_and_place(text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("date\tA\n2024-01-29\t1.234\n", "decimal_assumed"),
        ("date,A,Volume\n2024-01-29,1,5\n", "columns_ignored"),
        ("date,Close,Benchmark\n2024-01-29,1,5\n", "columns_ignored"),
        ("date,A,\n2024-01-29,1,5\n", "columns_ignored"),
        ("date,Close,Adj Close\n2024-01-29,1,\n", "columns_ignored"),
        ("date,Close,Adj Close\n2024-01-29,1,1\n2024-01-30,1,\n", "adjusted_missing"),
        ("date,A\n2024-01-29,1\n2024-01-30,#REF!\n", "spreadsheet_errors"),
    ],
)
def test_numbers_that_are_left_out_are_reported(text, code):
    assert [notice.code for notice in read(text, symbol="A").notices] == [code]


def test_the_answer_says_how_the_file_was_understood():
    understood = read(
        "Prices\nDatum;Eröffnung;Schluss\n30.01.2024;1;1,5\n31.01.2024;1;-\n", symbol="X"
    ).understood
    assert understood.model_dump(exclude_none=True) == {
        "format": "text",
        "encoding": "utf-8",
        "separator": "semicolon",
        "layout": "wide",
        "first_line": 3,
        "last_line": 4,
        "rows": 2,
        "date_format": "dmy",
        "decimal": "comma",
        "missing_values": 1,
        "columns": [
            {"number": 1, "header": "Datum", "role": "date"},
            {"number": 2, "header": "Eröffnung", "role": "ignored"},
            {"number": 3, "header": "Schluss", "role": "price", "symbol": "X"},
        ],
    }


def test_dates_across_the_top_are_named_as_the_cause():
    text = "Ticker,2024-01-29,2024-01-30,2024-01-31\nA,,10.5,11.5\nB,,20.5,21.5\n"
    with pytest.raises(FileError, match="across line 1; transpose"):
        read(text)
