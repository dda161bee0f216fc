"""The sheets of an xlsx workbook as grids."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

import openpyxl

from service.files.errors import FileError, FileTooLargeError, damaged, parameter, printable, shown
from service.files.grid import Grid, GridBuilder, Source
from service.files.options import Limits
from varcore.notices import listed

_BATCH_CELLS = 100_000
_BATCH_CHARACTERS = 2**23
# openpyxl holds a row, a shared string or any other part as a tree, many times its size in bytes.
_LARGEST_TREE = 2**23
_NEVER_OPENED = ("xl/media/", "xl/calcChain", "xl/pivotCache/", "xl/externalLinks/")
_LAST_ROW = 2**20
# A formula that gives empty text has no value either, but its cell has a type.
_UNCALCULATED = re.compile(rb'<c r="\w+"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def grids(
    archive: zipfile.ZipFile, content: bytes, wanted: str | None, limits: Limits
) -> Iterator[Grid]:
    """The sheet that is `wanted`, or else every visible one."""
    with damaged("workbook"), warnings.catch_warnings(action="ignore", category=UserWarning):
        uncalculated = _measure(archive, limits)
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        sheets = _chosen(book.worksheets, wanted)
    for sheet in sheets:
        with damaged("workbook"):
            found = _grid(sheet, limits)
        yield found.with_source(uncalculated=uncalculated, counts_from_1904=book.epoch.year == 1904)


def _measure(archive: zipfile.ZipFile, limits: Limits) -> bool:
    """Count tags first, as parsing is a hundred times slower. True if a formula has no value."""
    cells, uncalculated = 0, False
    for member in archive.infolist():
        if member.filename.startswith(_NEVER_OPENED):
            continue
        unbroken = rows = 0
        with archive.open(member) as stream:
            while chunk := stream.read(2**20):
                cells += sum(chunk.count(tag) for tag in (b"<c ", b"<c>", b"<c/", b":c "))
                uncalculated |= b"</f>" in chunk and bool(_UNCALCULATED.search(chunk))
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
    return uncalculated


def _check_rows(rows: int, limits: Limits) -> None:
    if rows > (most := min(_LAST_ROW, limits.max_rows)):
        raise FileTooLargeError(f"the sheet has more than {most:,} rows; send fewer")


def _chosen(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title.strip().lower() == wanted.strip().lower()]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not named + numbered:
        raise FileError(
            f"the workbook has no sheet {shown(wanted)}, only "
            f"{listed(shown(sheet.title) for sheet in sheets)}; choose one with "
            f"{parameter('sheet', sheets[0].title)}"
        )
    return (named + numbered)[:1]


def _grid(sheet: Any, limits: Limits) -> Grid:
    sheet.reset_dimensions()  # many writers declare a wrong size, which would cut the table short
    builder = GridBuilder(limits)
    rows, lines, typed = [], [], list[bool]()
    characters = cells_seen = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        _check_rows(line, limits)
        if not cells:
            continue
        cells_seen += len(cells)
        limits.check(cells=cells_seen)
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if not row:
            continue
        characters += (size := sum(map(len, row)))
        limits.check(size=size, columns=len(row))
        rows.append(row)
        lines.append(line)
        typed += [type(cell.value) in (int, float) for cell in cells[: len(row)]]
        if len(typed) > _BATCH_CELLS or characters > _BATCH_CHARACTERS:
            builder.add_rows(rows, lines, typed)
            rows, lines, typed, characters = [], [], [], 0
    builder.add_rows(rows, lines, typed)
    return builder.build(Source("xlsx", sheet=printable(sheet.title)))


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if type(value) in (int, float) and cell.has_style:
        # The format carries meaning in two cases: 0.01 shown as 1%, and 700 shown as 0700.
        style = cell.number_format
        if "%" in style and '"%' not in style and "\\%" not in style:
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        if isinstance(value, int) and not style.strip("0"):
            return str(value).zfill(len(style))
    return str(value)
