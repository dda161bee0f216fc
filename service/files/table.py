"""Find the table in a grid: its date columns, its body, and the header rows above."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from service.files import vocabulary
from service.files.dates import look_like_dates, look_like_day_numbers
from service.files.errors import FileError, NoTableError, parameter, shortened, shown
from service.files.grid import Cells, Grid, IntArray, matches, spread
from service.files.numbers import are_missing, look_like_numbers
from service.files.options import DatedOptions
from service.files.vocabulary import bare, key, names_dates
from varcore.arrays import BoolArray
from varcore.notices import listed

# A table starts within this many rows of the top.
HEAD_ROWS = 100
_SAMPLE_ROWS = 60

Content = Literal["empty", "dates", "numbers", "text"]


@dataclass(frozen=True, eq=False)
class Table:
    """`above` holds every row before the body, padded; `header` is the one that names columns."""

    grid: Grid
    body: IntArray
    above: list[list[str]]
    header: int | None
    date_columns: tuple[int, ...] = ()

    @cached_property
    def width(self) -> int:
        return int(self.grid.widths.max())

    def cells(self, column: int) -> Cells:
        return self.grid.column(column, self.body)

    def label(self, column: int) -> str:
        return "" if self.header is None else self.above[self.header][column]

    def describe(self, column: int) -> str:
        label = self.label(column)
        return f"{column + 1} ({shown(label)})" if label else str(column + 1)

    def selector(self, column: int) -> str:
        """How an option can name `column`."""
        label = self.label(column)
        plain = re.fullmatch(r"[A-Za-z]\w{0,40}", label, re.ASCII)
        return label if plain and self.matching(label) == [column] else str(column + 1)

    @cached_property
    def contents(self) -> list[Content]:
        """What each column holds. One number makes a column of numbers, whose text is an error."""
        sample = self.grid.block(self.body[spread(len(self.body), _SAMPLE_ROWS)], self.width)
        filled, dated, numeric = (
            found.reshape(-1, self.width).sum(axis=0)
            for found in (~are_missing(sample), look_like_dates(sample), look_like_numbers(sample))
        )
        contents: list[Content] = []
        for column in range(self.width):
            if column in self.date_columns or dated[column] > filled[column] / 2:
                contents.append("dates")
            elif numeric[column]:
                contents.append("numbers")
            else:
                contents.append(_content(self.cells(column)))
        return contents

    def holding(self, *contents: Content) -> list[int]:
        return [column for column, held in enumerate(self.contents) if held in contents]

    @cached_property
    def _columns_by_label(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for row in self.above:
            for column, label in enumerate(row):
                if label:
                    found.setdefault(label.casefold(), []).append(column)
        return found

    def matching(self, wanted: str) -> list[int]:
        """The columns with this header, or else the column of this number."""
        wanted = wanted.strip()
        if named := self._columns_by_label.get(wanted.casefold()):
            in_header = [one for one in named if self.label(one).casefold() == wanted.casefold()]
            if in_header or not wanted.isdecimal():
                return in_header or sorted(set(named))
        numbered = re.fullmatch(r"[1-9][0-9]{0,5}", wanted) and int(wanted) <= self.width
        return [int(wanted) - 1] if numbered else []

    def find(self, option: str, wanted: str) -> list[int]:
        if found := self.matching(wanted):
            return found
        raise NoTableError(
            f"?{option}= asks for {shown(wanted)}, but the columns are "
            f"{listed(map(self.describe, range(self.width)), limit=20)}"
        )

    def find_one(self, option: str, wanted: str) -> int:
        found = self.find(option, wanted)
        if len(found) > 1:
            raise self.choice(f"several columns are headed {shown(wanted)}", option, found)
        return found[0]

    def choice(self, cause: str, option: str, columns: list[int]) -> FileError:
        return FileError(
            f"{cause}; choose among columns {listed(map(self.describe, columns))}, as in "
            f"{parameter(option, self.selector(columns[0]))}"
        )

    def refuse_overflow(self) -> None:
        """Numbers beyond the header mean that a separator stands inside a cell."""
        if self.header is None or self.grid.source.format != "text":
            return
        named = max(
            (column + 1 for row in self.above for column, label in enumerate(row) if label),
            default=0,
        )
        for column in self.holding("numbers"):
            if column >= named and (column >= self.grid.widths[self.header] or self._ragged):
                cells = self.cells(column)
                at = int(look_like_numbers(cells.text).argmax())
                raise FileError(
                    f"{cells.place(at)}: {shown(cells[at])} lies beyond the {named} columns of the "
                    f"header; put quotes round numbers that hold the separator, or give the column "
                    f"a header"
                )

    @property
    def _ragged(self) -> bool:
        return bool(np.ptp(self.grid.widths[self.body]))


def _content(cells: Cells) -> Content:
    text = cells.text.filter(~are_missing(cells.text))
    if not len(text):
        return "empty"
    text = text.unique()
    if look_like_dates(text[:100]).mean() > 0.5:
        return "dates"
    return "numbers" if look_like_numbers(text).any() else "text"


def rows_above(grid: Grid, start: int) -> list[list[str]]:
    width = int(grid.widths.max())
    rows = [[_label(cell) for cell in grid.row(index)] for index in range(start)]
    return [row + [""] * (width - len(row)) for row in rows]


def _label(cell: str) -> str:
    """Without line breaks, and without the names that programs give to unnamed columns."""
    label = unescaped(" ".join(shortened(cell, 300).split()))
    return "" if re.fullmatch(r"Unnamed: ?\d+(_level_\d+)?|\.\.\.\d+", label) else label


def unescaped(cell: str) -> str:
    """Without the marks that keep a spreadsheet from taking 0700 for a number."""
    found = re.fullmatch(r"=\"(.*)\"|'(.*)'|'(\d.*)", cell)
    return "".join(found.groups("")).strip() if found else cell


def dated_table(grid: Grid, options: DatedOptions) -> Table:
    head = min(len(grid), HEAD_ROWS)
    rows = np.append(np.arange(head), head + spread(len(grid) - head, _SAMPLE_ROWS))
    width = int(grid.widths.max())
    sample = grid.block(rows, width)
    dated = look_like_dates(sample).reshape(-1, width)
    numeric = look_like_numbers(sample).reshape(-1, width) & ~dated
    counted = look_like_day_numbers(sample).reshape(-1, width)

    if options.date_column:
        outline = Table(grid, rows, rows_above(grid, head), None)
        column = outline.find("date_column", options.date_column)[0]
        dated[:, column] |= numeric[:, column]
    else:
        column = _main_date_column(grid, dated, numeric, counted, options)
        dated[:, column] |= counted[:, column]
        if options.date_origin:
            dated[:, column] |= numeric[:, column]
    numeric[:, column] = False
    start = _first_row(grid, column, dated[:head, column], np.asarray(numeric[:head].any(axis=1)))
    above = _shifted(grid, rows_above(grid, start), column)
    table = Table(grid, np.arange(start, len(grid)), above, None, (column,))
    table = replace(table, header=_header_row(table, column))
    if options.date_column:
        return replace(table, date_columns=tuple(table.find("date_column", options.date_column)))
    # Side by side, dates that are numbers show themselves by repeating the first one's header.
    twins = [
        other
        for other in np.flatnonzero(counted[start:].any(axis=0)).tolist()
        if bare(table.label(other)) == bare(table.label(column)) != ""
        and names_dates(table.label(other))
    ]
    return replace(table, date_columns=tuple(sorted({*table.holding("dates"), *twins})))


def _main_date_column(
    grid: Grid, dated: BoolArray, numeric: BoolArray, counted: BoolArray, options: DatedOptions
) -> int:
    in_data = numeric.any(axis=1, keepdims=True)
    written = (dated & in_data).sum(axis=0)
    counted = (numeric if options.date_origin else counted) & (numeric.sum(axis=1) > 1)[:, None]
    candidates = []
    for column in np.flatnonzero(counted.sum(axis=0) > written.max()).tolist()[:50]:
        first = min(int(counted[:, column].argmax()), HEAD_ROWS)
        labels = [_label(text) for text in grid.column(column, np.arange(first)).text.to_pylist()]
        if any(bare(label) in vocabulary.DATE for label in labels):
            return int(column)
        if not written.any() and (
            any(map(names_dates, labels)) or _runs_like_days(grid, column, first, labels)
        ):
            candidates.append(column)
    if written.any():
        # The leftmost of the well-filled ones: side by side, a later block may be longer.
        return int((written >= min(written.max(), 3)).argmax())
    if candidates:
        return int(candidates[0])
    raise NoTableError(
        f"the file has no date column with numbers beside it (line {grid.lines[0]} begins "
        f"{shown(grid.row(0)[0])}); give each row a full date such as 2024-01-31, or name the "
        f"column with ?date_column="
    )


def _runs_like_days(grid: Grid, column: int, first: int, labels: list[str]) -> bool:
    """Without a header to say so, numbers are dates only if they are first and step like days."""
    if column > 1 or (labels and vocabulary.field_of(labels[-1]).kind):
        return False
    text = grid.column(column, np.arange(first, min(first + 50, len(grid)))).text
    if matches(text, r"(19|20)\d\d[01]\d[0-3]\d").mean() > 0.9:
        return True
    whole = matches(text, r"\d{5,19}(\.0)?")
    values = np.array([float(cell) for cell in text.filter(whole).to_pylist()])
    if whole.mean() < 0.9 or values.size < 3:
        return False
    steps = np.abs(np.diff(values))
    if values[0] < 1e5:
        # Row numbers step by one too, but skip no weekends.
        return bool(np.median(steps) == 1 and 3 <= steps.max() <= 10)
    return any(np.median(steps) == 86_400 * 1000**power for power in range(4))


def _first_row(grid: Grid, column: int, dated: BoolArray, numeric: BoolArray) -> int:
    if not dated.any():
        raise NoTableError(
            f"column {column + 1} has no date in the first {HEAD_ROWS} rows; remove the rows above "
            f"the table, or name the column of dates with ?date_column="
        )
    start = int((dated & numeric).argmax() if (dated & numeric).any() else dated.argmax())
    # A title such as `Printed,2024-01-31,Page,1` looks like data, but a header follows it.
    cells = grid.column(column, np.arange(len(dated)))
    headers = [row for row in range(len(dated) - 1) if bare(cells[row]) in vocabulary.DATE]
    if headers and headers[0] > start and (dated & numeric)[: headers[0]].sum() < 3:
        start = headers[0] + 1 + int(dated[headers[0] + 1 :].argmax())
    while start and dated[start - 1]:
        start -= 1
    return start


def _shifted(grid: Grid, above: list[list[str]], column: int) -> list[list[str]]:
    """R writes no header cell over its row names, so the header is one cell short."""
    start = len(above)
    if (
        not above
        or grid.source.format != "text"
        or grid.widths[start - 1] != grid.widths[start] - 1
    ):
        return above
    header = above[-1]
    if (
        names_dates(header[column])
        or not grid.row(start)[-1]
        or grid.widths[start:].min() < grid.widths[start]
        or (column and not names_dates(header[column - 1]))
        or (len(set(header) - {""}) == 1 and grid.source.separator not in ("space", "tab"))
    ):
        return above
    return [*above[:-1], ["", *header[:-1]]]


def _header_row(table: Table, column: int) -> int | None:
    """The row above the body that does most to name its columns."""
    values = table.holding("numbers")
    scores = {}
    for number, row in enumerate(table.above):
        labels = [row[other] for other in values if row[other]]
        if not labels:
            continue
        corner = row[column]
        if re.match(r"\W*\d", corner) and number == len(table.above) - 1:
            _refuse_bad_first_date(table, number, column, values)
        scores[number] = (
            len(labels) > len(values) / 2 or names_dates(corner),
            bare(corner) in vocabulary.DATE or bare(corner) in vocabulary.TIME,
            -min(rank if (rank := vocabulary.symbol_rank(corner)) is not None else 9, 9),
            names_dates(corner) and not _are_values(table.grid, number, values),
            not corner,
            len(set(labels)),
            -number if not corner else number,
        )
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)
    for number in range(best + 1, len(table.above)):
        # Between header and body, a row of numbers without a caption has lost its date.
        if not key(table.above[number][column]).isalpha() or are_missing(
            table.grid.column(column, np.array([number])).text
        ):
            _refuse_bad_first_date(table, number, column, values)
    return best


def _are_values(grid: Grid, row: int, columns: list[int]) -> bool:
    cells = grid.block(np.array([row]), int(grid.widths.max())).take(np.array(columns, dtype=int))
    return bool((look_like_numbers(cells) | look_like_dates(cells)).any())


def _refuse_bad_first_date(table: Table, row: int, column: int, values: list[int]) -> None:
    if _are_values(table.grid, row, values):
        cells = table.grid.column(column, np.array([row]))
        raise FileError(
            f"{cells.place(0)}: {shown(cells[0])} is not a date; write it as YYYY-MM-DD"
        )
