"""Among a file's sheets and tables, read the ones that fit the route, or ask."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from service.files import sources, vocabulary
from service.files.errors import (
    NEVER_CALCULATED,
    FileError,
    FileTooLargeError,
    NoTableError,
    parameter,
    shortened,
    shown,
)
from service.files.grid import Grid
from service.files.options import FileOptions, Limits
from service.files.results import PnlFile, PositionFile, PriceFile, TableFound
from service.files.sections import sections
from varcore.notices import Notice, listed

File = TypeVar("File", PriceFile, PnlFile, PositionFile)
Dated = TypeVar("Dated", PriceFile, PnlFile)


@dataclass(frozen=True, eq=False)
class Attempt(Generic[File]):
    """What came of reading one table. `number` counts from 1 within its sheet."""

    grid: Grid
    number: int
    outcome: File | FileError

    @property
    def title(self) -> str:
        return self.grid.source.title or self.grid.source.sheet or ""

    @property
    def file(self) -> File:
        if not isinstance(error := self.outcome, FileError):
            return error
        if self.grid.source.uncalculated:
            raise type(error)(f"{error}. Note that {NEVER_CALCULATED}") from error
        if isinstance(error, NoTableError) and (kind := self.grid.source.format) in ("json", "xml"):
            raise NoTableError(f"in the records of this {kind.upper()}, {error}") from error
        raise error

    def __str__(self) -> str:
        title = f"{shown(self.title)}, " if self.title else ""
        return f"{self.number} ({title}from line {self.grid.lines[0]})"


def attempts(
    content: bytes,
    options: FileOptions,
    limits: Limits,
    read: Callable[[Grid], File],
    *,
    whole_first: bool,
) -> list[Attempt[File]]:
    """With `whole_first`, a sheet is cut into tables only if it cannot be read as one."""

    def attempt(grid: Grid, number: int) -> Attempt[File]:
        try:
            return Attempt(grid, number, read(grid))
        except FileTooLargeError:
            raise
        except FileError as error:
            return Attempt(grid, number, error)

    def of_sheet(tables: list[Grid]) -> Iterator[Attempt[File]]:
        whole = None
        if len(tables) == 1 and tables[0].source.format not in ("json", "xml", "parquet"):
            whole = attempt(tables[0], 1) if whole_first and not options.table else None
            if whole is None or isinstance(whole.outcome, FileError):
                tables = sections(tables[0])
        if whole and len(tables) == 1:
            yield whole
        else:
            yield from (attempt(tables[n - 1], n) for n in _numbers(options.table, len(tables)))

    sheets = (
        [one for one in sheet if len(one)] for sheet in sources.sheets(content, options, limits)
    )
    if not (found := [one for tables in sheets if tables for one in of_sheet(tables)]):
        raise FileError("the file is empty")
    return found


def _numbers(option: str | None, count: int) -> Sequence[int]:
    if option is None:
        return range(1, count + 1)
    wanted = {item.strip() for item in option.split(",")}
    if not wanted <= {str(number) for number in range(1, count + 1)}:
        raise FileError(f"?table= asks for {shown(option)}, but the tables are 1 to {count}")
    return sorted(map(int, wanted))


def fittest(found: list[Attempt[File]], fit: Callable[[Attempt[File]], int]) -> list[Attempt[File]]:
    """Those that hold what the route reads, even if with a fault, and that `fit` ranks highest."""
    if not (held := [one for one in found if not isinstance(one.outcome, NoTableError)]):
        return [max(found, key=lambda one: (fit(one), len(one.grid)))]
    best = max(map(fit, held))
    return [one for one in held if fit(one) == best]


def which_table(found: list[Attempt[File]], cure: str = "") -> FileError:
    """Only prices get an example: one table of positions or of P&L may be a part of the book."""
    example = max(found, key=lambda one: (not isinstance(one.outcome, FileError), len(one.grid)))
    option, value = "table", str(example.number)
    cause = f"the file holds several tables: {listed(map(str, found))}"
    if len(sheets := dict.fromkeys(one.grid.source.sheet or "" for one in found)) > 1:
        option, value = "sheet", example.grid.source.sheet or ""
        cause = f"more than one sheet holds a table ({listed(map(shown, sheets))})"
    value = value if isinstance(example.outcome, PriceFile) else ""
    return FileError(f"{cause}; choose with {parameter(option, value)}{cure}")


def reported(
    file: File,
    found: list[Attempt[File]],
    read: list[Attempt[File]],
    matters: Callable[[str], bool] = lambda _: False,
) -> File:
    """`file`, which now also says what other tables there are. A title may say one `matters`."""
    if len(found) == 1:
        return file
    tables = [
        TableFound(
            number=one.number,
            sheet=one.grid.source.sheet,
            title=shortened(one.grid.source.title, 120) or None,
            first_line=int(one.grid.lines[0]),
            last_line=int(one.grid.lines[-1]),
            read=one in read,
        )
        for one in found
    ]
    # Other sheets, and other keys of JSON, matter only if they might have been meant.
    sheets = {
        one.grid.source.sheet for one in read if one.grid.source.format not in ("json", "xml")
    }
    left = [
        str(one)
        for one in found
        if one not in read
        and len(one.grid) > 1
        and (
            one.grid.source.sheet in sheets
            or not isinstance(one.outcome, NoTableError)
            or matters(one.title)
        )
    ]
    notices = file.notices
    if left:
        message = f"Tables left out: {listed(left)}. To read another, add ?table= or ?sheet=."
        notices += (Notice("tables_ignored", message),)
    understood = file.understood.model_copy(update={"tables": tables})
    return replace(file, understood=understood, notices=notices)


def dated_file(
    content: bytes, options: FileOptions, limits: Limits, read: Callable[[Grid], Dated]
) -> Dated:
    """The one table of prices or P&L."""

    def fit(one: Attempt[Dated]) -> int:
        """A list of contents or of holdings has dates too, but not as the key of many rows."""
        if isinstance(one.outcome, FileError):
            return 1
        understood = one.outcome.understood
        first = next(column for column in understood.columns if column.role != "ignored")
        header = next(column.header for column in understood.columns if column.role == "date")
        keyed = first.role == "date" or vocabulary.bare(header) in vocabulary.DATE | vocabulary.TIME
        guessed = any(notice.code == "pnl_assumed" for notice in one.outcome.notices)
        return int((keyed or understood.rows > 3) and not guessed)

    found = attempts(content, options, limits, read, whole_first=True)
    if len(best := fittest(found, fit)) > 1:
        raise which_table(best)
    return reported(best[0].file, found, best)
