"""Read and validate a file of daily P&L."""

import re
from datetime import date
from itertools import pairwise

import numpy as np

from service.files import pnl_parts
from service.files.choosing import dated_file
from service.files.errors import FileError, shown
from service.files.grid import Grid, IntArray, matches
from service.files.locating import dated_table
from service.files.numbers import MISSING_CODES, Numbers
from service.files.options import Limits, PnlOptions
from service.files.pnl_columns import PnlColumns, not_daily_pnl, pnl_columns
from service.files.reading import Reading, best_date_column
from service.files.results import PnlFile, PnlRow
from service.files.table import Table
from service.files.vocabulary import ACTIONS, bare, key
from varcore.notices import listed

# Squared steps over squared size: about 2 for daily P&L, and near 0 for a balance.
_ROUGH, _SMOOTH, _STILL = 1.2, 0.4, 0.02
_DAYS_TO_JUDGE = 15
_LONGEST_HOLIDAY = 5  # weekdays
_TICKET = re.compile("ticket|deal|(ticket|deal|order|trade)(id|no|number)")
_MONTHS_OF_TOTAL = {"mtd": 1, "monthtodate": 1, "qtd": 3, "ytd": 12, "yeartodate": 12}


def read(content: bytes, options: PnlOptions, limits: Limits) -> PnlFile:
    return dated_file(content, options, limits, lambda grid: _read(grid, options))


def _read(grid: Grid, options: PnlOptions) -> PnlFile:
    reading = Reading(table := dated_table(grid, options), options)
    chosen = pnl_columns(table, options)
    if not options.pnl_column:
        _refuse_closed_trades(table)
    columns = {"P&L": chosen.actual}
    reading.uses[chosen.actual] = ("balance" if options.balance_column else "pnl", None)
    if chosen.hypothetical is not None:
        columns["hypothetical P&L"] = chosen.hypothetical
        reading.uses[chosen.hypothetical] = ("hypothetical_pnl", None)
    date_column = best_date_column(table, list(table.date_columns))
    rows = reading.dated_rows(date_column, list(columns.values()))
    (dates,) = reading.dates([table.grid.column(date_column, rows)], options)
    parsed = reading.numbers(
        [(name, table.grid.column(column, rows, dates)) for name, column in columns.items()]
    )
    for numbers in parsed:
        reading.require_money(numbers)
        _refuse_missing_codes(numbers)
    _refuse_signs_elsewhere(table, rows, parsed[0])
    parts = pnl_parts.part_columns(reading, options, rows, dates)
    ticketed = any(_TICKET.fullmatch(key(table.label(one))) for one in range(table.width))
    if (parts or chosen.assumed or ticketed) and not options.pnl_column:
        _refuse_transactions(table, rows)
    if parts:
        pnl_parts.refuse_several_currencies(table, rows, chosen.actual)
        message = f"Each day's P&L is the sum of its rows, by column {table.describe(parts[0])}."
        reading.notice("rows_added", message, "info")
    elif names := table.currencies_named(rows):
        reading.notice(
            "mixed_currencies",
            f"The rows are in {listed(map(shown, names))}, but the amounts in column "
            f"{table.describe(chosen.actual)} are all taken to be in one currency.",
        )
    if not parts:
        pnl_parts.refuse_dated_totals(table, rows)
    actual, *others = (pnl_parts.by_day(table, rows, dates, one, parts) for one in parsed)
    every_day = np.unique(dates).tolist()
    if options.balance_column:
        actual, every_day = _changes(actual, every_day, table.label(chosen.actual)), every_day[1:]
        reading.notice(
            "pnl_from_balances",
            "Each day's P&L is the change in the balance, so money paid in or out counts as P&L.",
        )
    if not actual:
        raise FileError(f"column {table.describe(chosen.actual)} holds no P&L")
    _check_behaviour(reading, options, chosen, list(actual.values()))
    if skipped := sorted(set(every_day) - actual.keys()):
        reading.notice(
            "days_skipped",
            f"No P&L is given for {listed(map(str, skipped))}. If a dash stands for zero, write 0.",
        )
    if len(every_day) > 2 and np.busday_count(every_day[:-1], every_day[1:]).min() > 3:
        reading.notice(
            "not_daily",
            "The dates are a week or more apart, but each amount is stored as one day's P&L.",
        )
    hypothetical = others[0] if others else {}
    days = [PnlRow(day, pnl, hypothetical.get(day)) for day, pnl in actual.items()]
    return PnlFile(days, reading.understood(), tuple(reading.notices))


def _changes(balances: dict[date, float], days: list[date], label: str) -> dict[date, float]:
    """Of one day each: not across a missing balance, nor between weekly ones."""
    months = next((size for word, size in _MONTHS_OF_TOTAL.items() if word in key(label)), 0)

    def period(day: date) -> int:
        return (12 * day.year + day.month - 1) // months if months else 0

    pairs = [(eve, day) for eve, day in pairwise(days) if eve in balances and day in balances]
    return {
        day: round(balances[day] - balances[eve] * (period(eve) == period(day)), 10)
        for eve, day in pairs
        if np.busday_count(eve, day) < _LONGEST_HOLIDAY
    }


def _check_behaviour(
    reading: Reading, options: PnlOptions, chosen: PnlColumns, amounts: list[float]
) -> None:
    """Daily P&L forgets yesterday; a balance or a running total stays near it."""
    table, values = reading.table, np.array(amounts)
    steps, where = float(np.sum(np.diff(values) ** 2)), f"column {table.describe(chosen.actual)}"
    # Money comes in cents, and returns in small fractions.
    fractions = np.abs(values).max() < 0.5 and not np.allclose(values, values.round(2))
    if fractions and not chosen.assumed:
        reading.notice("pnl_scale", f"The amounts in {where} look like returns, not like money.")
    if chosen.assumed:
        if fractions or not (
            values.min() < 0 < values.max() and steps > _ROUGH * np.sum(values**2)
        ):
            cause = f"{where} is not headed as P&L, and its numbers do not show that it is"
            raise not_daily_pnl(table, cause, [chosen.actual])
        message = f"No column is headed as P&L, so {where} is read as the day's profit."
        reading.notice("pnl_assumed", message)
    elif (len(values) >= _DAYS_TO_JUDGE and steps < _SMOOTH * values.var() * len(values)) or (
        "total" in key(table.label(chosen.actual))
        and len(values) > 2
        and steps < _STILL * np.sum(values**2)
    ):
        cause = f"{where} moves like a balance or a running total, not like daily P&L"
        if not (options.pnl_column or options.balance_column):
            raise not_daily_pnl(table, cause, [chosen.actual])
        reading.notice("pnl_scale", f"It is stored as asked, but {cause}.")
    elif len(values) > 4 and 0 < steps < _STILL * np.sum(values**2):
        reading.notice("pnl_scale", f"Each amount in {where} is near the last, as balances are.")


def _refuse_transactions(table: Table, rows: IntArray) -> None:
    for column in table.holding("text"):
        if matches(table.grid.column(column, rows).text, ACTIONS).mean() > 0.5:
            raise _list_of_trades(table, column)


def _refuse_closed_trades(table: Table) -> None:
    """Their dates are those of buying and selling, and not those on which the money was made."""
    labels = {one: key(table.label(one)) for one in table.holding("dates")}
    opened = any(re.search("entry|(?<!period)open", label) for label in labels.values())
    for column, label in labels.items():
        if re.search("acquir|purchas|bought|sold|exit", label) or (opened and "clos" in label):
            raise _list_of_trades(table, column)


def _list_of_trades(table: Table, column: int) -> FileError:
    return FileError(
        f"the table is a list of trades or transactions (see column {table.describe(column)}), "
        f"which does not say what was made on each day; send each day's P&L, or if this is it, "
        f"name its column with ?pnl_column="
    )


def _refuse_missing_codes(numbers: Numbers) -> None:
    """Skipping one might hide the very loss that a backtest looks for."""
    coded, sizes = np.isin(numbers.values, MISSING_CODES), np.nan_to_num(np.abs(numbers.values))
    if (coded := coded & (sizes > 20 * sizes[~coded].max(initial=0))).any() and len(sizes) > 2:
        cause = "looks like a code for a missing value; leave the cell empty, or send it as JSON"
        raise numbers.cells.refusal(coded.argmax(), "P&L", cause)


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
