"""Whether submitted P&L looks like the portfolio's own price moves."""

import math
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from service.resources.pnl.ledger import LedgerDay
from service.resources.pnl.markets import PositionHistory
from varcore.notices import Notice, listed

_DAYS_CHECKED = 250
# Fees and intraday trades set real P&L apart from price moves, so only gross disagreement counts.
_SCALE_FACTOR = 8
_MIN_DAYS_FOR_SCALE = 3
_MIN_DAYS_FOR_SIGN = 5


def pnl_notices(days: Sequence[LedgerDay], history: PositionHistory) -> list[Notice]:
    checked = days[-_DAYS_CHECKED:]
    moves = ((day.pnl, history.hypothetical_pnl(day.date)) for day in checked)
    pairs = [(pnl, move) for pnl, move in moves if pnl and move]
    if len(pairs) < _MIN_DAYS_FOR_SCALE:
        return []
    sent, implied = np.array(pairs).T
    notices = []
    ratio = float(np.median(np.abs(sent)) / np.median(np.abs(implied)))
    if not 1 / _SCALE_FACTOR < ratio < _SCALE_FACTOR:
        message = (
            f"Over {len(pairs)} days the P&L is typically {ratio:.3g} times the size that the "
            f"positions and prices imply. Check its scale: it must be in the positions' units of "
            f"money, not in thousands or percent."
        )
        notices.append(Notice("pnl_scale", message))
    opposed = int((np.sign(sent) != np.sign(implied)).sum())
    # Two standard deviations more than a coin would give.
    reversed_sign = len(pairs) >= _MIN_DAYS_FOR_SIGN and (
        opposed >= max(0.75 * len(pairs), len(pairs) / 2 + math.sqrt(len(pairs)))
    )
    unsigned = bool((sent > 0).all() or (sent < 0).all()) and opposed >= _MIN_DAYS_FOR_SIGN
    if reversed_sign or unsigned:
        message = (
            f"On {opposed} of {len(pairs)} days the P&L has the opposite sign to what the "
            f"positions and prices imply. A profit must be positive and a loss negative."
        )
        notices.append(Notice("pnl_sign", message))
    return notices


def future_notices(dates: Iterable[date], today: date) -> list[Notice]:
    if not (ahead := sorted(day for day in dates if day > today)):
        return []
    message = f"P&L is dated after today: {listed(map(str, ahead))}. Check the dates."
    return [Notice("future_dates", message)]
