"""Instruments that come down to dated payments: bonds, swaps and forwards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from varcore.book.instruments.kernels import add_payments
from varcore.book.instruments.market import Table
from varcore.market.tenors import DAYS_A_YEAR
from varcore.numerics.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Leg:
    """Amounts that are due in `days`, discounted on the table's curve number `curve`.

    `rate` is added to its zero rates, and so is the table's `row` times `rate_per_row`. For a leg
    in another currency, `row` is the log of the exchange rate instead. Once it is due, a `floating`
    amount earns the curve's rate, because it stands for the interest of the days that follow.
    """

    days: FloatArray
    amounts: FloatArray
    curve: int
    rate: float = 0.0
    row: int = 0
    rate_per_row: float = 0.0
    foreign: bool = False
    floating: bool = False


class Payments:
    """The legs of many instruments, with one entry in each array for each payment."""

    def __init__(self, table: Table, legs: Mapping[int, Sequence[Leg]]) -> None:
        every = [leg for own in legs.values() for leg in own]
        counts = [len(leg.days) for leg in every]
        owners = [owner for owner, own in legs.items() for _ in own]
        # Payments with the same discounting and date share their discount factor.
        kinds: dict[tuple[int, int, float, bool], int] = {}
        keys = [(leg.curve, leg.row, leg.rate_per_row, leg.foreign) for leg in every]
        kind = np.repeat([kinds.setdefault(key, len(kinds)) for key in keys], counts)
        days = np.concatenate([leg.days for leg in every])
        order = np.lexsort((days, kind))
        self._table, self._days, self._kind = table, days[order], kind[order]
        self._amounts = np.concatenate([leg.amounts for leg in every])[order]
        self._owners = np.repeat(owners, counts)[order]
        self._rates = np.repeat([leg.rate for leg in every], counts)[order]
        self._floating = np.repeat([leg.floating for leg in every], counts)[order]
        self._curves, self._rows, self._rate_per_row, self._foreign = (
            np.array(column) for column in zip(*kinds, strict=True)
        )
        self._today = table.fill({}, range(0))[:, 0]

    @property
    def nbytes(self) -> int:
        return 6 * self._days.nbytes

    def adder(
        self, elapsed: int, targets: IntArray, sizes: FloatArray
    ) -> Callable[[FloatArray, FloatArray], None]:
        """What adds `sizes` of each instrument, `elapsed` days on, to its row of an array."""
        held = np.flatnonzero(sizes[self._owners])
        owners, days, kind = self._owners[held], self._days[held], self._kind[held]
        left = np.maximum(days - elapsed, 0)
        amounts = sizes[owners] * self._amounts[held]
        amounts *= np.exp(-self._rates[held] * left / DAYS_A_YEAR)
        if (due := np.flatnonzero(self._floating[held] & (days < elapsed))).size:
            curves = self._curves[kind[due]]
            horizon = self._exponents(curves, np.full(len(due), float(elapsed)))
            amounts[due] *= np.exp(horizon - self._exponents(curves, days[due]))
        is_new = np.ones(len(held), dtype=bool)
        is_new[1:] = (left[1:] != left[:-1]) | (kind[1:] != kind[:-1])
        date, target = np.cumsum(is_new), targets[owners]
        # Neighbours that go to the same row are added up first, which makes a total cheap.
        is_first = is_new.copy()
        is_first[1:] |= target[1:] != target[:-1]
        first = np.flatnonzero(is_first)
        amounts, target = np.add.reduceat(amounts, first), target[first]
        starts = np.searchsorted(date[first], np.arange(1, is_new.sum() + 2))
        kind, left = kind[is_new], left[is_new]
        rows, weights = self._table.discounting(self._curves[kind], left)
        third = self._rate_per_row[kind] * left / DAYS_A_YEAR - self._foreign[kind]
        rows = np.column_stack([rows, self._rows[kind]])
        weights = np.column_stack([weights, third])
        return lambda table, out: add_payments(table, rows, weights, starts, target, amounts, out)

    def _exponents(self, curves: IntArray, days: FloatArray) -> FloatArray:
        rows, weights = self._table.discounting(curves, days)
        return np.asarray((self._today[rows] * weights).sum(axis=1))
