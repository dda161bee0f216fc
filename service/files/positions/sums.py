"""Whether a row is the sum of the holdings above or below it."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from service.files.positions.rows import Row, given
from service.files.positions.words import mentions_cash
from varcore.numerics.arrays import FloatArray

_NEAREST_BREAKS = 200
# A total may be of cash (the first), with or without it, gross, net, converted, or of one side.
_PARTS: tuple[Callable[[float, Row], float], ...] = (
    lambda amount, row: amount * (row.kind == "cash"),
    lambda amount, row: amount,
    lambda amount, row: amount * (row.kind != "cash"),
    lambda amount, row: abs(amount),
    lambda amount, row: -abs(amount) if row.side < 0 else amount,
    lambda amount, row: amount * row.rate if row.rate > 0 else amount,
    lambda amount, row: amount / row.rate if row.rate > 0 else amount,
    lambda amount, row: max(amount, 0) * (row.kind != "cash"),
    lambda amount, row: min(amount, 0) * (row.kind != "cash"),
)


class Sums:
    """A total covers a run of rows that ends at a heading, another total or an end of the table.

    The `suspects` count as breaks and not as holdings.
    """

    def __init__(self, rows: Sequence[Row], suspects: Sequence[Row] = ()) -> None:
        self._rows, skipped = rows, set(suspects)
        self._places = {row: at for at, row in enumerate(rows)}
        self._held = [row.kind in ("holding", "cash") and row not in skipped for row in rows]
        self._breaks = np.flatnonzero(
            [not held and row.kind != "lot" for row, held in zip(rows, self._held, strict=True)]
        )
        self._running: dict[str, FloatArray] = {}

    def gap(self, row: Row) -> float:
        """How far the nearest sum lies, beyond rounding, as a share of the row's own figure."""
        names = [name for name in ("value", "weight", "quantity") if given(getattr(row, name))]
        if not names:
            return math.nan
        stated, running = getattr(row, names[0]), self._running_sums(names[0])
        at = self._places[row]
        near = self._breaks.searchsorted(at)
        ends = self._breaks[max(near - _NEAREST_BREAKS, 0) : near + _NEAREST_BREAKS]
        ends = np.append(ends, [0, len(self._rows)])
        counts = np.abs(running[0, ends] - running[0, at])
        sums = np.abs(running[1:, ends] - running[1:, at : at + 1])
        if not re.search("(?i)long|short|asset|liabilit", " ".join(row.captions)):
            sums = sums[:-2]
        if not mentions_cash(row.title):
            sums = sums[1:]
        unit = 0.5 if stated.is_integer() and abs(stated) >= 1000 and names[0] == "value" else 0.005
        gaps = (np.abs(sums - abs(stated)) - unit * (counts + 1))[:, counts > 0]
        return max(float(gaps.min(initial=math.inf)), 0.0) / (abs(stated) or 1)

    def _running_sums(self, name: str) -> FloatArray:
        """The count of holdings before each row, and then each kind of their sum."""
        if name not in self._running:
            table = np.zeros((len(_PARTS) + 1, len(self._rows) + 1))
            for at, (row, held) in enumerate(zip(self._rows, self._held, strict=True), 1):
                if held and given(amount := getattr(row, name)):
                    table[:, at] = [1, *(part(amount, row) for part in _PARTS)]
            self._running[name] = table.cumsum(axis=1)
        return self._running[name]
