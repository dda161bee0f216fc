"""Cut a grid into the tables that are stacked in it, each from its title to the next one's."""

import re
from dataclasses import replace

import numpy as np

from service.files import vocabulary
from service.files.dates import look_like_dates
from service.files.grid import Grid, IntArray, matches, strings
from service.files.numbers import are_missing, look_like_numbers
from varcore.numerics.arrays import BoolArray

_COLUMNS_SEEN = 40
_MOST_HEADERS = 2000
_TITLE_ROWS = 4
_PAGE = re.compile(r"(?i)\b(page|seite|pagina|continued|cont'd)\b")


def sections(grid: Grid) -> list[Grid]:
    """A header that comes again under no new title is a page break, not another table."""
    numeric = _have_numbers(grid)
    starts: list[int] = []
    found: list[tuple[int, list[str], str]] = []
    previous = -2
    for header in _headers(grid, numeric):
        adjacent, previous = header == previous + 1, header
        if adjacent and not _has_gap(grid, header) and _marker(grid.row(header)) is None:
            continue
        start = _title_start(grid, header, numeric, found[-1][0] + 1 if found else 0)
        labels, title = _filled(grid, header), _title(grid, start, header)
        if found and labels == found[-1][1] and title in ("", found[-1][2]):
            continue
        if len(found) == 1 and len(found[0][1]) < 3 and not numeric[found[0][0] : start].any():
            starts, found = [], []  # only a caption and its value
        starts.append(start if found else 0)
        found.append((header, labels, title))
    if not found:
        return [grid]
    ends = [*starts[1:], len(grid)]
    return [
        _part(grid, _records(grid, header, np.arange(start, end)), title)
        for start, end, (header, _, title) in zip(starts, ends, found, strict=True)
    ]


def _have_numbers(grid: Grid) -> BoolArray:
    wordy = np.arange(len(grid))
    for column in range(min(int(grid.widths.max()), _COLUMNS_SEEN)):
        text = grid.column(column, wordy).text
        wordy = wordy[~(look_like_numbers(text) | look_like_dates(text))]
    numeric = np.ones(len(grid), dtype=bool)
    numeric[wordy] = False
    return numeric


def _headers(grid: Grid, numeric: BoolArray) -> list[int]:
    """Rows of words that are known as headers, or that stand apart and span the rows below."""
    data = np.flatnonzero(numeric)
    headers: list[int] = []
    seen: list[list[str]] = []
    for row in np.flatnonzero(~numeric & (grid.widths > 1))[: 50 * _MOST_HEADERS].tolist():
        if len(labels := _filled(grid, row)) < 2:
            continue
        below = data[data.searchsorted(row) :][:1]
        width = len(_filled(grid, int(below[0]))) if below.size else 0
        known = sum(
            vocabulary.is_header(one) + (vocabulary.bare(one) in vocabulary.DATE)
            for one in labels[:_COLUMNS_SEEN]
        )
        apart = _has_gap(grid, row) or (len(_filled(grid, row - 1)) == 1 and not grid.row(row)[0])
        if (
            _marker(grid.row(row)) is not None
            or (apart and _heads_figures(grid, row))
            or labels in seen
            or (known >= 2 and 2 * len(labels) >= width)
            or (
                (apart or (len(_filled(grid, row - 1)) == 1 and _has_gap(grid, row - 1)))
                and width > 0
                and len(labels) >= max(width - 1, 3 - (not grid.row(row)[0]))
                and not are_missing(strings(labels)).any()
            )
        ):
            headers.append(row)
            seen = [*seen[-9:], labels]
        if len(headers) > _MOST_HEADERS:
            return []
    return headers


def _heads_figures(grid: Grid, row: int) -> bool:
    """Captions over one row of nothing but numbers, as in a summary between two tables."""
    if row + 2 >= len(grid) or _has_gap(grid, row + 1) or not _has_gap(grid, row + 2):
        return False
    figures = _filled(grid, row + 1)
    numeric = bool(look_like_numbers(strings(figures)).all())
    return numeric and len(figures) == len(_filled(grid, row))


def _filled(grid: Grid, row: int) -> list[str]:
    return [cell for cell in grid.row(row) if cell]


def _has_gap(grid: Grid, row: int) -> bool:
    return row <= 0 or bool(grid.lines[row] > grid.lines[row - 1] + 1)


def _title_start(grid: Grid, header: int, numeric: BoolArray, first: int) -> int:
    start = header
    while start > max(first, header - _TITLE_ROWS):
        cells = _filled(grid, start - 1)
        captioned = len(cells) == 2 and (
            vocabulary.bare(cells[0]) in vocabulary.ACCOUNT or cells[1].lower().startswith("as of")
        )
        if not (len(cells) == 1 or captioned) or (numeric[start - 1] and not captioned):
            break
        start -= 1
        if _has_gap(grid, start):
            break
    return start


def _title(grid: Grid, start: int, header: int) -> str:
    cells = grid.row(header)
    if (marker := _marker(cells)) is not None:
        return cells[1 - marker]
    lines = (" ".join(_filled(grid, row))[:200] for row in range(start, header))
    return next((line for line in reversed(list(lines)) if not _PAGE.search(line)), "")


def _marker(cells: list[str]) -> int | None:
    """The column in which each row says what it is, beside the name of its table."""
    words = [cell.lower() for cell in cells[:2]]
    return words.index("header") if "header" in words and len(cells) > 2 else None


def _records(grid: Grid, header: int, rows: IntArray) -> IntArray:
    if (marker := _marker(grid.row(header))) is None:
        return rows
    return rows[matches(grid.column(marker, rows).text, "(?i)header|data|(sub)?total")]


def _part(grid: Grid, rows: IntArray, title: str) -> Grid:
    part = replace(grid, starts=grid.starts[rows], widths=grid.widths[rows], lines=grid.lines[rows])
    return part.with_source(title=title or grid.source.title)
