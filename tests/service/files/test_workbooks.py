"""Workbooks: their formulas, their formats, and the kinds that are not xlsx."""

import io
from datetime import date

import pandas as pd
import pytest
import xlsxwriter
import xlwt

from service.files import (
    FileError,
    FileTooLargeError,
    Limits,
    PnlOptions,
    PriceOptions,
    read_pnl,
    read_prices,
)
from tests.service.files.positions import books
from tests.service.files.test_sources import ROWS, closes, read, workbook, zipped


def with_formulas(*results):
    with xlsxwriter.Workbook(saved := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Date", "Start", "End", "P&L"])
        for row, result in enumerate(results, 1):
            sheet.write_row(row, 0, [f"2024-01-{row + 1:02}", 10, 10 + result])
            sheet.write_formula(row, 3, f"=C{row + 1}-B{row + 1}", value=result)
    return saved.getvalue()


@pytest.mark.parametrize("days", [1, 3])
def test_formulas_written_with_no_result_are_not_zeros(days):
    with pytest.raises(FileError, match="never calculated"):
        read_pnl(with_formulas(*[0] * days), PnlOptions())


def test_a_zero_among_formulas_that_have_results_is_one():
    assert [day.pnl for day in read_pnl(with_formulas(5, 0), PnlOptions()).days] == [5, 0]


@pytest.mark.parametrize(
    ("style", "level"),
    [
        ('0.00" %"', 4.25),
        ("0.00\\%", 4.25),
        ("#,##0.00_%", 4.25),
        ('"up "0.0%', 425),
        ("0%_)", 425),
    ],
)
def test_only_a_live_percent_sign_in_a_format_scales(style, level):
    content = workbook({"B2": style}, one=[["date", "A"], ["2024-01-30", 4.25]])
    file = read_prices(content, PriceOptions(), absolute=lambda _: True)
    assert file.series["A"].closes.tolist() == [level]


def xls(rows, far_cell=None):
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    hidden, sheet = book.add_sheet("old"), book.add_sheet("new")
    hidden.visibility = 1
    for line, row in enumerate(rows, 2):
        for column, cell in enumerate(row, 1):
            for one in (hidden, sheet):
                one.write(line, column, cell, *[as_date] * isinstance(cell, date))
    if far_cell:
        sheet.write(*far_cell, 1)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(rows):
    pd.DataFrame(rows).to_excel(saved := io.BytesIO(), engine="odf", header=False, index=False)
    return saved.getvalue()


@pytest.mark.parametrize("write", [xls, ods])
def test_older_and_open_workbooks_are_read(write):
    assert closes(write(ROWS)) == {"A": [10.5, 11.5]}
    file = books.read(write([["Code", "Quantity"], [7203, 1.234]]), decimal="comma")
    assert books.sizes(file) == {"7203": 1.234}
    assert (file.understood.format, file.understood.first_line) == (
        write.__name__,
        2 + 2 * (write is xls),
    )


@pytest.mark.parametrize("write", [xls, ods])
@pytest.mark.parametrize("limit", ["max_rows", "max_columns", "max_cells"])
def test_the_limits_hold_for_them(write, limit):
    with pytest.raises(FileTooLargeError):
        read(write(ROWS), Limits(**{limit: 1}))


def repeated_ods():
    value = 'office:value-type="float" office:value="1"'
    cell = f'<table:table-cell table:number-columns-repeated="5000" {value}/>'
    row = f'<table:table-row table:number-rows-repeated="15000">{cell}</table:table-row>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<a><table:table table:name="a">{row}</table:table></a>',
    }
    return zipped(members)


@pytest.mark.parametrize(
    "bomb", [lambda: xls(ROWS, (65535, 255)), repeated_ods], ids=["xls", "ods"]
)
def test_a_few_bytes_that_ask_for_millions_of_cells_are_refused(bomb):
    with pytest.raises(FileTooLargeError):
        read(bomb(), Limits(max_cells=10**5))
