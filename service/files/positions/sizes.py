"""How much of each holding there is: the size that is stored, and its sign."""

import math
import re

import numpy as np

from service.files.errors import FileError, parameter, shown
from service.files.numbers import Numbers, numbers_at_a_glance
from service.files.options import PositionOptions
from service.files.positions import sides
from service.files.positions.checks import explains
from service.files.positions.columns import KINDS, Columns, named_sizes
from service.files.positions.rows import Row, given, indices, named
from service.files.reading import Reading
from service.files.vocabulary import bare, key, tokens
from varcore.numerics.arrays import FloatArray


def read_sizes(reading: Reading, columns: Columns, rows: list[Row]) -> None:
    """Unlike the columns that bear witness, these must hold nothing but numbers."""
    table, options = reading.table, columns.options
    if not (rows := [row for row in rows if row.kind == "holding" or row.sized]):
        return
    at = indices(rows)
    sources = [(kind, column) for kind, found in columns.sizes.items() for column in found]
    parsed = reading.numbers([(kind, table.grid.column(column, at)) for kind, column in sources])
    for (kind, column), numbers in zip(sources, parsed, strict=True):
        reading.uses[column] = (kind, None)
        values = (
            _weights(reading, numbers, options)
            if kind == "weight"
            else reading.require_money(numbers).values
        )
        label = table.label(column)
        if len(columns.sizes[kind]) > 1 and {"short", "term"} & set(tokens(label)) == {"short"}:
            values = -np.abs(values)
        for row, value in zip(rows, values.tolist(), strict=True):
            if given(value):
                row.sizes[kind] = row.sizes.get(kind, 0) + value
        if bare(label) in ("amount", "position") and not named_sizes(options):
            other = "quantity" if kind == "value" else "value"
            reading.notice(
                "size_assumed",
                f"Column {shown(label)} is read as the {kind}. If it is the {other}, upload again "
                f"with {parameter(f'{other}_column', label)}.",
            )
    for row in rows if "quantity" not in columns.sizes else ():
        if not row.sizes and given(row.notional):  # a swap may have an exposure and no value
            row.value, row.sizes = 0.0, dict.fromkeys(list(columns.sizes)[:1], 0.0)
    _require_one_size(columns, rows)
    sides.apply_sides(reading, columns, [row for row in rows if row.kind == "holding"])


def _require_one_size(columns: Columns, rows: list[Row]) -> None:
    table = columns.table
    for row in rows:
        if len(row.sizes) > 1:
            wrong = {"weight"} if any(one.asset in ("option", "bond") for one in rows) else set()
            if any(_has_only_its_gain(one) and given(one.quantity) for one in rows):
                wrong = {"value", "weight"}
            choices = " or ".join(
                parameter(f"{kind}_column", table.selector(column))
                for kind in KINDS
                for column in columns.witness(kind)
                if kind not in wrong
            )
            raise FileError(
                f"line {row.line} sizes {shown(row.title)} in more than one way; choose one with "
                f"{choices}"
            )
    for row in rows:
        if not row.sizes and row.kind == "holding":
            raise FileError(
                f"line {row.line}, column {next(iter(columns.sizes.values()))[0] + 1}: "
                f"{shown(row.title)} has no {' or '.join(columns.sizes)}; write one, 0 if it is "
                f"not held, or remove the row"
            )


def _has_only_its_gain(row: Row) -> bool:
    """Some files repeat a forward's gain as its notional."""
    repeated = row.notional == row.value or not given(row.notional)
    return row.asset == "swap" and repeated and bool(row.prices) and not explains(row, 1)


def use_notionals(
    reading: Reading, columns: Columns, rows: list[Row], weight_of_value: float
) -> None:
    """A future's market value is only its gain or loss. What is at risk is its notional."""
    if set(columns.notionals) & set(columns.sizes.get("value", ())):
        return
    replaced, unknown = [], []
    for row in rows:
        if "quantity" in row.sizes or row.asset in ("option", "bond"):
            continue
        derivative = row.asset in ("future", "swap")
        notional = math.nan if _has_only_its_gain(row) else row.notional
        if derivative and not given(notional):
            notional = row.quantity * row.price * row.multiplier
            if explains(row, 1) or (
                row.rate > 0 and (explains(row, row.rate) or explains(row, 1 / row.rate))
            ):
                continue
            if row.currency != rows[0].currency or (given(row.rate) and row.rate != 1):
                notional = math.nan  # it would be in the price's currency, and not the value's
        if not derivative and not abs(row.value) < 0.5 * abs(notional):
            continue
        scale = 1 if "value" in row.sizes else weight_of_value
        if given(notional) and scale and (derivative or row.value == 0):
            short = notional < 0 or row.quantity < 0 or row.side < 0
            row.sizes = dict.fromkeys(row.sizes, abs(notional) * scale * (-1 if short else 1))
            replaced.append(row)
        elif not derivative and not named_sizes(columns.options):
            cause = f"the value and the notional of {named([row])} differ"
            raise columns.table.choice(cause, "value_column", [*columns.values, *columns.notionals])
        elif not derivative or given(row.quantity) or not any(row.sizes.values()):
            unknown.append(row)
    if replaced:
        message = f"Sized by their notional, not their market value: {named(replaced)}."
        reading.notice("notional_used", message)
    if unknown:
        reading.notice(
            "notional_missing",
            f"The size of {named(unknown)} may be a derivative's market value, which leaves out "
            f"most of its risk. Give its notional, or its quantity and multiplier.",
            "critical",
        )


def note_shares_left_out(reading: Reading, columns: Columns, unchecked: list[Row]) -> None:
    """Shares that are pledged or lent are still held, and some brokers count them apart."""
    table = reading.table
    at = indices(unchecked)
    for column in table.holding("numbers") if "quantity" in columns.sizes else ():
        label = key(table.label(column))
        if column not in reading.uses and re.search("pledg|collateral|onloan|lent|blocked", label):
            amounts = np.nan_to_num(numbers_at_a_glance(table.grid.column(column, at)))
            if rows := [row for row, amount in zip(unchecked, amounts, strict=True) if amount]:
                reading.notice(
                    "size_assumed",
                    f"The quantities of {named(rows)} are taken to include column "
                    f"{table.describe(column)}. If not, list both columns in ?quantity_column=.",
                )


def _weights(reading: Reading, numbers: Numbers, options: PositionOptions) -> FloatArray:
    label = reading.table.label(numbers.cells.column)
    if {"bp", "bps", "basis"} & set(tokens(label)):
        raise FileError(f"{shown(label)} is in basis points; write weights as fractions or percent")
    values = numbers.values
    unmarked = np.abs(np.nan_to_num(values[~numbers.percent]))
    unit = options.weight_unit
    whole = not numbers.percent.any() and abs(np.nansum(values) - 100) < 2
    if unit is None and ({"pct", "percent"} & set(tokens(label)) or whole or not unmarked.any()):
        unit = "percent"
    if unit is None and (numbers.percent.any() or unmarked.sum() > 10 or unmarked.max() > 3):
        at = int(np.nanargmax(np.where(numbers.percent, 0, np.abs(values))))
        raise FileError(
            f"{numbers.cells.place(at)}: the weight {shown(numbers.cells[at])} could be in percent "
            f"or a fraction; add ?weight_unit=percent or ?weight_unit=fraction"
        )
    by_header = unit == "percent" and not options.weight_unit and not numbers.percent.any()
    if by_header and abs(np.nansum(values) - 1) < 0.02:
        raise FileError(
            f"column {reading.table.describe(numbers.cells.column)} is headed as percent, but "
            f"its weights add up to 1; if they are fractions, add ?weight_unit=fraction"
        )
    reading.unit = unit or "fraction"
    return np.where(numbers.percent | (unit == "percent"), values / 100, values)
