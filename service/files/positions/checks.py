"""A file against itself: quantity x price x multiplier x rate is the value, and rows add up."""

import math
import re
from collections.abc import Iterator

from service.files import vocabulary
from service.files.positions import words
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, given, named
from service.files.positions.sums import Sums
from service.files.reading import Reading
from service.files.results import Checks
from varcore.market.currencies import MINOR_UNITS, major_unit
from varcore.notices import Severity, listed, severity_of

PER_HUNDRED = 0.01
# A price is often a little older than the value beside it, and a bond's value has its interest.
_STALE, _ACCRUED, _TOTAL_GAP = 0.02, 0.08, 0.005
_USUAL_MULTIPLIERS = (5, 10, 20, 25, 50, 100, 200, 250, 500, 1000)
_QUOTED_IN_PARTS = {"GBP", "ZAR", "ILS"}


def _factors(
    row: Row, amounts: list[float], rates: tuple[float, ...]
) -> Iterator[tuple[float, float]]:
    """Each value over quantity x price x multiplier x rate, and how far rounding may move it."""
    units = row.quantity * (row.multiplier if row.multiplier > 0 else 1)
    for price in row.prices:
        for amount in amounts:
            if given(units * amount) and units * price * amount:
                rounding = min(0.005 / abs(price) + 0.5 / abs(amount), 0.2)
                yield from ((abs(amount / (units * price * rate)), rounding) for rate in rates)


def explains(row: Row, rate: float) -> bool:
    """Whether the row's value is its quantity x price at this rate, in any usual unit of price."""
    units = [1.0]
    if row.asset == "bond" or _in_minor_units(row):
        units.append(PER_HUNDRED)
    if row.asset == "option":
        units.append(100)
    factors = _factors(row, [row.value], (rate,))
    return any(abs(one / unit - 1) <= _STALE + slack for one, slack in factors for unit in units)


def is_quoted_in_hundredths(row: Row) -> bool:
    """As a share's price in pence is, beside its value in pounds."""
    factors = _factors(row, row.values, (1.0,))
    hundredth = any(abs(one / PER_HUNDRED - 1) <= _STALE + slack for one, slack in factors)
    return hundredth and not row.inferred


def _in_minor_units(row: Row) -> bool:
    listed_there = re.search(r"\.(L|JO|TA)$| (LN|SJ|IT)( Equity)?$", row.symbol)
    british = any(words.is_isin(one) and one[:2] == "GB" for one in (row.symbol, *row.identifiers))
    return bool(
        row.in_pence
        or listed_there
        or british
        or major_unit(row.currency or "")[0] in _QUOTED_IN_PARTS
        or row.currency in MINOR_UNITS
    )


def _is_bond(row: Row) -> bool:
    if row.asset is not None:
        return row.asset == "bond"
    described = words.asset_class(row.name or row.symbol) == "bond" or "%" in row.name + row.symbol
    return described or not (words.is_ticker(row.symbol) or _in_minor_units(row) or row.price > 200)


def _missing_multiplier(row: Row, factors: list[tuple[float, float]]) -> float | None:
    """What the value shows that the row leaves out: 1 for nothing, None if it makes no sense."""
    for factor, slack in factors:
        if abs(factor - 1) <= _STALE + slack:
            return 1
    for factor, slack in factors:
        for unit in (1, PER_HUNDRED, 10):  # a quantity of 1 may be a bond of 1,000
            if -_STALE - slack <= factor / unit - 1 <= _ACCRUED and (
                _is_bond(row) if unit == PER_HUNDRED else row.asset == "bond"
            ):
                return unit
        if abs(factor / PER_HUNDRED - 1) <= _STALE + slack and _in_minor_units(row):
            return 1  # the series' own currency says that it is in pence
    for factor, slack in factors if not given(row.multiplier) else ():
        # Any figure is round to three digits, so that counts only where it is surely a notional.
        if row.asset == "option" or (
            row.asset == "future" and (given(row.notional) or factor > 999)
        ):
            sizes = [*_USUAL_MULTIPLIERS, float(f"{factor:.2g}"), float(f"{factor:.3g}")]
        else:
            sizes = list(_USUAL_MULTIPLIERS) if row.asset in (None, "future") else []
        for size in sizes:
            stale = _STALE if size == 100 and row.asset == "option" else 1e-4
            if abs(factor / size - 1) <= stale + slack / 10:
                return size
    return None


def check_rows(reading: Reading, rows: list[Row], currency: str | None) -> dict[Row, bool]:
    """Gives each row the multiplier that its value implies. `currency` is that of the values.

    Returns whether each row that could be checked agrees.
    """
    wrong, right = [], set()
    several = len({row.currency for row in rows} - {None}) > 1
    for row in rows:
        rates = (1.0, row.rate, 1 / row.rate) if row.rate > 0 else (1.0,)
        # A future's market value is its gain or loss, and a bond's notional is its face.
        exposed = [row.notional] if row.asset not in ("bond", "option") else []
        amounts = (
            exposed if row.asset == "future" and given(row.notional) else [*row.values, *exposed]
        )
        if not (factors := list(_factors(row, amounts, rates))):
            continue
        foreign = row.currency not in (None, currency) and (several or currency is not None)
        unconverted = foreign and not row.rate > 0 and len(row.values) < 2
        size = _missing_multiplier(row, factors)
        for own in (one for one in row.factors if one > 0 and size is None):
            rest = _missing_multiplier(row, [(one / own, slack) for one, slack in factors])
            size = own * rest if rest in (1, PER_HUNDRED) and rest else None
        if size is None or (unconverted and row.asset is None and size not in (1, PER_HUNDRED)):
            if not (unconverted or (row.asset in ("future", "swap") and not given(row.notional))):
                wrong.append(row)
            continue
        right.add(row)
        if size != 1:
            row.multiplier = size * (row.multiplier if row.multiplier > 0 else 1)
            row.inferred = True
    if wrong:
        reading.notice(
            "value_mismatch",
            f"Quantity x price does not give the value of {named(wrong)}. Check their units, "
            f"multipliers and currencies; they are stored as written.",
            _severity(
                sum(abs(one.value) for one in wrong)
                / (sum(abs(one.value) for one in rows if given(one.value)) or 1)
            ),
        )
    return dict.fromkeys(right, True) | dict.fromkeys(wrong, False)


def _severity(share: float) -> Severity:
    return "critical" if severity_of(0 if math.isnan(share) else share) == "critical" else "warning"


def check_totals(
    reading: Reading, columns: Columns, rows: list[Row], sums: Sums
) -> dict[Row, bool]:
    """Whether each total that could be checked agrees."""
    totals = [row for row in rows if row.kind in ("total", "subtotal")]
    summed = [
        one
        for one in totals
        if vocabulary.key(one.title) not in vocabulary.SUMMARY - vocabulary.TOTAL
    ]
    summed = [one for one in summed if not (one.symbol and words.is_all_accounts(one.account))]
    gaps = {row: gap for row in summed if math.isfinite(gap := sums.gap(row))}
    in_one = any(vocabulary.currency_in(columns.label(one)) for one in columns.witness("value"))
    if not in_one and not columns.rates and len({row.currency for row in rows} - {None}) > 1:
        gaps = {row: gap for row, gap in gaps.items() if gap <= _TOTAL_GAP}  # no rates to add with
    if wrong := [row for row, gap in gaps.items() if gap > _TOTAL_GAP]:
        worst = max(gaps[row] for row in wrong)
        reading.notice(
            "total_mismatch",
            f"The rows do not add up to {named(wrong)}, by up to {worst:.1%}. Rows may be missing "
            f"from the file, or counted twice.",
            _severity(worst),
        )
    if left := [
        row
        for row in rows
        if row.kind in ("total", "subtotal", "lot") or (row.kind == "note" and row.numeric)
    ]:
        lines = listed(f"{row.line} ({row.kind})" for row in left)
        sure = all(row.kind == "lot" or gaps.get(row, 1) <= _TOTAL_GAP for row in left)
        reading.notice("rows_ignored", f"Left out: line {lines}.", "info" if sure else None)
    return {row: gap <= _TOTAL_GAP for row, gap in gaps.items()}


def summary(rows: dict[Row, bool], totals: dict[Row, bool]) -> Checks:
    return Checks(
        rows_checked=len(rows),
        rows_disagreeing=[row.line for row, agrees in rows.items() if not agrees],
        totals_checked=len(totals),
        totals_disagreeing=[row.line for row, agrees in totals.items() if not agrees],
    )
