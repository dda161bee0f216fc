"""Prices that have stopped moving since a model was estimated."""

import numpy as np

from varcore.fits import Estimates
from varcore.notices import Notice, listed
from varcore.prices import Returns

_HALTED_DAYS = 10


def halted_since_fit(estimates: Estimates, returns: Returns) -> tuple[Notice, ...]:
    """Estimation guards against a halt, but a filter lets the volatility fade towards zero."""
    if len(returns) <= estimates.observations:
        return ()
    still = ~returns.values[-_HALTED_DAYS:].any(axis=0) & returns.values.any(axis=0)
    if not (halted := [returns.symbols[column] for column in np.flatnonzero(still)]):
        return ()
    message = (
        f"The price of {listed(halted)} has not moved for {_HALTED_DAYS} days or more, so the "
        f"forecast may understate its risk."
    )
    return (Notice("flat_prices", message),)
