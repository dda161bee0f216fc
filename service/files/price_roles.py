"""Choose, among the columns of a block, the one that holds the values of each series."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from service.files import vocabulary
from service.files.errors import FileError, NoTableError, parameter, shown
from service.files.grid import matches, spread
from service.files.headers import Heading, headings
from service.files.numbers import are_missing, numbers_at_a_glance
from service.files.options import PriceOptions
from service.files.reading import Reading, is_row_number
from service.files.table import Table
from service.files.vocabulary import PRICE_KINDS, SURE_PRICES, key
from varcore.notices import listed


@dataclass(frozen=True)
class Roles:
    reading: Reading
    options: PriceOptions
    long: bool

    @property
    def table(self) -> Table:
        return self.reading.table

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("return",) if self.options.returns else PRICE_KINDS

    def series(self, span: list[int], wanted: dict[int, str] | None) -> list[tuple[int, str]]:
        table = self.table
        columns = [
            column
            for column in span
            if column in (wanted or ())
            or (table.contents[column] == "numbers" and not is_row_number(table, column))
            or (table.contents[column] != "dates" and self._could_be_a_series(column))
        ]
        if not columns:
            return []
        found = headings(table, columns)
        if wanted is not None:
            return self._as_asked([one for one in found if one.column in wanted], wanted)
        found = [one for one in found if one.label or table.contents[one.column] == "numbers"]
        if not any(one.label for one in found):
            return self._unlabelled([one.column for one in found])
        if any(one.name and not one.named_by_label for one in found):
            return self._per_name(found)
        if self.long or self._are_fields(found):
            return self._lone(found)
        return self._wide(found)

    def _could_be_a_series(self, column: int) -> bool:
        """It holds no number, but stands where one should: saying nothing would hide a loss."""
        table = self.table
        if column < table.date_columns[0] or not any(row[column] for row in table.above):
            return False
        if table.contents[column] != "text" or vocabulary.field_of(table.label(column)).kind in (
            SURE_PRICES
        ):
            return True
        footnoted = r"\W{0,3}\d+(?:[.,]\d+\D{1,5}| ?[*†]+| \(?[a-z]\)?)"
        return bool(matches(table.cells(column).text[:50], footnoted).any())

    def _as_asked(self, found: list[Heading], wanted: dict[int, str]) -> list[tuple[int, str]]:
        by_name = [
            one
            for one in found
            if not one.named_by_label and one.name.casefold() == wanted[one.column].casefold() != ""
        ]
        series = self._per_name(by_name)
        for one in found:
            if one not in by_name:
                own = len(found) > 1 or one.kind not in (*PRICE_KINDS, "return") or one.name
                label = one.label if own else ""
                series.append(
                    (one.column, one.name if one.name and not one.named_by_label else label)
                )
        return series

    def _unlabelled(self, columns: list[int]) -> list[tuple[int, str]]:
        if len(columns) > 1:
            how = "with ?columns= and its number"
            if (close := self._close_of_bars(columns[:4])) is not None:
                how = f"as in {parameter('columns', close + 1)}"
            raise FileError(
                f"the file has no header to say which of columns "
                f"{listed(str(column + 1) for column in columns)} is the close; add a header, or "
                f"choose one, {how}"
            )
        return [(column, "") for column in columns]

    def _close_of_bars(self, columns: list[int]) -> int | None:
        """The fourth of four columns that behave as open, high, low and close."""
        bars = np.array([numbers_at_a_glance(self.table.cells(one)) for one in columns])
        if len(columns) < 4 or (bars > bars[1]).any() or (bars < bars[2]).any():
            return None
        return columns[3]

    def _no_close(self, cause: str, found: list[Heading]) -> NoTableError:
        """Beside an open, a high and a low, a sole unknown column between them is the close."""
        bars = [
            numbers_at_a_glance(self.table.cells(one.column)) for one in found if one.kind == "bar"
        ]
        fitting = [
            one.column
            for one in found
            if not one.kind
            and len(bars) > 2
            and not (
                (values := numbers_at_a_glance(self.table.cells(one.column))) > np.max(bars, axis=0)
            ).any()
            and not (values < np.min(bars, axis=0)).any()
        ]
        columns = [one.column for one in sorted(found, key=lambda one: one.kind is not None)]
        example = fitting[0] if len(fitting) == 1 else None
        return NoTableError(str(self.table.choice(cause, "columns", columns, example)))

    def _are_fields(self, found: list[Heading]) -> bool:
        """Whether the labels are the fields of one series, rather than the names of several."""
        kinds = [one.kind for one in found if one.kind and not one.name]
        others = len(found) - len(kinds)
        if self.options.returns:
            return "return" in kinds or kinds.count("bar") >= 3
        if kinds.count("bar") >= 3 and others <= 3 * len(kinds):
            return True
        if others:
            kinds = [
                one.kind
                for one in found
                if one.kind and not one.name and not vocabulary.is_ticker(one.label)
            ]
        if any(kind in SURE_PRICES for kind in kinds):
            return True
        alone = not others or self.options.symbol is not None
        return "level" in kinds and (alone or len(kinds) > max(others, 2))

    def _lone(self, found: list[Heading]) -> list[tuple[int, str]]:
        filled = [one for one in found if self.table.contents[one.column] != "empty"]
        found = [_as_adjusted(one) for one in found]
        plain = [one for one in found if not one.name]
        # `Close (Rs)` stands in for a missing `Close`, but `Exchange Rate` for nothing.
        lacking = {"adjusted", "close", "return"} - {one.kind for one in plain}
        qualified = [
            one
            for one in found
            if one.kind in lacking
            and (one.kind != "adjusted" or re.search("close|price", key(one.label)))
        ]
        best = self._best(plain + qualified)
        rivals = [one.column for one in plain if one.kind == "last"]
        if (
            best
            and best.kind == "close"
            and rivals
            and (best.name or key(best.label) == "lastclose")
        ):
            # `Close Yield` or `Last Close` beside `Price`.
            raise self.table.choice(
                "several columns could be the close", "columns", [*rivals, best.column], rivals[0]
            )
        if best is None and self.long and len(filled) == 1 and self._may_stand_in(filled[0]):
            best = filled[0]
        if best is None:
            if not filled:
                return []
            what = "return" if self.options.returns else "close"
            raise self._no_close(f"no column is headed as the {what}", filled)
        if not self.long and not any(one.kind == "bar" for one in found):
            others = [one for one in filled if one.column != best.column]
            self._ignore([one for one in others if one.name or not one.kind])
        return [(best.column, "")]

    def _may_stand_in(self, heading: Heading) -> bool:
        """Whether a series' only column will do, though it is not headed as what is wanted."""
        if self.options.returns:
            return heading.kind in (None, "level")
        return heading.kind is None or heading.kind in PRICE_KINDS

    def _best(self, found: list[Heading]) -> Heading | None:
        """The field to read among those of one series."""
        empty: list[Heading] = []
        for kind in self.kinds:
            of_kind = [one for one in found if one.kind == kind]
            tied = [one for one in of_kind if self.table.contents[one.column] != "empty"]
            if kind == "return":
                logs = self.options.returns == "log"
                tied = [one for one in tied if ("log" in key(one.label)) == logs] or tied
                tied = [one for one in tied if key(one.label) != "retx"] or tied
            if len(tied) > 1:
                cause = "several columns could be the one to read"
                columns = [one.column for one in tied]
                # Closes in two currencies are both right; a `level` may be anything.
                sure = kind in SURE_PRICES and all(
                    vocabulary.currency_in(one.label) for one in tied
                )
                raise self.table.choice(cause, "columns", columns, columns[0] if sure else None)
            if tied:
                self._ignore(empty, "hold no values")
                if kind == "adjusted":
                    self._note_unadjusted(tied[0], [one for one in found if one.kind == "close"])
                return tied[0]
            empty += of_kind
        return None

    def _note_unadjusted(self, adjusted: Heading, closes: list[Heading]) -> None:
        cells = self.table.cells(adjusted.column)
        for close in closes[:1]:
            lost = are_missing(cells.text) & ~are_missing(self.table.cells(close.column).text)
            if lost.any():
                self.reading.notice(
                    "adjusted_missing",
                    f"{lost.sum()} rows have a close but no adjusted close, and are skipped; the "
                    f"first is {cells.place(lost.argmax())}.",
                )

    def _per_name(self, found: list[Heading]) -> list[tuple[int, str]]:
        groups = defaultdict(list)
        for one in found:
            groups[one.name].append(one)
        series, lost = [], []
        for name, group in groups.items():
            if best := self._best(group):
                series.append((best.column, name))
            elif len(group) == 1 and self._may_stand_in(group[0]):
                series.append((group[0].column, name))
            else:
                lost.append(replace(group[0], label=name))
        if lost and not series:
            raise self._no_close("no column is headed as the one to read", found)
        self._ignore(lost, "have no close")
        return series

    def _wide(self, found: list[Heading]) -> list[tuple[int, str]]:
        """Labels name series, except for those that add a field to a series: `AAPL.Volume`."""
        stems = defaultdict(list)
        for one in found:
            if one.name:
                stems[one.name].append(one)
        labels = {one.label for one in found}
        grouped = {
            one
            for group in stems.values()
            if len({one.kind for one in group}) > 1 and any(one.kind in self.kinds for one in group)
            for one in group
        }
        series = self._per_name([one for one in found if one in grouped])
        names = [one.label for one in found if not one.kind]
        lower_case = bool(names) and all(name.islower() for name in names)
        # Beside an open or a volume it is plain that the rest are fields; otherwise say so.
        read = {column for column, _ in series}
        plain = any(one.kind in ("bar", "volume", "adjusted") for one in grouped)
        ignored = [one for one in found if one in grouped and one.column not in read and not plain]
        empty = []
        for one in found:
            if one in grouped:
                continue
            if self.table.contents[one.column] == "empty":
                empty.append(one)
            elif self._is_series(one, labels, lower_case):
                series.append((one.column, one.label))
            else:
                ignored.append(one)
        if ignored and not series:
            if all(one.kind == "return" for one in ignored):
                column = ignored[0].column
                raise returns_not_declared(
                    f"column {self.table.describe(column)}",
                    otherwise=f"name the column with {parameter('columns', column + 1)}",
                )
            raise self._no_close("no column is headed as a close", ignored)
        self._ignore(ignored)
        self._ignore([one for one in empty if one.label and not one.kind], "hold no values")
        return sorted(series)

    def _is_series(self, heading: Heading, labels: set[str], lower_case: bool) -> bool:
        label, kind = heading.label, heading.kind
        if kind is None:
            return bool(label)
        if kind == "return" and not self.options.returns:
            # `S&P 500 Total Return` is an index; `SPX Return` takes both signs.
            cells = self.table.cells(heading.column).text
            cells = cells.take(spread(len(cells), 200))
            small = matches(cells.filter(~are_missing(cells)), r"[-(].*|0([.,].*)?|.*%")
            return bool(small.mean() < 0.3 if small.size else False) and (
                bool(heading.name) or label.isupper()
            )
        if heading.name:
            volume = kind == "volume" and "volume" in key(label)
            return not volume and (heading.name not in labels or kind in self.kinds)
        return kind == "level" or vocabulary.is_ticker(label.upper() if lower_case else label)

    def _ignore(self, found: list[Heading], why: str = "do not seem to hold prices") -> None:
        if found:
            names = listed(f"{one.column + 1} ({shown(one.label)})" for one in found)
            cure = "" if "values" in why else " To read others, list them all in ?columns=."
            self.reading.notice(
                "columns_ignored", f"Left out, as they {why}: columns {names}.{cure}"
            )


def _as_adjusted(heading: Heading) -> Heading:
    """Among the fields of one series, vendors run the words together: `DivAdjClose`."""
    word = key(heading.label)
    unknown = not heading.kind and not re.search("unadj|nonadj|prev|factor|ratio", word)
    if unknown and "adj" in word and re.search("close|price", word):
        return replace(heading, kind="adjusted")
    return heading


def returns_not_declared(where: str, *, otherwise: str) -> FileError:
    return FileError(
        f"the values of {where} look like returns, not prices; if they are, declare them with "
        f"?returns=simple (or log), and add ?returns_unit=percent if 1 means one percent; if "
        f"they are real levels, {otherwise}"
    )
