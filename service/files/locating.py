"""Find a table of dated rows in a grid: its date columns, its first row and its header."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.files import vocabulary
from service.files.dates import look_like_dates, look_like_day_numbers
from service.files.errors import FileError, NoTableError, shown
from service.files.grid import Grid, matches, spread, strings
from service.files.numbers import are_missing, look_like_numbers
from service.files.options import DatedOptions
from service.files.table import HEAD_ROWS, SAMPLE_ROWS, Table, as_label, rows_above
from service.files.vocabulary import bare, key, names_dates
from varcore.numerics.arrays import BoolArray


def dated_table(grid: Grid, options: DatedOptions) -> Table:
    grid = grid if options.date_column else _with_dates_joined(grid)
    head = min(len(grid), HEAD_ROWS)
    rows = np.append(np.arange(head), head + spread(len(grid) - head, SAMPLE_ROWS))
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
        # Tables side by side repeat the header of the dates, with numbers in between.
        alike = [
            other
            for other in table.holding("dates")
            if bare(table.label(other)) == bare(table.label(column))
            and other > column + 1
            and table.contents[other - 1] != "dates"
        ]
        table = replace(table, date_columns=(column, *alike))
    else:
        table = replace(table, date_columns=tuple(table.holding("dates")))
    twins = [
        other
        for other in np.flatnonzero(counted[start:].any(axis=0)).tolist()
        if other > column + 1 and counted[start, column] and _is_twin(table, other, column)
    ]
    table = replace(table, date_columns=tuple(sorted({*table.date_columns, *twins})))
    # A label over what has turned out to be dates no longer makes its row a header.
    return replace(table, header=_header_row(table, column)) if twins else table


def _is_twin(table: Table, other: int, column: int) -> bool:
    """Side by side, dates that are numbers repeat the header or the values of the first ones."""
    if bare(table.label(other)) == bare(table.label(column)) != "":
        return True
    text = table.cells(other).text
    shared = pc.is_in(text.filter(~are_missing(text)), table.cells(column).text)
    return bool(pc.mean(shared).as_py() > 0.5)


def _with_dates_joined(grid: Grid) -> Grid:
    """Columns of year, month and day as one of dates, which takes the place of the year."""
    parts = (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
    for row in range(min(len(grid), 20)):
        words = [key(cell) for cell in grid.row(row)[:10]]
        columns = [words.index(word) for part in parts for word in part if word in words]
        if (
            len(columns) == 3
            and look_like_numbers(grid.block(np.arange(row + 1, len(grid))[:1], len(words))).sum()
            > 3
        ):
            rows = np.arange(row, len(grid))
            rows = rows[grid.widths[rows] > max(columns)]
            year, month, day = (grid.column(column, rows).text for column in columns)
            joined = pc.binary_join_element_wise(year, month, day, "-")
            if not look_like_dates(joined).any():
                break
            text = pa.concat_arrays([grid.text, strings(["date"]), joined[1:], strings([""])])
            order = np.arange(len(grid.text))
            for column in columns:
                order[grid.starts[rows] + column] = len(text) - 1
            order[grid.starts[rows] + columns[0]] = len(grid.text) + np.arange(len(rows))
            return replace(grid, text=text.take(order))
    return grid


def _main_date_column(
    grid: Grid, dated: BoolArray, numeric: BoolArray, counted: BoolArray, options: DatedOptions
) -> int:
    in_data = numeric.any(axis=1, keepdims=True)
    written = (dated & in_data).sum(axis=0)
    counted = (numeric if options.date_origin else counted) & (numeric.sum(axis=1) > 1)[:, None]
    candidates = []
    for column in np.flatnonzero(counted.sum(axis=0) > written.max()).tolist()[:50]:
        first = min(int(counted[:, column].argmax()), HEAD_ROWS)
        labels = [as_label(text) for text in grid.column(column, np.arange(first)).text.to_pylist()]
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
    if (across := dated[:HEAD_ROWS].sum(axis=1)).max() > 2:
        raise NoTableError(
            f"the dates run across line {grid.lines[across.argmax()]}; transpose the table, so "
            f"that each day is a row"
        )
    if dated[:HEAD_ROWS].sum(axis=0).max() > 1:
        column = int(dated[:HEAD_ROWS].sum(axis=0).argmax())
        row = int(np.flatnonzero(dated[:HEAD_ROWS, column])[1])
        if cell := grid.column(column + 1, np.array([row]))[0]:
            raise NoTableError(
                f"no column beside the dates holds numbers (line {grid.lines[row]}, column "
                f"{column + 2} is {shown(cell)}); write them as decimals, such as -1234.5"
            )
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
