"""Stress: the worst year for a book, and prices moved by hand."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from varcore.errors import InsufficientHistoryError, InvalidSpecError
from varcore.market.table import AlignedPrices
from varcore.numerics.arrays import FloatArray
from varcore.numerics.levels import tail_probability
from varcore.spec import Spec
from varcore.spec.copulas import CopulaDependence

TRADING_YEAR, CALENDAR_YEAR = 250, 365


def days_in_year(prices: AlignedPrices) -> int:
    """Returns in twelve months: more for a book that trades at weekends."""
    return CALENDAR_YEAR if np.is_busday(prices.dates).mean() < 0.8 else TRADING_YEAR


def worst_year(prices: AlignedPrices, pnl: FloatArray, confidence: float) -> tuple[int, int]:
    """The first and last price rows of the twelve months with the highest historical VaR.

    `pnl` is the book's on each day's moves. Many windows share a VaR. Of those it takes the highest
    ES, and of those the latest.
    """
    size = days_in_year(prices)
    if len(pnl) < size:
        raise InsufficientHistoryError(
            f"the worst twelve months need at least {size} returns, and there are "
            f"{len(pnl)}; add older prices, or give a period",
            found=len(pnl),
            needed=size,
        )
    rank = math.ceil(size * tail_probability(confidence))
    tails = np.sort(sliding_window_view(pnl, size), axis=1)[:, :rank]
    first = int(np.lexsort((-tails.sum(axis=1), -tails[:, -1]))[-1])
    return first, first + size


def check_static(spec: Spec) -> None:
    """A stressed VaR describes a whole period, which a model with a moving state does not."""
    if spec.members:
        raise InvalidSpecError(
            "the members of a combination keep their own windows, which a stress period must "
            "replace; ask for each member's stressed VaR instead"
        )
    dependence = spec.dependence
    constant = isinstance(dependence, CopulaDependence) and dependence.dynamics == "constant"
    if not (
        (constant or dependence.kind in ("historical", "sample", "portfolio"))
        and all(margin.volatility.kind == "constant" for margin in spec.all_margins)
        and all(margin.mean.kind != "arma" for margin in spec.all_margins)
    ):
        raise InvalidSpecError(
            f"{spec.preset or 'this spec'} weighs recent days most, so it would describe the "
            f"period's last days rather than its stress; use a spec with constant volatility, "
            f"such as hs or normal"
        )


def shocked(
    closes: Mapping[str, float], returns: Mapping[str, float], points: Mapping[str, float]
) -> dict[str, float]:
    """`returns` are fractions of the price's size, and `points` are in the price's own unit."""
    return {
        symbol: close + abs(close) * returns.get(symbol, 0.0) + points.get(symbol, 0.0)
        for symbol, close in closes.items()
    }
