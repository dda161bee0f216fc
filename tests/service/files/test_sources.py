import gzip
import io
import tracemalloc
import zipfile
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from service.files import FileError, FileTooLargeError, Limits, PriceOptions, read_prices

CSV = b"date,A\n2024-01-30,10.5\n2024-01-31,11.5\n"
ROWS = [["date", "A"], [date(2024, 1, 30), 10.5], [datetime(2024, 1, 31), 11.5]]


def read(content, limits=None, **options):
    return read_prices(content, PriceOptions(**options), limits or Limits())


def closes(content, **options):
    return {name: one.closes.tolist() for name, one in read(content, **options).series.items()}


def workbook(style=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, number_format in (style or {}).items():
        sheet[cell].number_format = number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def zipped(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def with_sheet_edited(old, new):
    archive = zipfile.ZipFile(io.BytesIO(workbook(prices=ROWS)))
    members = {name: archive.read(name) for name in archive.namelist()}
    sheet = members["xl/worksheets/sheet1.xml"]
    assert old in sheet
    return zipped(members | {"xl/worksheets/sheet1.xml": sheet.replace(old, new, 1)})


def parquet(columns, **settings):
    pq.write_table(pa.table(columns), saved := io.BytesIO(), **settings)
    return saved.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CSV),
        zipped({"prices.csv": CSV, "__MACOSX/._prices.csv": b"x"}),
        workbook(notes=[["Exported on", date(2024, 2, 1)]], prices=[[], [], *ROWS], empty=[]),
        gzip.compress(workbook(prices=ROWS)),
        with_sheet_edited(b'ref="A1:B3"', b'ref="A1:A1"'),
        parquet({"date": [date(2024, 1, 30), date(2024, 1, 31)], "A": [10.5, 11.5]}),
        parquet({"date": [20240130, 20240131], "A": [Decimal("10.5"), Decimal("11.5")]}),
        parquet(
            {"date": ["2024-01-30", "2024-01-31"], "symbol": ["A", "A"], "close": [10.5, 11.5]}
        ),
    ],
    ids=range(8),
)
def test_every_container_gives_the_same_prices(content):
    assert closes(content) == {"A": [10.5, 11.5]}


def test_a_frame_of_two_levels_keeps_its_local_dates_in_parquet_and_xlsx():
    frame = pd.DataFrame(
        [[0.1 + 0.2, 1 / 3, 5, 6]],
        index=pd.DatetimeIndex(["2024-01-31"], tz="Asia/Tokyo"),
        columns=pd.MultiIndex.from_product([["Close", "Volume"], ["A", "B"]]),
    )
    file = read(frame.to_parquet())
    assert [(one.first, one.closes[0]) for one in file.series.values()] == [
        (date(2024, 1, 31), 0.1 + 0.2),
        (date(2024, 1, 31), 1 / 3),
    ]
    frame.tz_localize(None).round(3).to_excel(saved := io.BytesIO())
    assert closes(saved.getvalue()) == {"A": [0.3], "B": [0.333]}


def test_numbers_in_a_workbook_are_not_subject_to_the_decimal_mark_of_its_text():
    rows = [["date", "A"], ["30.01.2024", 1.234], ["31.01.2024", "1.234,5"]]
    assert closes(workbook(prices=rows)) == {"A": [1.234, 1234.5]}


def test_cell_formats_keep_leading_zeros_and_percent():
    content = workbook({"B1": "0000", "B2": "0.0%"}, one=[["date", 700], ["2024-01-30", 0.015]])
    file = read(content, returns="log", returns_unit="percent")
    assert file.returns["0700"].log_returns.tolist() == [0.015]


def test_formulas_that_were_never_calculated_are_reported():
    file = read(workbook(prices=[*ROWS, [date(2024, 2, 1), "=B3*2"]]))
    assert "never calculated" in file.notices[0].message


def test_serials_in_a_workbook_that_counts_from_1904_are_asked():
    book = openpyxl.Workbook()
    book.epoch = datetime(1904, 1, 1)
    for row in (["date", "A"], [43859, 1.5]):
        book.active.append(row)
    book.save(saved := io.BytesIO())
    with pytest.raises(FileError, match=r"\?date_origin=1904-01-01"):
        read(saved.getvalue())
    assert read(saved.getvalue(), date_origin="1904-01-01").series["A"].first == date(2024, 1, 30)


def test_one_of_several_tables_in_a_workbook_must_be_chosen():
    content = workbook(first=ROWS, second=[["date", "B"], ["2024-01-30", 2]])
    with pytest.raises(FileError, match=r"\?sheet=first"):
        read(content)
    assert closes(content, sheet="Second") == closes(content, sheet="2") == {"B": [2]}
    with pytest.raises(FileError, match="'first', 'second'"):
        read(content, sheet="third")


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("utf-8-sig", "Date;Name;Close", "Nestlé"),
        ("utf-16", "Date;Name;Close", "标普"),
        ("utf-16-be", "Date;Name;Close", "Nestlé"),
        ("utf-32", "Date;Name;Close", "Nestlé"),
        ("cp1252", "Date;Name;Close", "Société Générale"),
        ("mac_roman", "Date;Nom;Clôture", "Société Générale"),
        ("cp1250", "Data;Nazwa;Zamknięcie", "Żywiec"),
        ("cp1251", "Дата;Тикер;Закрытие", "Газпром"),
        ("gbk", "日期;名称;收盘价", "贵州茅台"),
        ("gbk", "date;name;close", "贵州茅台"),
        ("cp950", "日期;名稱;收盤價", "台積電"),
        ("cp932", "日付;銘柄;終値", "トヨタ"),
    ],
)
def test_names_survive_their_encoding(encoding, header, name):
    content = f"{header}\r\n2024-01-30;{name};1,5\r\n".encode(encoding)
    file = read(content)
    assert list(file.series) == [name]
    guessed = [notice.code for notice in file.notices] == ["encoding_guessed"]
    assert guessed == (not encoding.startswith("utf"))
    assert not read(content, encoding=encoding).notices


@pytest.mark.parametrize("encoding", ["latin-99", "hex", "punycode", "a\x00", "\ud800"])
def test_what_is_not_an_encoding_is_refused(encoding):
    with pytest.raises(FileError, match="not an encoding"):
        read_prices(CSV, PriceOptions.model_construct(encoding=encoding))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls"),
        (b"<!DOCTYPE html><p>Sign in", "HTML"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        (gzip.compress(CSV)[:-9], "cut short"),
        (workbook(prices=ROWS)[:-99], "cut short"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "2 files"),
        (parquet({"date": [[1]]}), "nested"),
    ],
    ids=range(7),
)
def test_other_formats_are_named(content, cause):
    with pytest.raises(FileError, match=cause):
        read(content)


@pytest.mark.parametrize("limit", ["max_bytes", "max_rows", "max_columns", "max_cells"])
@pytest.mark.parametrize(
    "content",
    [CSV, workbook(prices=ROWS), parquet({"date": ["2024-01-30"] * 2, "A": [1.5] * 2})],
    ids=["text", "xlsx", "parquet"],
)
def test_each_limit_holds_for_each_format(content, limit):
    with pytest.raises(FileTooLargeError):
        read(content, Limits(**{limit: 1}))


def test_text_that_grows_as_it_is_decoded_is_stopped_at_the_limit():
    content = b"\x80" * 2**23
    tracemalloc.start()
    try:
        with pytest.raises(FileTooLargeError):
            read(content, Limits(max_bytes=2**23), encoding="cp1252")
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_file_at_the_limits_is_read():
    assert read(CSV, Limits(len(CSV), max_rows=3, max_columns=2, max_cells=6)).series


@pytest.mark.parametrize(
    "bomb",
    [
        lambda: gzip.compress(b"0" * 2**20) * 2000,
        lambda: zipped({"a.csv": b"0" * 2**25}),
        lambda: with_sheet_edited(b"<c ", b"<c/>" * 2**22 + b"<c "),
        lambda: with_sheet_edited(b'<row r="3"', b'<row r="99999999999"'),
        lambda: with_sheet_edited(b"<row ", b"<row><c><v>1</v></c></row>" * 2**18 + b"<row "),
        lambda: parquet({"date": pa.nulls(2**23, pa.int8())}),
        lambda: parquet(
            {"date": pa.DictionaryArray.from_arrays([0] * 10**4, ["x" * 2**20])}, store_schema=False
        ),
    ],
    ids=["gzip", "zip", "cells", "far row", "rows", "parquet rows", "parquet dictionary"],
)
def test_a_small_file_that_unpacks_to_a_huge_one_is_refused_in_little_memory(bomb):
    content = bomb()
    read(CSV)  # imports are not what is measured
    tracemalloc.start()
    try:
        with pytest.raises(FileTooLargeError):
            read(content, Limits(max_bytes=20 * 2**20, max_rows=10**5))
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()
