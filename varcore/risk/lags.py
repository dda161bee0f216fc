"""Whether one market's moves reach another a day late, which drawing whole days apart misses."""

import math

import numpy as np

from varcore.book.positions import Exposures
from varcore.market.series import Returns
from varcore.notices import Notice

_NOTICEABLE, _GRAVE = 0.08, 0.25
_STANDARD_ERRORS = 3


def lag_notices(returns: Returns, exposures: Exposures, horizon_days: int) -> tuple[Notice, ...]:
    """For a model whose days are independent of each other."""
    pnl = returns.values * np.array([exposures.get(symbol, 0.0) for symbol in returns.symbols])
    pnl -= pnl.mean(axis=0)
    total = pnl.sum(axis=1)
    # Each day's P&L times the day before's, less what each series does to itself.
    across = total[1:] * total[:-1] - np.einsum("ti,ti->t", pnl[1:], pnl[:-1])
    if len(across) < 100 or not (variance := float(total.var())):
        return ()
    lagged = float(across.mean())
    ratio = math.sqrt(max(1 + 2 * (1 - 1 / horizon_days) * lagged / variance, 0.01))
    certain = abs(lagged) > _STANDARD_ERRORS * across.std() / math.sqrt(len(across))
    if not certain or abs(ratio - 1) < _NOTICEABLE:
        return ()
    message = (
        f"Some of these series follow others a day late, as markets that close at different hours "
        f"do. This model takes each day apart from the last, so over {horizon_days} days the "
        f"book's volatility is about {ratio:.2f} times what it shows. The spec default keeps "
        f"such leads."
    )
    return (
        Notice("lagged_markets", message, "critical" if abs(ratio - 1) > _GRAVE else "warning"),
    )
