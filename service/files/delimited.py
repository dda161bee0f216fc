"""Text with separators as a grid."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.files import aligned
from service.files.dates import look_like_dates
from service.files.errors import FileError
from service.files.grid import Grid, GridBuilder, Source, mask, matches, strings
from service.files.numbers import look_like_numbers
from service.files.options import FileOptions, Limits, Separator

# In order of precedence: a comma or a space may be part of a number, the others never are.
_SEPARATORS: dict[Separator, str] = {
    "tab": "\t",
    "semicolon": ";",
    "pipe": "|",
    "comma": ",",
    "space": " ",
}
_BATCH_BYTES = 2**21
_BATCH_CELLS = 200_000
_LONGEST_LINE = 2**22


def grid(text: bytes, options: FileOptions, limits: Limits) -> Grid:
    limits.check(size=len(text), rows=text.count(b"\n", 0, -1) + 1)
    name = options.separator or _separator(text)
    separator = _SEPARATORS[name]
    if name != "space":
        limits.check(cells=text.count(separator.encode()))
    builder = GridBuilder(limits)
    if (name == "space" or (name == "comma" and not options.separator)) and (
        rows := aligned.rows(text, spaced=name == "space")
    ):
        builder.add_rows(rows, np.arange(1, len(rows) + 1))
        return builder.build(Source("text", separator="space"))
    start, line = 0, 1
    while start < len(text):
        end = text.find(b"\n", start + _BATCH_BYTES) + 1 or len(text)
        if end - start > _BATCH_BYTES + _LONGEST_LINE:
            _refuse_long_line(text[start : start + _BATCH_BYTES + _LONGEST_LINE], separator, limits)
        batch = text[start:end]
        if name == "space" or not _split_plainly(batch, separator, line, builder):
            _split_with_quotes(text, start, separator, line, builder)
            break
        start, line = end, line + batch.count(b"\n")
    return builder.build(Source("text", separator=name, quoted=b'"' in text[-500:]))


def _separator(text: bytes) -> Separator:
    if declared := re.match(rb'"?sep=(.)"?\n', text[:10], re.I):
        for name, separator in _SEPARATORS.items():
            if separator.encode() == declared[1]:
                return name
    lines = text[: 2**20].split(b"\n", 150)[:150] + text[-(2**16) :].split(b"\n")[1:][-30:]
    sample = [line[:1000].decode(errors="ignore") for line in lines]
    best: Separator = "comma"
    best_score = 0
    for name, separator in _SEPARATORS.items():
        if (score := _score(sample, separator)) > 2 * best_score:
            best, best_score = name, score
    return best


def _score(lines: list[str], separator: str) -> int:
    """How well `separator` cuts `lines` into dates and numbers."""
    rows = []
    for line in lines:
        if separator == " " and re.search(r"[A-Za-z][,;]\S", line):
            continue  # the spaces lie within a cell, as in an option's symbol
        with suppress(csv.Error):
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if len(row) > 1 and not row[0].endswith((",", ";")):
                rows.append(row[:40])
    owner = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    cells = strings([cell.strip() for row in rows for cell in row])
    dated = look_like_dates(cells) | matches(cells, r"\d{8}|\d{10,19}")
    return 2 * len(set(owner[dated])) + len(set(owner[dated | look_like_numbers(cells)]))


def _split_plainly(batch: bytes, separator: str, line: int, builder: GridBuilder) -> bool:
    """The fast way, for lines whose quotes hide no separator, line end or quote."""
    lines = pc.split_pattern(pa.array([batch.removesuffix(b"\n")]).cast(pa.string()), "\n").values
    rows = pc.split_pattern(lines, separator)
    cells = rows.values
    if b'"' in batch:
        quoted = cells.filter(mask(pc.match_substring(cells, '"')))
        if not matches(quoted, r'"[^"]*"').all():
            return False
        cells = pc.ascii_trim(cells, '"')
    builder.add(cells, np.diff(rows.offsets.to_numpy()), line + np.arange(len(rows)))
    return True


def _split_with_quotes(
    text: bytes, start: int, separator: str, first_line: int, builder: GridBuilder
) -> None:
    stream = io.BytesIO(text)
    stream.seek(start)
    row_start = start
    exhausted = False

    def lines() -> Iterator[str]:
        nonlocal exhausted
        while line := stream.readline(_LONGEST_LINE + 1):
            if stream.tell() - row_start > _LONGEST_LINE:
                _refuse_long_line(text[row_start : stream.tell()], separator, builder.limits)
            yield " ".join(line.decode().split()) if separator == " " else line.decode()
        exhausted = True

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    rows, numbers, cells, line = [], [], 0, first_line
    try:
        for row in reader:
            following = first_line + reader.line_num
            if exhausted or (following > line + 1 and _swallows_rows(row, separator)):
                raise csv.Error
            rows.append(row)
            numbers.append(line)
            row_start, line, cells = stream.tell(), following, cells + len(row) + 1
            if cells > _BATCH_CELLS:
                builder.add_rows(rows, numbers)
                rows, numbers, cells = [], [], 0
    except csv.Error as error:
        raise FileError(
            f"line {line} opens a quote that does not close, or holds an overlong cell; mend it"
        ) from error
    builder.add_rows(rows, numbers)


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines is really rows of data between two stray quotes."""
    pieces = [
        piece.strip()
        for cell in row
        for line in cell.split("\n")[1:]
        if line.count(separator) >= max(len(row) - 1, 1)
        for piece in line.split(separator)
    ]
    return bool(look_like_numbers(strings(pieces)).any())


def _refuse_long_line(text: bytes, separator: str, limits: Limits) -> None:
    limits.check(columns=text.rpartition(b"\n")[2].count(separator.encode()))
    raise FileError(f"a line is longer than {_LONGEST_LINE:,} bytes; send a table in rows")
