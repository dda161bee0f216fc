"""Every format becomes a grid: ragged rows of trimmed text, held in one Arrow array."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from service.files.errors import FileError, shown
from service.files.options import Limits, Separator
from service.files.results import Compression, Format
from varcore.notices import listed
from varcore.numerics.arrays import BoolArray, DateArray

_Sheet = TypeVar("_Sheet")
IntArray = NDArray[np.int64]
Strings: TypeAlias = Any  # a pyarrow string array without nulls

_BATCH_CELLS = 100_000
_BATCH_CHARACTERS = 2**23
_WIDE_NUMBER = (
    "[+-]?[\uff0b-\uff19][\uff05\uff0b-\uff19.,/%-]*"  # as East Asian keyboards type them
)
_PADDING = " \t\r\n\v\f\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Source:
    format: Format
    compression: Compression | None = None
    encoding: str | None = None
    encoding_guessed: bool = False
    separator: Separator | None = None
    sheet: str | None = None
    title: str = ""
    quoted: bool = False
    uncalculated: bool = False
    counts_from_1904: bool = False


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of one column. `typed` marks numbers that the file held as numbers, not as text."""

    text: Strings
    typed: BoolArray
    lines: IntArray
    column: int
    days: DateArray | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int | np.integer[Any]) -> str:
        return str(self.text[int(index)].as_py())

    def take(self, picked: IntArray) -> "Cells":
        return Cells(self.text.take(picked), self.typed[picked], self.lines[picked], self.column)

    def place(self, index: int | np.integer[Any]) -> str:
        return f"line {self.lines[index]}, column {self.column + 1}"

    def refusal(self, index: int | np.integer[Any], name: str, cause: str) -> FileError:
        day = "" if self.days is None else f", {self.days[index]}"
        return FileError(f"{self.place(index)} ({name}{day}): {shown(self[index])} {cause}")


@dataclass(frozen=True, eq=False)
class Grid:
    """Row i is `text[starts[i]:][:widths[i]]`, from line `lines[i]`. Blank rows are left out.

    The last entry of `text` is empty, and stands in for the cells that a short row lacks.
    """

    text: Strings
    typed: BoolArray
    starts: IntArray
    widths: IntArray
    lines: IntArray
    source: Source

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return list(self.text.slice(self.starts[index], self.widths[index]).to_pylist())

    def column(self, number: int, rows: IntArray, days: DateArray | None = None) -> Cells:
        at = np.where(self.widths[rows] > number, self.starts[rows] + number, len(self.text) - 1)
        return Cells(self.text.take(at), self.typed[at], self.lines[rows], number, days)

    def block(self, rows: IntArray, width: int) -> Strings:
        """The first `width` cells of each of `rows`, row after row."""
        columns = np.arange(width)
        inside = self.widths[rows, None] > columns
        at = np.where(inside, self.starts[rows, None] + columns, len(self.text) - 1)
        return self.text.take(at.ravel())

    def with_source(self, **facts: Any) -> "Grid":
        return replace(self, source=replace(self.source, **facts))


@dataclass
class GridBuilder:
    """Collects rows batch by batch, and stops as soon as they pass the limits."""

    limits: Limits
    _batches: list[tuple[Strings, BoolArray, IntArray, IntArray, IntArray]] = field(
        default_factory=list
    )
    _size: int = 0
    _rows: int = 0
    _cells: int = 0
    _width: int = 0

    def add(self, text: Strings, widths: Any, lines: Any, typed: Any = None) -> None:
        widths, lines = np.asarray(widths, dtype=np.int64), np.asarray(lines, dtype=np.int64)
        text = pc.utf8_trim(text, _PADDING)
        if not mask(pc.string_is_ascii(text)).all() and (wide := matches(text, _WIDE_NUMBER)).any():
            text = pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)
        lengths = pc.binary_length(text).to_numpy()
        ends = np.cumsum(widths)
        characters = np.append(0, np.cumsum(lengths))
        filled = characters[ends] > characters[ends - widths]
        self._size += int(characters[-1])
        self._rows += int(filled.sum())
        self._width = max(self._width, int(widths[filled].max(initial=0)))
        # Short rows count in full, since columns are read from top to bottom.
        cells = max(self._cells + len(text), self._rows * self._width)
        self.limits.check(size=self._size, rows=self._rows, columns=self._width, cells=cells)
        typed = np.zeros(len(text), dtype=bool) if typed is None else np.asarray(typed, dtype=bool)
        starts = self._cells + ends - widths
        self._batches.append((text, typed, starts[filled], widths[filled], lines[filled]))
        self._cells += len(text)

    def add_rows(self, rows: list[list[str]], lines: Any, typed: Any = None) -> None:
        text = strings([cell for row in rows for cell in row])
        self.add(text, [len(row) for row in rows], lines, typed)

    def build(self, source: Source) -> Grid:
        nothing = np.empty(0, dtype=np.int64)
        self._batches.append((strings([""]), np.zeros(1, dtype=bool), nothing, nothing, nothing))
        text, typed, starts, widths, lines = zip(*self._batches, strict=True)
        self._batches = []
        return Grid(
            pa.concat_arrays(text),
            np.concatenate(typed),
            np.concatenate(starts),
            np.concatenate(widths),
            np.concatenate(lines),
            source,
        )


def grid_of(
    rows: Iterable[tuple[int, list[str], list[bool]]], source: Source, limits: Limits
) -> Grid:
    """From each row's line, its cells, and which of them were held as numbers."""
    builder = GridBuilder(limits)
    batch, lines, typed, characters = [], [], list[bool](), 0
    for line, cells, numbers in rows:
        characters += (size := sum(map(len, cells)))
        limits.check(size=size, columns=len(cells))
        batch.append(cells)
        lines.append(line)
        typed += numbers
        if len(typed) > _BATCH_CELLS or characters > _BATCH_CHARACTERS:
            builder.add_rows(batch, lines, typed)
            batch, lines, typed, characters = [], [], [], 0
    builder.add_rows(batch, lines, typed)
    return builder.build(source)


def chosen_sheets(sheets: list[tuple[str, bool, _Sheet]], wanted: str | None) -> list[_Sheet]:
    """Of sheets given by name and visibility, those `wanted`, or else every visible one."""
    if wanted is None or not sheets:
        return [sheet for _, visible, sheet in sheets if visible]
    named = [sheet for name, _, sheet in sheets if name.strip().lower() == wanted.strip().lower()]
    numbered = [sheet for number, (*_, sheet) in enumerate(sheets, 1) if str(number) == wanted]
    if not named + numbered and "," in wanted:
        parts = [one for part in wanted.split(",") for one in chosen_sheets(sheets, part.strip())]
        return [sheet for *_, sheet in sheets if any(sheet is one for one in parts)]
    if not named + numbered:
        names = listed(shown(name) for name, *_ in sheets)
        raise FileError(f"the workbook has no sheet {shown(wanted)}, only {names}")
    return (named + numbered)[:1]


def strings(values: list[str]) -> Strings:
    return pa.array(values, type=pa.string())


def mask(booleans: Any) -> BoolArray:
    return np.asarray(booleans.to_numpy(zero_copy_only=False), dtype=bool)


def matches(text: Strings, pattern: str) -> BoolArray:
    """Which cells match `pattern` (RE2) from end to end."""
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def distinct(text: Strings) -> tuple[Strings, IntArray]:
    """The different cells in order of appearance, and for each cell which of them it is."""
    encoded = pc.dictionary_encode(text)
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)


def spread(count: int, size: int) -> IntArray:
    """Up to `size` positions below `count`, evenly spaced and including both ends."""
    return np.linspace(0, count - 1, min(count, size)).round().astype(np.int64)
