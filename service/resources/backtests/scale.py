"""Whether P&L and forecasts that come from outside are in the same units."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from varcore.backtesting import Day
from varcore.backtesting.report import ReportWarning

# No model is this far off, but thousands, percent and balances are.
_FACTOR = 8
_FEWEST_DAYS = 3


def scale_warnings(days: Sequence[Day]) -> list[ReportWarning]:
    """Compares each day's P&L with the median move of a normal distribution with its VaR."""
    normal = NormalDist()
    ratios = [
        abs(day.pnl) / level.var * normal.inv_cdf(level.confidence) / normal.inv_cdf(0.75)
        for day in days
        for level in day.forecasts[:1]
        if day.pnl and level.var > 0 and level.confidence >= 0.8
    ]
    if len(ratios) < _FEWEST_DAYS:
        return []
    # A book that seldom moves much, such as one of options sold, has a small median rightly.
    middle, high = np.quantile(ratios, [0.5, 0.95], method="nearest")
    if middle < _FACTOR and (middle > 1 / _FACTOR or high > 3 / _FACTOR):
        return []
    message = (
        f"Over {len(ratios)} days the P&L is typically {middle:.3g} times the size that the VaR "
        f"implies. Check that both are in the same units, and that the P&L is one day's change "
        f"and not a balance."
    )
    return [ReportWarning(code="pnl_scale", message=message)]
