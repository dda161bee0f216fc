"""Read and validate a file of daily P&L."""

import re
from datetime import date

import numpy as np

from service.files import sources, vocabulary
from service.files.errors import FileError, NoTableError, shown
from service.files.grid import Grid, IntArray, distinct, matches
from service.files.locating import dated_table
from service.files.numbers import Numbers
from service.files.options import Limits, PnlOptions
from service.files.reading import Reading, best_date_column, is_row_number, one_per_day
from service.files.results import PnlFile, PnlRow
from service.files.table import Table
from service.files.vocabulary import bare, key, tokens
from varcore.notices import listed
from varcore.numerics.arrays import DateArray

_ONE_ROW = "keep one row per day, with the whole portfolio's P&L"
_LOSS = re.compile("loss|verlust|perte|perdida")
_PROFIT = re.compile("profit|gain|gewinn|ganancia|pnl")


def read(content: bytes, options: PnlOptions, limits: Limits) -> PnlFile:
    def find(grid: Grid) -> tuple[Reading, list[int]]:
        reading = Reading(dated_table(grid, options), options)
        return reading, _columns(reading, options)

    reading, columns = sources.find_in(content, options, limits, find)
    table = reading.table
    date_column = best_date_column(table, list(table.date_columns))
    rows = reading.dated_rows(date_column, columns)
    (dates,) = reading.dates([table.grid.column(date_column, rows)], options)
    names = ("P&L", "hypothetical P&L")[: len(columns)]
    parsed = reading.numbers(
        [
            (name, table.grid.column(column, rows, dates))
            for name, column in zip(names, columns, strict=True)
        ]
    )
    for numbers in parsed:
        reading.require_money(numbers)
    reading.note_currencies(rows, columns[0])
    _refuse_signs_elsewhere(table, rows, parsed[0])
    _refuse_parts_of_a_day(table, rows, dates)
    actual, *others = (_by_day(dates, numbers) for numbers in parsed)
    if not actual:
        raise FileError(f"column {table.describe(columns[0])} holds no P&L")
    if skipped := sorted(set(np.unique(dates).tolist()) - actual.keys()):
        reading.notice(
            "days_skipped",
            f"No P&L is given for {listed(map(str, skipped))}. If a dash stands for zero, write 0.",
        )
    hypothetical = others[0] if others else {}
    days = [PnlRow(day, pnl, hypothetical.get(day)) for day, pnl in actual.items()]
    return PnlFile(days, reading.understood(), tuple(reading.notices))


def _refuse_signs_elsewhere(table: Table, rows: IntArray, amounts: Numbers) -> None:
    if (amounts.values < 0).any():
        return
    for column in table.holding("text"):
        cells = table.grid.column(column, rows)
        if (
            (marked := matches(cells.text, "(?i)d|dr|debit|soll|loss|verlust|perte")).any()
            and (
                marked | matches(cells.text, "(?i)|c|cr|credit|haben|profit|gain|gewinn|flat")
            ).all()
            and bare(table.label(column)) not in ("freq", "frequency")
        ):
            at = int(marked.argmax())
            raise FileError(
                f"{cells.place(at)}: {shown(cells[at])} seems to give the amount its sign; write "
                f"losses with a minus, and remove that column"
            )


def _refuse_parts_of_a_day(table: Table, rows: IntArray, dates: DateArray) -> None:
    """Two desks that made the same amount are not one row sent twice."""
    order = np.argsort(dates, kind="stable")
    repeated = np.flatnonzero(np.diff(dates[order]) == np.timedelta64(0))
    for column in table.holding("text") if repeated.size else ():
        cells = table.grid.column(column, rows[order])
        differs = np.diff(distinct(cells.text)[1])[repeated] != 0
        if differs.any():
            at = int(repeated[differs.argmax()])
            raise FileError(
                f"{dates[order][at]} has a row for {shown(cells[at])} in {cells.place(at)} and for "
                f"{shown(cells[at + 1])} in {cells.place(at + 1)}; {_ONE_ROW}"
            )


def _by_day(dates: DateArray, numbers: Numbers) -> dict[date, float]:
    rows = one_per_day("the P&L", "amounts", dates, numbers, np.arange(len(dates)), _ONE_ROW)
    return dict(zip(dates[rows].tolist(), numbers.values[rows].tolist(), strict=True))


def _columns(reading: Reading, options: PnlOptions) -> list[int]:
    """The column of P&L, then that of hypothetical P&L if there is one."""
    table = reading.table
    table.refuse_misalignment(columns_named=bool(options.pnl_column))
    numeric = [
        column
        for column in range(table.width)
        if (table.contents[column] == "numbers" and not is_row_number(table, column))
        or (table.contents[column] == "text" and bare(table.label(column)) in vocabulary.PNL)
    ]
    words = {column: set(tokens(table.label(column))) for column in numeric}
    daily = [column for column in numeric if vocabulary.NOT_DAILY_PNL.isdisjoint(words[column])]
    daily = [column for column in daily if "todate" not in key(table.label(column))]
    pnl = table.find_one("pnl_column", options.pnl_column) if options.pnl_column else None
    if options.hypothetical_column:
        hypothetical = [table.find_one("hypothetical_column", options.hypothetical_column)]
    else:
        hypothetical = [one for one in daily if words[one] & vocabulary.HYPOTHETICAL and one != pnl]
    if len(hypothetical) > 1:
        cause = "several columns hold hypothetical P&L"
        raise table.choice(cause, "hypothetical_column", hypothetical)
    if pnl is None:
        if not numeric:
            raise NoTableError("no column beside the dates holds numbers; add one headed pnl")
        pnl = _actual(table, [one for one in daily if one not in hypothetical], numeric)
    for column in hypothetical:
        reading.uses[column] = ("hypothetical_pnl", None)
    reading.uses[pnl] = ("pnl", None)
    return [pnl, *hypothetical]


def _refuse_doubtful(table: Table, column: int, daily: list[int]) -> None:
    """Headers that speak of the opposite sign, or of a part of the P&L."""
    label = table.label(column)
    word = key(label)
    losses = [one for one in daily if _LOSS.search(key(table.label(one)))]
    if column in losses and (not _PROFIT.search(word) or re.search(r"(?i)\((profit|gain)", label)):
        cause = (
            "may count a loss as positive, but P&L is positive for a profit: change the signs, or "
            "confirm them"
        )
    elif vocabulary.PART_OF_PNL.intersection(tokens(label)) or (
        word in ("profit", "gewinn") and losses
    ):
        cause = "may be only a part of the day's P&L: add the parts up, or confirm it"
    else:
        return
    raise table.choice(f"{shown(label)} {cause}", "pnl_column", [column])


def _actual(table: Table, daily: list[int], numeric: list[int]) -> int:
    words = {column: set(tokens(table.label(column))) for column in daily}
    exact = [column for column in daily if bare(table.label(column)) in vocabulary.PNL]
    named = [column for column in daily if column in exact or words[column] & vocabulary.PNL]
    actual = [column for column in daily if words[column] & vocabulary.ACTUAL]
    actual = [one for one in actual if one in named or vocabulary.NOT_PNL.isdisjoint(words[one])]
    whole = [column for column in named if words[column] & {"total", "net", "daily"}]
    if likely := actual or exact + [column for column in whole if column not in exact] or named:
        if len(likely) > 1:
            raise table.choice("several columns could be the day's P&L", "pnl_column", likely)
        _refuse_doubtful(table, likely[0], daily)
        return likely[0]
    if len(daily) == 1:
        label = table.label(daily[0])
        _refuse_doubtful(table, daily[0], daily)
        priced = vocabulary.field_of(label).kind in vocabulary.SURE_PRICES
        if not priced and (bare(label) == "value" or vocabulary.NOT_PNL.isdisjoint(tokens(label))):
            return daily[0]
    raise table.choice(
        "no column is headed as the day's actual P&L", "pnl_column", daily or numeric
    )
