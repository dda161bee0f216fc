"""A day's P&L from its rows: one for each symbol or account, perhaps beside their totals."""

import math
from collections import defaultdict
from datetime import date

import numpy as np

from service.files import vocabulary
from service.files.errors import FileError, shown
from service.files.grid import IntArray, distinct, matches
from service.files.numbers import Numbers
from service.files.options import PnlOptions
from service.files.reading import Reading, one_per_day
from service.files.table import Table
from service.files.vocabulary import bare, key, tokens
from varcore.numerics.arrays import DateArray

_ONE_ROW = "keep one row per day, with the whole portfolio's P&L"
# These may as well tell portfolios, or measures, apart.
_VAGUE = {"fund", "series", "variable", "item", "id", "key", "uniqueid", "name", "names"}


def part_columns(
    reading: Reading, options: PnlOptions, rows: IntArray, dates: DateArray
) -> list[int]:
    """The columns that tell the rows of a day apart; none if each day has one."""
    table = reading.table
    if len(np.unique(dates)) == len(dates):
        return []
    order = np.argsort(dates, kind="stable")
    repeated = np.flatnonzero(np.diff(dates[order]) == np.timedelta64(0))
    named = table.find("symbol_column", options.symbol_column) if options.symbol_column else []
    varying, parts = [], []
    for column in table.holding("text", "numbers"):
        is_part = column in named or _names_parts(table.label(column))
        if column not in reading.uses and (is_part or table.contents[column] == "text"):
            codes = distinct(table.grid.column(column, rows[order]).text)[1]
            if np.diff(codes)[repeated].any():
                varying.append(column)
                parts += [column] * is_part
    if varying and not parts:
        # Two desks that made the same amount are not one row sent twice.
        raise FileError(
            f"{dates[order][repeated[0]]} has several rows, which column "
            f"{table.describe(varying[0])} tells apart; {_ONE_ROW}, or if they are its parts, "
            f"name that column with ?symbol_column= to add them up"
        )
    for column in parts:
        reading.uses[column] = ("account" if _is_account(table.label(column)) else "symbol", None)
    return sorted(varying, key=lambda column: column not in parts)


def _is_account(label: str) -> bool:
    return bare(label) in vocabulary.ACCOUNT


def _names_parts(label: str) -> bool:
    return _is_account(label) or (
        vocabulary.symbol_rank(label) is not None and bare(label) not in _VAGUE
    )


def by_day(
    table: Table, rows: IntArray, dates: DateArray, numbers: Numbers, parts: list[int]
) -> dict[date, float]:
    """Oldest first. A day is left out if one of its parts has no amount."""
    if not parts:
        kept = one_per_day("the P&L", "amounts", dates, numbers, np.arange(len(dates)), _ONE_ROW)
        return dict(zip(dates[kept].tolist(), numbers.values[kept].tolist(), strict=True))
    columns = [table.grid.column(column, rows).text for column in parts]
    lots = np.any([matches(text, "(?i)(tax |closed ?)?lots?") for text in columns[1:]], axis=0)
    names = list(zip(*(text.to_pylist() for text in columns), strict=True))
    values, cells = numbers.values.tolist(), numbers.cells
    days: dict[date, dict[tuple[str, ...], int]] = defaultdict(dict)
    for at in np.flatnonzero(~np.broadcast_to(lots, len(rows))).tolist():
        first = days[dates[at].item()].setdefault(names[at], at)
        if first != at and table.grid.row(rows[first]) != table.grid.row(rows[at]):
            raise FileError(
                f"{shown(names[at][0])} has two rows for {dates[at]}, on lines "
                f"{cells.lines[first]} and {cells.lines[at]}; keep one row for each on a day"
            )
    # A row with no name, or such as ALL or TOTAL, is a part unless it is the sum of the others.
    vague = {name for name in set(names) if _may_be_whole(name)}
    captioned = {name for name in set(names) - vague if any(map(_is_caption, name))}
    sums = {}
    for day, found in sorted(days.items()):
        amounts = {name: values[at] for name, at in found.items()}
        own = [one for name, one in amounts.items() if name not in captioned and name not in vague]
        total = math.fsum(own)
        unsure = [one for name, one in amounts.items() if name in vague]
        stated = [one for name, one in amounts.items() if name in captioned]
        if not any(_agree(one, total + math.fsum(unsure) - one, len(own)) for one in unsure):
            total += math.fsum(unsure)
        elif len(unsure) > 1:
            total = (total + math.fsum(unsure)) / 2
        if stated and not (own or unsure) and len(stated) == 1:
            total = stated[0]
        elif stated and not math.isnan(total):
            stated = [math.fsum(stated), *stated]  # subtotals, or the total
            if not any(_agree(one, total, len(own)) for one in stated):
                raise FileError(
                    f"the rows of {day} add up to {total:,.2f}, but its total is "
                    f"{stated[-1]:,.2f}; send only the totals, or correct the rows"
                )
        if not math.isnan(total):
            sums[day] = round(total, 10)
    return sums


def _may_be_whole(name: tuple[str, ...]) -> bool:
    if name[0] == "TOTAL":
        return True
    return (not name[0] or key(name[0]) in vocabulary.WHOLE) and not any(map(_is_caption, name))


def _is_caption(text: str) -> bool:
    words = tokens(text)
    return key(text) in vocabulary.TOTAL or (len(words) > 1 and words[-1] in vocabulary.TOTAL)


def _agree(stated: float, total: float, count: int) -> bool:
    rounding = 0.5 if stated.is_integer() and total.is_integer() and abs(total) > 1000 else 0.005
    return count > 0 and abs(stated - total) <= rounding * (count + 1)


def refuse_dated_totals(table: Table, rows: IntArray) -> None:
    """A month's total, or a balance brought forward, may carry a date like any day."""
    for column in table.holding("text"):
        cells = table.grid.column(column, rows)
        marked = matches(
            cells.text, r"(?i)(.* )?((sub)?total|(brought|carried) forward)|opening bal.*"
        )
        if marked.any() and not marked.all():
            raise cells.refusal(marked.argmax(), "P&L", "is not one day's; remove the row")


def refuse_several_currencies(table: Table, rows: IntArray, column: int) -> None:
    """Unless the header says what the amounts are in, their sum would be of yen and euros."""
    if vocabulary.currency_in(table.label(column)) or "base" in tokens(table.label(column)):
        return
    if names := table.currencies_named(rows):
        raise FileError(
            f"the rows are in {', '.join(map(shown, names[:5]))}, so they cannot be added up; "
            f"convert them, or if they are converted, head column {table.describe(column)} as in "
            f"'P&L (base)'"
        )
