"""The scenarios in which a book loses most."""

from dataclasses import dataclass

import numpy as np

from varcore.book.positions import Exposures
from varcore.errors import InvalidInputError
from varcore.risk.forecasts import Forecast


@dataclass(frozen=True)
class Scenario:
    """`pnl_by_symbol` adds up to minus `loss`.

    `days_ago` is 0 for the replay of the latest return, and None for a simulated scenario.
    """

    loss: float
    probability: float
    days_ago: int | None
    pnl_by_symbol: dict[str, float]


def worst_scenarios(forecast: Forecast, exposures: Exposures, count: int) -> list[Scenario]:
    """The `count` largest losses, or all if there are fewer: worst first, then latest first."""
    if count < 1:
        raise InvalidInputError(f"ask for at least one scenario, not {count}")
    losses, gains_in = forecast.scenarios(exposures)
    n = len(losses.losses)
    rows = np.argsort(losses.losses, kind="stable")[::-1][:count]
    gains = gains_in(rows)
    pnl = gains * np.array(list(exposures.values()), dtype=float) + 0.0  # not -0.0
    return [
        Scenario(
            loss=float(losses.losses[row]) + 0.0,
            probability=1 / n if losses.probabilities is None else float(losses.probabilities[row]),
            days_ago=None if losses.simulated else n - 1 - row,
            pnl_by_symbol=dict(zip(exposures, own, strict=True)),
        )
        for row, own in zip(rows.tolist(), pnl.tolist(), strict=True)
    ]
