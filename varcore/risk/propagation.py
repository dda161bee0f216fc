"""What a shock to a few series implies for the others."""

from collections.abc import Mapping

import numpy as np

from varcore.errors import InsufficientHistoryError
from varcore.market.series import Returns

WINDOW = 750

# Markets close at different hours, so moves are compared over a week.
_SPAN = 5
_LEAST_RETURNS = 60
# Of the shocked series' correlations. Twins that are shocked apart would otherwise move the rest
# without bound.
_LEAST_EIGENVALUE = 0.02


def expected_moves(returns: Returns, shocked: Mapping[str, float]) -> dict[str, float]:
    """The move of each other series, by regression on those `shocked`, with no constant.

    Moves are as in `returns`: log returns, or changes in price.
    """
    if len(returns) < _LEAST_RETURNS:
        raise InsufficientHistoryError(
            f"propagating a shock needs at least {_LEAST_RETURNS} returns, and there are "
            f"{len(returns)}; add older prices, or shock each series yourself",
            found=len(returns),
            needed=_LEAST_RETURNS,
        )
    paths = np.cumsum(returns.last(WINDOW).values, axis=0)
    weeks = paths[_SPAN:] - paths[:-_SPAN]
    weeks -= weeks.mean(axis=0)
    causes = weeks[:, [returns.symbols.index(symbol) for symbol in shocked]]
    sizes = np.linalg.norm(causes, axis=0)
    sizes[sizes == 0] = np.inf  # A series that has never moved implies nothing.
    causes, shock = causes / sizes, np.array(list(shocked.values())) / sizes
    eigenvalues, axes = np.linalg.eigh(causes.T @ causes)
    solved = axes @ (axes.T @ shock / np.maximum(eigenvalues, _LEAST_EIGENVALUE))
    moves = zip(returns.symbols, (causes @ solved @ weeks).tolist(), strict=True)
    return {symbol: move for symbol, move in moves if symbol not in shocked}
