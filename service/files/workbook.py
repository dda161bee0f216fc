"""The sheets of an xlsx workbook as grids."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from service.files.errors import FileTooLargeError, damaged, printable, shown
from service.files.grid import Grid, Source, chosen_sheets, grid_of
from service.files.options import Limits

# openpyxl holds a row, a shared string or any other part as a tree, many times its size in bytes.
_LARGEST_TREE = 2**23
_NEVER_OPENED = ("xl/media/", "xl/calcChain", "xl/pivotCache/", "xl/externalLinks/")
_LAST_ROW = 2**20
# A formula's cell: its column, its row, its other attributes and its value.
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"([^<>]*)><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>'
)
# In a format these show or leave room for a character, with no effect on the number.
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


def grids(
    archive: zipfile.ZipFile, content: bytes, wanted: str | None, limits: Limits
) -> Iterator[Grid]:
    """The sheet that is `wanted`, or else every visible one."""
    with damaged("workbook"), warnings.catch_warnings(action="ignore", category=UserWarning):
        _measure(archive, limits)
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        named = [(one.title, one.sheet_state == "visible", one) for one in book.worksheets]
        to_recalculate = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
            for name in archive.namelist()
            if name == "xl/workbook.xml"
        )
    for sheet in chosen_sheets(named, wanted):
        with damaged("workbook"):
            blanks = _uncalculated(archive, sheet._worksheet_path, to_recalculate)
            source = Source(
                "xlsx",
                sheet=printable(sheet.title),
                uncalculated=bool(blanks),
                counts_from_1904=book.epoch.year == 1904,
            )
            found = grid_of(_rows(sheet, blanks, limits), source, limits)
        yield found


def _uncalculated(archive: zipfile.ZipFile, path: str, to_recalculate: bool) -> dict[int, set[int]]:
    """The lines, by column from 1, of the formulas that have no result.

    A program that cannot calculate writes none, or 0 for each, and asks for the workbook to be
    recalculated. A converter may drop that request, and leave a sheet whose formulas are all 0.
    """
    empty, zero = defaultdict[bytes, set[int]](set), defaultdict[bytes, set[int]](set)
    calculated, rest = set(), b""
    with archive.open(path) as stream:
        while chunk := stream.read(2**20):
            rows, _, rest = (rest + chunk).rpartition(b"row>")
            for column, line, attributes, value in _FORMULA.findall(rows) if b"<f" in rows else ():
                if value == b"0":
                    zero[column].add(int(line))
                elif value or b't="str"' in attributes:  # whose result may be empty text
                    calculated.add(column)
                else:
                    empty[column].add(int(line))
    if to_recalculate or (not calculated and sum(map(len, zero.values())) > 2):
        for column in zero.keys() - calculated:
            empty[column] |= zero[column]
    return {column_index_from_string(column.decode()): lines for column, lines in empty.items()}


def _measure(archive: zipfile.ZipFile, limits: Limits) -> None:
    """Count tags first, as parsing is a hundred times slower."""
    cells = 0
    for member in archive.infolist():
        if member.filename.startswith(_NEVER_OPENED):
            continue
        unbroken = rows = 0
        with archive.open(member) as stream:
            while chunk := stream.read(2**20):
                cells += sum(chunk.count(tag) for tag in (b"<c ", b"<c>", b"<c/", b":c "))
                end = max(chunk.rfind(b"row>"), chunk.rfind(b"si>"))
                unbroken = unbroken + len(chunk) if end < 0 else len(chunk) - end
                rows += sum(chunk.count(tag) for tag in (b"<row", b"<x:row"))
                limits.check(cells=cells)
                _check_rows(rows - 1, limits)  # one tag may be <rowBreaks>
                if unbroken > _LARGEST_TREE:
                    raise FileTooLargeError(
                        f"the workbook's part {shown(member.filename)} is too large; save the "
                        f"table alone, as CSV"
                    )


def _check_rows(rows: int, limits: Limits) -> None:
    if rows > (most := min(_LAST_ROW, limits.max_rows)):
        raise FileTooLargeError(f"the sheet has more than {most:,} rows; send fewer")


def _rows(
    sheet: Any, blanks: dict[int, set[int]], limits: Limits
) -> Iterator[tuple[int, list[str], list[bool]]]:
    sheet.reset_dimensions()  # many writers declare a wrong size, which would cut the table short
    cells_seen = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        _check_rows(line, limits)
        if not cells:
            continue
        cells_seen += len(cells)
        limits.check(cells=cells_seen)
        row = [_text(cell) for cell in cells]
        for column, lines in blanks.items():
            if line in lines and column <= len(row):
                row[column - 1] = ""
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row, [type(cell.value) in (int, float) for cell in cells[: len(row)]]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if type(value) in (int, float) and cell.has_style:
        # The format carries meaning in two cases: 0.01 shown as 1%, and 700 shown as 0700.
        style = cell.number_format
        if "%" in style and "%" in _LITERALS.sub("", style):
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        if isinstance(value, int) and not style.strip("0"):
            return str(value).zfill(len(style))
    return str(value)
