"""Where an option's volatility comes from, and what moves it.

The constants for an underlying without nodes are round figures from regressions on the
three-month volatilities of six American stocks; docs/validation.md tests them.
"""

import math
import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from varcore.book.instruments.market import Market
from varcore.market.curves import check_volatility, quoted_nodes
from varcore.market.tenors import DAYS_A_YEAR, UNITS
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray

TRADING_DAYS = 252
# For a return of z daily standard deviations, a three-month volatility's log changes by
# SLOPE z + CURVATURE sqrt(1 + z^2), less that term's usual size, plus noise.
_SLOPE, _CURVATURE, _NOISE = -0.026, 0.014, 0.035
# With no slope, the noise makes up for it.
_NOISE_ALONE = 0.043
_FITTED_DAYS, _SHORTEST_DAYS = 91, 21
# Beyond the nodes by this ratio of tenors, the changes are off by a quarter or more.
_REACH = 1.6
_RECENT_DAYS, _LONG_DAYS, FEWEST_RETURNS = 60, 500, 20

_CURE = 'Set its "implied_volatility" with PATCH /v1/series/{{symbol}}'
_BY_PROXY = Notice(
    "volatility_from_proxy",
    "The underlying of {names} has no implied volatility of its own, so the changes are those of "
    f"its proxy. They miss the underlying's own events, such as earnings. {_CURE}.",
    "info",
)
_BY_RETURNS = Notice(
    "volatility_from_returns",
    "The underlying of {names} has no implied volatility, so the changes are derived from its "
    f"returns, as is typical of a large stock. {_CURE}, or a proxy that has one.",
    "warning",
)
_REALISED = Notice(
    "volatility_estimated",
    'Neither a "price" nor a "volatility" is known for {names}, so the underlying\'s realised '
    "volatility stands in. It is typically a tenth away from the implied one, and so is the value.",
    "warning",
)
_TOO_LONG = Notice(
    "volatility_tenor",
    "The volatility nodes end well before the expiry of {names}. Short volatilities move more, so "
    'the volatility risk is overstated. Add a longer node, or set "volatility_beta" to about the '
    "square root of the node's tenor over the option's.",
    "warning",
)
_TOO_SHORT = Notice(
    "volatility_tenor",
    "The volatility nodes begin well after the expiry of {names}. Short volatilities move more, so "
    'the volatility risk is understated. Add a shorter node, or raise "volatility_beta".',
    "warning",
)


@dataclass(frozen=True)
class Nodes:
    """The one or two nodes around a tenor, with their shares in its variance."""

    symbols: tuple[str, str]
    shares: tuple[float, float]
    level: float
    beyond: Notice | None

    def log_level(self, market: Market) -> float:
        """Up to a constant. Its changes are those of the tenor's log volatility."""
        pairs = zip(self.symbols, self.shares, strict=True)
        return sum(share * math.log(market.level(symbol)) for symbol, share in pairs)


@dataclass(frozen=True)
class Derived:
    """The weights of a change in log volatility that no node gives."""

    slope: float
    curvature: float
    noise: float


def nodes_around(market: Market, underlying: str, days: int) -> Nodes | None:
    """Variance is linear in time between nodes, and volatility is flat beyond them."""
    if (source := market.definitions.volatility_source(underlying)) is None:
        return None
    definition = market.definitions.volatilities[source]
    symbols, tenors = quoted_nodes(definition.nodes, market.levels, market.as_of)
    if not symbols:
        return None
    within = min(max(days, tenors[0]), tenors[-1])
    after = int(tenors.searchsorted(within))
    before = after if tenors[after] == within else after - 1
    share = (within - tenors[before]) / (tenors[after] - tenors[before]) if before < after else 1.0
    variances = []
    for node, weight in ((before, 1 - share), (after, share)):
        check_volatility(symbols[node], level := market.level(symbols[node]), definition.unit)
        variances.append(float(weight * tenors[node] / within) * level**2)
    total = sum(variances)
    beyond = _TOO_LONG if days > _REACH * within else _TOO_SHORT if _REACH * days < within else None
    shares = variances[0] / total, variances[1] / total
    level = math.sqrt(total) * UNITS[definition.unit]
    return Nodes((symbols[before], symbols[after]), shares, level, beyond)


def derived_changes(market: Market, underlying: str, days: int, beta: float) -> Derived:
    scale = beta * math.sqrt(_FITTED_DAYS / max(days, _SHORTEST_DAYS))
    # Which way an exchange rate falls depends only on how it is quoted.
    if underlying in market.definitions.pairs:
        return Derived(0.0, scale * _CURVATURE, scale * _NOISE_ALONE)
    return Derived(scale * _SLOPE, scale * _CURVATURE, scale * _NOISE)


def usual_move(elapsed: int) -> float:
    """About the mean of sqrt(1 + z^2) over so many calendar days."""
    return math.sqrt(1 + elapsed * TRADING_DAYS / DAYS_A_YEAR)


def noise_factor(underlying: str) -> str:
    """A key among the levels. It holds a control character, which no symbol can."""
    return f"{underlying}\tvolatility"


def draw_noise(factor: str, count: int, horizon_days: int, seed: int) -> FloatArray:
    """Shuffled quantiles of a Student t. Over more days it is wider and has thinner tails."""
    rng = np.random.default_rng([seed, zlib.crc32(factor.encode())])
    return np.asarray(rng.permutation(_quantiles(count, horizon_days)) * math.sqrt(horizon_days))


@lru_cache(maxsize=4)
def _quantiles(count: int, horizon_days: int) -> FloatArray:
    dof = 3.0 + horizon_days
    return np.asarray(stdtrit(dof, (np.arange(count) + 0.5) / count) * math.sqrt(1 - 2 / dof))


def realised_volatility(market: Market, underlying: str) -> float:
    """The mean of the variances of the last three months and the last two years; 0 if unknown."""
    variance = 0.0
    if (series := market.history.get(underlying)) is not None:
        known = slice(series.dates.searchsorted(np.datetime64(market.as_of), side="right"))
        closes, dates = (one[known][-_LONG_DAYS - 1 :] for one in (series.adjusted, series.dates))
        if len(closes) > FEWEST_RETURNS and closes.min() > 0:
            squares, days = np.diff(np.log(closes)) ** 2, np.diff(dates).astype(float)
            recent = squares[-_RECENT_DAYS:].sum() / days[-_RECENT_DAYS:].sum()
            variance = DAYS_A_YEAR * (recent + squares.sum() / days.sum()) / 2
    return math.sqrt(variance)


def volatility_notices(
    market: Market, underlying: str, nodes: Nodes | None, beta: float, *, estimated: bool
) -> list[Notice]:
    notices = [_REALISED] if estimated else []
    if beta == 0:
        return notices
    if nodes is None:
        return [*notices, _BY_RETURNS]
    if underlying not in market.definitions.volatilities:
        notices.append(_BY_PROXY)
    # A beta of its own is taken to allow for the tenor.
    return [*notices, nodes.beyond] if nodes.beyond and beta == 1 else notices
