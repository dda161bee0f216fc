"""Which column holds the day's P&L: by its header, and by how its numbers behave."""

import re
from dataclasses import dataclass

import numpy as np

from service.files import vocabulary
from service.files.errors import FileError, NoTableError, parameter, shown
from service.files.numbers import numbers_at_a_glance
from service.files.options import PnlOptions
from service.files.reading import is_row_number
from service.files.table import Table
from service.files.vocabulary import bare, key, tokens
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray

_LOSS = re.compile("loss|verlust|perte|perdida")
_PROFIT = re.compile("profit|gain|gewinn|ganancia|pnl")
_FLOWS = re.compile("deposit|withdr|flow|subscr|redemp|contribution|transfer|einzahl|auszahl")
_EARLIER = re.compile("start|begin|open|prior|prev|initial|anfang|pershare|perunit")
_SOURCES = vocabulary.word_set("price fx carry interest dividend dividends delta gamma vega theta")
_BALANCE = vocabulary.PNL | vocabulary.word_set(
    "nav aum balance equity capital value assets liquidation liq total saldo wert stand "
    "kontostand solde cum cumulative ytd mtd"
)
_NO_BALANCE = vocabulary.PART_OF_PNL | vocabulary.word_set(
    "pct percent return var limit cash cost book margin benchmark"
)
_MOST_PARTS = 60


@dataclass(frozen=True)
class PnlColumns:
    """`assumed` says that no header or option names `actual` as P&L."""

    actual: int
    hypothetical: int | None = None
    assumed: bool = False


def pnl_columns(table: Table, options: PnlOptions) -> PnlColumns:
    if options.pnl_column and options.balance_column:
        raise FileError("give ?pnl_column= or ?balance_column=, not both")
    option = "balance_column" if options.balance_column else "pnl_column"
    wanted = options.balance_column or options.pnl_column
    table.refuse_misalignment(columns_named=bool(wanted))
    numeric = _numeric(table)
    daily = [column for column in numeric if _may_be_daily(table.label(column))]
    actual = table.find_one(option, wanted) if wanted else None
    if options.hypothetical_column:
        clean = [table.find_one("hypothetical_column", options.hypothetical_column)]
    else:
        clean = [
            one for one in daily if _says(table, one, vocabulary.HYPOTHETICAL) and one != actual
        ]
    if len(clean) > 1:
        raise table.choice("several columns hold hypothetical P&L", "hypothetical_column", clean)
    hypothetical = clean[0] if clean else None
    if actual is not None:
        return PnlColumns(actual, hypothetical)
    if not numeric:
        raise NoTableError("no column beside the dates holds numbers; add one headed pnl")
    running = _running_totals(table, numeric)
    daily = [one for one in daily if one != hypothetical and one not in running]
    if (actual := _headed(table, daily)) is not None:
        return PnlColumns(actual, hypothetical)
    daily = [one for one in daily if not _is_level(table.label(one))]
    if len(daily) > 1 and (total := _total(table, daily, numeric)) is not None:
        daily = [total]
    # Beside a close, a change is that of the price.
    kinds = {vocabulary.field_of(table.label(one)).kind for one in numeric}
    if len(daily) != 1 or kinds & {"adjusted", "close"}:
        raise not_daily_pnl(table, "no column is headed as the day's actual P&L", numeric)
    _refuse_doubtful(table, daily[0], daily)
    return PnlColumns(daily[0], hypothetical, assumed=True)


def not_daily_pnl(table: Table, cause: str, columns: list[int]) -> NoTableError:
    """A balance is offered only where its changes could be the P&L."""
    labels = {column: table.label(column) for column in columns}
    balances = [
        column
        for column, label in labels.items()
        if (not label or _says(table, column, _BALANCE))
        and not (_EARLIER.search(key(label)) or _says(table, column, _NO_BALANCE))
        and vocabulary.field_of(label).kind not in (*vocabulary.SURE_PRICES, "last")
    ]
    flows = any(_FLOWS.search(key(table.label(one))) for one in _numeric(table))
    if any(_says(table, one, {"cash"}) for one in _numeric(table)):
        # Beside the cash, a value is that of the securities, and moves with each trade.
        balances = [one for one in balances if bare(labels[one]) not in vocabulary.SIZES["value"]]
    cure = "send each day's profit in money, or if a column holds it, name that with ?pnl_column= "
    if len(balances) == 1 and not flows:
        cure = (
            f"if it is a balance or a running total, and no money was paid in or out, "
            f"{parameter('balance_column', table.selector(balances[0]))} takes its daily change; "
            f"otherwise {cure}"
        )
    among = f" (the numbers are in {listed(map(table.describe, columns))})" * (len(columns) > 1)
    return NoTableError(f"{cause}{among}; {cure}and its header or number")


def _numeric(table: Table) -> list[int]:
    return [
        column
        for column in range(table.width)
        if (
            table.contents[column] == "numbers"
            and not is_row_number(table, column)
            and bare(table.label(column)) not in vocabulary.ACCOUNT
            and vocabulary.symbol_rank(table.label(column)) not in (0, 1, 2)
        )
        or (table.contents[column] != "dates" and bare(table.label(column)) in vocabulary.PNL)
    ]


def _says(table: Table, column: int, words: frozenset[str] | set[str]) -> bool:
    return not words.isdisjoint(tokens(table.label(column)))


def _may_be_daily(label: str) -> bool:
    other = re.search("todate|^prior|^prev", key(label))
    return not other and vocabulary.NOT_DAILY_PNL.isdisjoint(tokens(label))


def _is_level(label: str) -> bool:
    kind = vocabulary.field_of(label).kind
    return bare(label) != "value" and (
        kind in (*vocabulary.SURE_PRICES, "last", "bar", "volume")
        or not vocabulary.NOT_PNL.isdisjoint(tokens(label))
    )


def _running_totals(table: Table, numeric: list[int]) -> set[int]:
    """Those that add another column up, keep step with a balance, or are a value less its cost."""
    values = {one: numbers_at_a_glance(table.cells(one))[:200] for one in numeric[:_MOST_PARTS]}
    if len(values) < 2:
        return set()

    def same(first: FloatArray, second: FloatArray) -> bool:
        both = ~np.isnan(first + second) & (first != 0)
        return len(set(first[both])) > 1 and np.allclose(
            first[both], second[both], rtol=0, atol=0.011
        )

    found = set()
    for column, own in values.items():
        steps, others = np.diff(own), {one: it for one, it in values.items() if one != column}
        for one, other in others.items():
            label = table.label(one)
            if (
                same(steps, other[1:])
                or same(-steps, other[:-1])  # newest first
                or (_says(table, one, vocabulary.NOT_PNL) and same(steps, np.diff(other)))
                or (
                    re.search("costbasis|bookcost|invested", key(label))
                    and any(same(own, value - other) for value in others.values())
                )
            ):
                found.add(column)
    return found


def _headed(table: Table, daily: list[int]) -> int | None:
    exact = [one for one in daily if bare(table.label(one)) in vocabulary.PNL]
    named = [one for one in daily if one in exact or _says(table, one, vocabulary.PNL)]
    actual = [one for one in daily if _says(table, one, vocabulary.ACTUAL)]
    actual = [one for one in actual if one in named or not _says(table, one, vocabulary.NOT_PNL)]
    entire = [one for one in named if not _says(table, one, vocabulary.PART_OF_PNL)]
    whole = [one for one in entire if one in exact or _says(table, one, {"total", "net", "daily"})]
    if whole:  # `Total P&L` beside `Day P&L` may be since the start
        of_day = {"day", "today", "dtd", "1d"}
        whole = [one for one in entire if one in whole or _says(table, one, of_day)]
    if not (likely := actual or whole or entire or named):
        return None
    if not (actual or whole) or len(likely) > 1:
        # Parts give way to the column that adds them up.
        totals = [
            one for one in daily if one in likely or bare(table.label(one)) in vocabulary.SUMMARY
        ]
        total = _total(table, totals, daily, likely)
        # A net figure after the total is what is left of it after costs, and either may be meant.
        if total is not None and not any(
            _says(table, one, {"net"}) for one in whole if one > total
        ):
            return total
    likely = [one for one in likely if not _says(table, one, {"local"})] or likely
    if len(likely) > 1 and not (actual or entire):
        parts = listed(map(table.describe, likely))
        raise FileError(
            f"columns {parts} are each a part of the P&L; add a column with the day's whole, or if "
            f"one of them is that, name it with ?pnl_column="
        )
    if len(likely) > 1:
        raise table.choice("several columns could be the day's P&L", "pnl_column", likely)
    _refuse_doubtful(table, likely[0], daily)
    return likely[0]


def _total(table: Table, candidates: list[int], *groups: list[int]) -> int | None:
    """The one candidate that is always the sum of a group, or of the columns just before it."""
    if len(columns := sorted(set(candidates).union(*groups))) > _MOST_PARTS:
        candidates = [one for one in candidates if _says(table, one, vocabulary.SUMMARY)][:3]
    values = {one: np.nan_to_num(numbers_at_a_glance(table.cells(one))[:2000]) for one in columns}
    found = []
    for column in candidates:
        parts = [[one for one in group if one != column] for group in groups]
        before = [one for one in parts[0] if one < column]
        parts += [before[start:] for start in range(min(len(before), _MOST_PARTS))]
        if values[column].any() and any(
            np.allclose(sum(values[one] for one in run), values[column], atol=0.01 * len(run))
            for run in parts
            if len(run) > 1
        ):
            found.append(column)
    # Where a part is always zero, another equals the total.
    found = [one for one in found if _says(table, one, vocabulary.SUMMARY)] or found
    return found[0] if len(found) == 1 else None


def _refuse_doubtful(table: Table, column: int, daily: list[int]) -> None:
    """Headers that speak of the opposite sign, or of a part of the P&L."""
    label = table.label(column)
    word = key(label)
    # `FX P&L` alone is an FX desk's whole, and beside `Carry` a part.
    sources = [one for one in daily if _says(table, one, _SOURCES)]
    losses = [one for one in daily if _LOSS.search(key(table.label(one)))]
    if column in losses and (not _PROFIT.search(word) or re.search(r"(?i)\((profit|gain)", label)):
        cause = "may count a loss as positive, but P&L is positive for a profit: change the signs"
    elif (
        _says(table, column, vocabulary.PART_OF_PNL)
        or (word in ("profit", "gewinn") and losses)
        or (column in sources and len(sources) > 1)
    ):
        cause = "may be only a part of the day's P&L: add the parts up"
    else:
        return
    raise FileError(f"{shown(label)} {cause}, or if it is the day's P&L, name it with ?pnl_column=")
