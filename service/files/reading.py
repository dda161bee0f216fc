"""The steps that all three readers share, and the record of what they found."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from service.files import vocabulary
from service.files.dates import look_like_dates, parse_dates
from service.files.errors import NEVER_CALCULATED, FileError, check_symbol, shortened, shown
from service.files.grid import Cells, IntArray, distinct, matches
from service.files.headers import is_symbol
from service.files.lookalikes import similar_symbols
from service.files.numbers import (
    Numbers,
    are_missing,
    are_spreadsheet_errors,
    currencies,
    look_like_numbers,
    parse_numbers,
)
from service.files.options import DatedOptions, DecimalMark, FileOptions, Unit
from service.files.results import ColumnUse, Layout, Role, Understood
from service.files.table import Table, as_label, unescaped
from varcore.notices import Notice, Severity, listed
from varcore.numerics.arrays import BoolArray, DateArray

_LONGEST_FOOTER = 100
_SUBTOTAL = r"(?i)(sub-? ?)?total( .*)?|.* (sub-? ?)?total"
_MULTIPLE = re.compile(
    r"thousand|[mb]illion|millier|tausend|[万千亿]元|千円|百万|(?<![\d,.])000s?\b|x ?\W?1,?000\b"
    r"|\b(?:lakhs?|lacs|crores?|rs\.? cr|bn|mln|mrd|mm|mn|mio|tsd|[kmt](?:usd|eur|gbp|chf))\b"
    r"|[$€£(_ ][km]\)?$|\b[km][$€£]",
    re.IGNORECASE,
)


@dataclass
class Reading:
    table: Table
    options: FileOptions
    notices: list[Notice] = field(default_factory=list)
    uses: dict[int, tuple[Role, str | None]] = field(default_factory=dict)
    layout: Layout | None = None
    unit: Unit | None = None
    _date_format: str | None = None
    decimal: DecimalMark = "point"
    _missing: int = 0
    _rows: list[IntArray] = field(default_factory=list)

    def notice(self, code: str, message: str, severity: Severity | None = None) -> None:
        self.notices.append(Notice(code, message, severity))

    def use_rows(self, rows: IntArray) -> None:
        self._rows.append(rows)

    def dated_rows(self, date_column: int, value_columns: Sequence[int]) -> IntArray:
        """The rows of data: the body without its footers, notes and repeated headers."""
        table = self.table
        cells = table.cells(date_column)
        spellings, codes = distinct(cells.text)
        dated = (look_like_dates(spellings) | matches(spellings, r"'?-?\d[\d.,eE+]*"))[codes]
        if len(cells) > 2 and len(cells[-1]) != len(cells[-2]):
            # A row of totals may add up dates that are written as numbers.
            summed = vocabulary.key(table.grid.row(table.body[-1])[0]) in vocabulary.TOTAL
            dated[-1] &= not (summed and cells[-1].isdigit())
        odd = np.flatnonzero(~dated & ~matches(spellings, _SUBTOTAL)[codes])
        last = len(dated) - 1 - int(dated[::-1].argmax())
        if table.header is not None and table.header + 1 < len(table.above):
            # Such as `Today,101.5` at the top of a table that runs newest first.
            above = np.arange(table.header + 1, len(table.above))
            valued = self._have_numbers(above, value_columns)
            self._note_undated(table.grid.column(date_column, above[valued]))
        if odd.size:
            undated = cells.take(odd)
            # Notes and headers stand among the rows; what has numbers must have a date.
            valued = self._have_numbers(table.body[odd], value_columns)
            valued &= ~self._repeat_header(undated)
            footer = (odd > last) & (odd >= len(dated) - _LONGEST_FOOTER)
            bad = valued & (~footer | matches(undated.text, r"\W*\d.*\D.*"))
            if bad.any():
                at = int(bad.argmax())
                raise FileError(
                    f"{undated.place(at)}: {shown(undated[at])} is not a date, yet the row has "
                    f"numbers; give it a date such as 2024-01-31, or remove the row"
                )
            self._note_undated(undated.take(np.flatnonzero(valued)))
            self._refuse_new_header(table.body[odd[odd < last]], date_column, value_columns)
        if not dated.any():
            raise FileError(f"column {table.describe(date_column)} holds no dates")
        self.uses[date_column] = ("date", None)
        self.use_rows(table.body[dated])
        return self._rows[-1]

    def _have_numbers(self, rows: IntArray, columns: Sequence[int]) -> BoolArray:
        found = np.zeros(rows.size, dtype=bool)
        for column in columns:
            found |= look_like_numbers(self.table.grid.column(column, rows).text)
        return found

    def _repeat_header(self, undated: Cells) -> BoolArray:
        label = self.table.label(undated.column)
        spellings, codes = distinct(undated.text)
        same = np.array([cell == label != "" for cell in spellings[:1000].to_pylist()])
        return np.asarray(np.isin(codes, np.flatnonzero(same)))

    def _note_undated(self, captions: Cells) -> None:
        lines = [
            str(line)
            for at, line in enumerate(captions.lines)
            if vocabulary.SUMMARY.isdisjoint(vocabulary.tokens(captions[at]))
        ]
        if lines:
            self.notice(
                "rows_ignored", f"Numbers without a date are left out: line {listed(lines)}."
            )

    def _refuse_new_header(self, rows: IntArray, date_column: int, columns: Sequence[int]) -> None:
        """Below a different header, the columns may hold other series."""
        table = self.table
        if not rows.size:
            return
        corners = table.grid.column(date_column, rows)
        # With the header repeated, a new title above it would name another series.
        titles = [date_column] if self._repeat_header(corners).any() else []
        rows = rows[~matches(corners.text, "#.*")]
        self._check_captions(table.grid.column(date_column, rows))
        for column in (*titles, *columns):
            cells = table.grid.column(column, rows)
            known = {row[column] for row in table.above}
            for cell in cells.text.filter(~are_missing(cells.text)).unique()[:200].to_pylist():
                if unescaped(" ".join(cell.split())) not in known:
                    raise _another_table(cells, cell)

    def _check_captions(self, corners: Cells) -> None:
        """Words in place of a date may be a remark, or the name of the series that follows."""
        known = {row[corners.column] for row in self.table.above}
        captions = corners.text.filter(~are_missing(corners.text)).unique()[:200].to_pylist()
        if not (captions := [one for one in captions if as_label(one) not in known]):
            return
        for caption in filter(is_symbol, captions):
            raise _another_table(corners, caption)
        self.notice(
            "rows_ignored",
            f"{shown(captions[0])} in {corners.place(corners.text.index(captions[0]).as_py())} is "
            f"skipped as a remark. If another table begins there, send one table per file.",
        )

    def dates(self, columns: Sequence[Cells], options: DatedOptions) -> list[DateArray]:
        parsed = parse_dates(columns, options)
        mac = self.table.grid.source.counts_from_1904
        if mac and "serial" in parsed.format and not options.date_origin:
            raise FileError(
                f"column {columns[0].column + 1} counts days, in a workbook whose dates begin in "
                f"1904; add ?date_origin=1904-01-01, or ?date_origin=1899-12-30 if they were "
                f"pasted from elsewhere"
            )
        self._date_format = parsed.format
        self.notices += parsed.notices
        return parsed.by_column

    def numbers(self, columns: Sequence[tuple[str, Cells]]) -> list[Numbers]:
        table = self.table
        chosen = {cells.column for _, cells in columns}
        others = (table.cells(one) for one in table.holding("numbers") if one not in chosen)
        dotted = any(
            re.match(r"\d\d?\.\d\d?\.", table.grid.column(column, table.body[:1])[0])
            for column in table.date_columns
        )
        source = table.grid.source
        parsed, presumed = parse_numbers(
            columns,
            declared=self.options.decimal,
            others=others,
            # Semicolons and dates such as 31.01.2024 come from where the comma is decimal.
            point_is_usual=source.separator != "semicolon" and not dotted,
        )
        # In a plain comma-separated file, nobody groups thousands with a dot.
        if presumed and "." in presumed and (source.separator != "comma" or source.quoted):
            self.notice(
                "decimal_assumed",
                f"The dot in {shown(presumed)} is read as a decimal point. If it is a thousands "
                f"mark, upload again with ?decimal=comma.",
            )
        if errors := [
            f"{shown(cells[found.argmax()])} in {cells.place(found.argmax())}"
            for _, cells in columns
            if (found := are_spreadsheet_errors(cells.text)).any()
        ]:
            message = f"Failed formulas are skipped as missing, such as {listed(errors, limit=3)}."
            self.notice("spreadsheet_errors", message)
        if source.uncalculated and any(np.isnan(one.values).any() for one in parsed):
            self.notice("spreadsheet_errors", f"Some cells are missing, and {NEVER_CALCULATED}.")
        self.decimal = next((one.mark for one in parsed if one.mark), self.decimal)
        self._missing += sum(int(np.isnan(one.values).sum()) for one in parsed)
        return parsed

    def require_money(self, numbers: Numbers) -> Numbers:
        """Amounts in single units of one currency, as far as the file tells."""
        cells = numbers.cells
        if numbers.percent.any():
            at = int(numbers.percent.argmax())
            raise FileError(f"{cells.place(at)}: {shown(cells[at])} is in percent; send an amount")
        if len(signs := currencies(cells)) > 1:
            raise FileError(
                f"column {self.table.describe(cells.column)} mixes {listed(signs)}; convert the "
                f"amounts to one currency"
            )
        table, grid = self.table, self.table.grid
        titles = [cell for row in table.above[: table.header] for cell in row]
        units = [row[cells.column] for row in table.above]
        below = np.flatnonzero(grid.lines > cells.lines[-1])[:_LONGEST_FOOTER]
        for text in (*units, *titles, *(grid.row(row)[0][:300] for row in below)):
            if _MULTIPLE.search(text):
                self.notice(
                    "scaled_amounts",
                    f"{shown(text)} suggests thousands or millions, but the amounts are read as "
                    f"written. If so, multiply them and upload again.",
                    "critical" if text in units else None,
                )
                break
        return numbers

    def symbols(self, cells: Cells) -> tuple[list[str], IntArray]:
        """The different symbols, and which one each row has. NA and NULL are symbols like any."""
        spellings, codes = distinct(cells.text)
        if len(spellings) > 200_000:
            raise FileError(f"column {cells.column + 1} holds too many different symbols")
        numbers: dict[str, int] = {}
        merged = []
        for number, spelling in enumerate(spellings.to_pylist()):
            try:
                symbol = check_symbol(unescaped(spelling))
            except FileError as error:
                raise FileError(f"{cells.place((codes == number).argmax())}: {error}") from error
            merged.append(numbers.setdefault(symbol, len(numbers)))
        self.uses[cells.column] = ("symbol", None)
        self.note_guessed_names(list(numbers))
        self.notices += similar_symbols(numbers)
        return list(numbers), np.array(merged, dtype=np.int64)[codes]

    def note_guessed_names(self, symbols: list[str]) -> None:
        source = self.table.grid.source
        if source.encoding_guessed and (names := [one for one in symbols if not one.isascii()]):
            self.notice(
                "encoding_guessed",
                f"The file is not UTF-8 and is read as {source.encoding}. If "
                f"{listed(names, limit=3)} is misspelt, name the encoding with ?encoding=.",
            )

    def understood(self) -> Understood:
        table, source = self.table, self.table.grid.source
        used = np.zeros(len(table.grid), dtype=bool)
        for rows in self._rows:
            used[rows] = True
        lines = table.grid.lines[used]
        columns = []
        for column in range(table.width):
            role, symbol = self.uses.get(column, ("ignored", None))
            if role != "ignored" or table.label(column) or table.contents[column] != "empty":
                header = shortened(table.label(column), 120)
                columns.append(
                    ColumnUse(number=column + 1, header=header, role=role, symbol=symbol)
                )
        return Understood(
            format=source.format,
            compression=source.compression,
            encoding=source.encoding,
            separator=source.separator,
            sheet=source.sheet,
            layout=self.layout,
            first_line=int(lines[0]),
            last_line=int(lines[-1]),
            rows=len(lines),
            date_format=self._date_format,
            time_zone=getattr(self.options, "time_zone", None),
            decimal=self.decimal,
            unit=self.unit,
            missing_values=self._missing,
            columns=columns,
        )


def _another_table(cells: Cells, cell: str) -> FileError:
    return FileError(
        f"{cells.place(cells.text.index(cell).as_py())}: {shown(cell)} stands in a row without a "
        f"date, as if another table began there; send one table per file"
    )


def one_per_day(
    name: str, what: str, dates: DateArray, numbers: Numbers, rows: IntArray, cure: str
) -> IntArray:
    """Those of `rows` that hold a value, oldest first. A day may repeat with the same value."""
    rows = rows[~np.isnan(numbers.values[rows])]
    if (np.diff(dates[rows].view(np.int64)) > 0).all():
        return rows
    rows = rows[np.argsort(dates[rows].view(np.int64), kind="stable")]
    repeated = np.diff(dates[rows]) == np.timedelta64(0)
    if (conflicts := np.flatnonzero(repeated & (np.diff(numbers.values[rows]) != 0))).size:
        first, second = rows[conflicts[0] : conflicts[0] + 2]
        cells = numbers.cells
        raise FileError(
            f"{name} has two different {what} for {dates[first]}: {shown(cells[first])} in "
            f"{cells.place(first)} and {shown(cells[second])} in {cells.place(second)}; {cure}"
        )
    return np.delete(rows, np.flatnonzero(repeated) + 1)


def is_unit(text: str) -> bool:
    return text == "%" or text in vocabulary.CURRENCIES or bool(_MULTIPLE.search(text))


def is_row_number(table: Table, column: int) -> bool:
    """An index that a program wrote beside the data."""
    label = table.label(column)
    if vocabulary.key(label) and vocabulary.key(label) not in vocabulary.ROW_NUMBER:
        return False
    text = table.cells(column).text[:200]
    text = text.filter(~are_missing(text))
    if not len(text) or not matches(text, r"\d{1,9}").all():
        return False
    # Left of the dates, filtering may have left holes in it.
    steps = np.diff([int(cell) for cell in text.to_pylist()])
    return column < min(table.date_columns, default=1) or (steps.size > 1 and set(steps) == {1})


def best_date_column(table: Table, columns: list[int]) -> int:
    """Among dates in the same rows, the one on which the row's numbers hold."""

    def rank(column: int) -> int:
        word = vocabulary.bare(table.label(column))
        if word in vocabulary.DATE:
            return 0
        return 3 if vocabulary.OTHER_DATE.search(word) else 1 if word in vocabulary.TIME else 2

    best = [column for column in columns if rank(column) == min(map(rank, columns))]
    if any(not table.cells(one).text.equals(table.cells(best[0]).text) for one in best[1:]):
        days = {one: len(table.cells(one).text.unique()) for one in best}
        varied = [one for one in best if 2 * days[one] > max(days.values())]
        example = varied[0] if len(varied) == 1 else None
        raise table.choice("several columns hold dates", "date_column", best, example)
    return best[0]
