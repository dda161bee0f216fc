"""A table within a grid: its body, the rows above it, and what its columns hold."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from service.files.dates import look_like_dates, look_like_day_numbers
from service.files.errors import FileError, NoTableError, parameter, shortened, shown
from service.files.grid import Cells, Grid, IntArray, matches, spread
from service.files.numbers import are_missing, look_like_numbers
from service.files.vocabulary import is_currency
from varcore.notices import listed

# A table starts within this many rows of the top.
HEAD_ROWS = 100
SAMPLE_ROWS = 60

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
        """How an option can name `column`. Its number may mean another in the next table."""
        label = self.label(column)
        plain = len(label) <= 100 and re.search(r"[^\W\d]", label) and "," not in label
        return label if plain and self.matching(label) == [column] else str(column + 1)

    @cached_property
    def contents(self) -> list[Content]:
        """What each column holds. One number makes a column of numbers, whose text is an error."""
        sample = self.grid.block(self.body[spread(len(self.body), SAMPLE_ROWS)], self.width)
        dates = look_like_dates(sample)
        numbers = look_like_numbers(sample) & ~dates
        filled, dated, numeric, fractional = (
            found.reshape(-1, self.width).sum(axis=0)
            for found in (
                ~are_missing(sample),
                dates,
                numbers,
                numbers & ~look_like_day_numbers(sample),
            )
        )
        contents: list[Content] = []
        for column in range(self.width):
            # A spreadsheet turns prices such as 12.05 into dates, but leaves 13.15 alone.
            mostly_dates = dated[column] > filled[column] / 2 and not fractional[column]
            if column in self.date_columns or mostly_dates:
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
        if named := sorted(set(self._columns_by_label.get(wanted.casefold(), ()))):
            in_header = [one for one in named if self.label(one).casefold() == wanted.casefold()]
            if in_header or not wanted.isdecimal():
                return in_header or named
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

    def choice(
        self, cause: str, option: str, columns: list[int], example: int | None = None
    ) -> FileError:
        """Examples get pasted unread, so give one only if it cannot be a wrong answer."""
        how = f" with ?{option}= and its header or number"
        if example is not None:
            how = f", as in {parameter(option, self.selector(example))}"
        return FileError(
            f"{cause}; choose among columns {listed(map(self.describe, columns))}{how}"
        )

    def currencies_named(self, rows: IntArray) -> list[str]:
        """What a column of currencies says of `rows`, if it names several."""
        for column in self.holding("text"):
            if is_currency(self.label(column)):
                text = self.grid.column(column, rows).text
                if len(names := text.filter(~are_missing(text)).unique()) > 1:
                    return list(names.to_pylist())
        return []

    def refuse_misalignment(self, *, columns_named: bool) -> None:
        """Refuse rows whose cells do not stand under their headers."""
        grid = self.grid
        if self.header is None or grid.source.format != "text":
            return
        width = int(grid.widths[self.header])
        widths = grid.widths[self.body]
        if grid.source.separator == "space" and np.median(widths) < width and not columns_named:
            raise FileError(
                f"the header on line {grid.lines[self.header]} has more words than the rows have "
                f"cells; separate the columns with commas or tabs"
            )
        named = max(column + 1 for row in self.above for column, label in enumerate(row) if label)
        ragged = bool(np.ptp(widths))
        for column in self.holding("numbers"):
            if column >= named and (ragged or (column >= width and not columns_named)):
                cells = self.cells(column)
                raise _overflow(cells, int(look_like_numbers(cells.text).argmax()), named)
        if grid.source.separator == "comma" and self.width > (width := max(width, named)):
            # What is pushed over the edge may also be text, or an empty cell.
            beyond = ~matches(self.cells(width).text, "") | (widths > max(np.median(widths), width))
            beyond &= ~matches(self.cells(0).text, "(?i)totals?")
            rows = self.body[beyond][:1000]
            cells = grid.block(rows, self.width)
            split = matches(cells, r"\W{0,3}\d+")[:-1] & matches(cells, r"\d[\d.]*\W{0,2}")[1:]
            if split.any():
                at = int(split.argmax()) // self.width
                raise _overflow(grid.column(width, rows), at, named)


def _overflow(cells: Cells, at: int, named: int) -> FileError:
    return FileError(
        f"{cells.place(at)}: {shown(cells[at])} lies beyond the {named} columns of the header; put "
        f"quotes round numbers that hold the separator, or give the column a header"
    )


def _content(cells: Cells) -> Content:
    text = cells.text.filter(~are_missing(cells.text)).unique()
    if not len(text):
        return "empty"
    return "numbers" if look_like_numbers(text).any() else "text"


def rows_above(grid: Grid, start: int) -> list[list[str]]:
    width = int(grid.widths.max())
    rows = [[as_label(cell) for cell in grid.row(index)] for index in range(start)]
    return [row + [""] * (width - len(row)) for row in rows]


def as_label(cell: str) -> str:
    """Without line breaks, and without the names that programs give to unnamed columns."""
    label = unescaped(" ".join(shortened(cell, 300).split()))
    return "" if re.fullmatch(r"Unnamed: ?\d+(_level_\d+)?|\.\.\.\d+", label) else label


def unescaped(cell: str) -> str:
    """Without the marks that keep a spreadsheet from taking 0700 for a number."""
    found = re.fullmatch(r"=\"(.*)\"|'(.*)'|'(\d.*)", cell)
    return "".join(found.groups("")).strip() if found else cell
