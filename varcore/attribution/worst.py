"""The scenarios in which a book loses most."""

from dataclasses import dataclass

import numpy as np

from varcore.attribution.contributions import columns_of
from varcore.attribution.portfolio import BookSensitivity
from varcore.book.positions import Exposures
from varcore.dependence.hull_white import RescaledHistory
from varcore.errors import InvalidInputError
from varcore.models.combination import CombinedForecast
from varcore.models.portfolio_level import BookForecast
from varcore.risk.forecasts import Forecast, Scenarios
from varcore.risk.losses import ScenarioLosses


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
    if isinstance(forecast, CombinedForecast):
        raise InvalidInputError(
            "a combination averages its members' quantiles, so it has no scenarios of its own; "
            "ask one of its members for them"
        )
    columns, book = columns_of(forecast, exposures), None
    if isinstance(forecast, BookForecast):
        book = BookSensitivity(forecast, exposures, columns)
    losses = book.losses if book else forecast.losses(exposures)
    if not isinstance(losses, ScenarioLosses):
        raise InvalidInputError(
            "this model's VaR is a closed form, so it has no scenarios to list; use a model that "
            "replays or simulates them, such as fhs, hs or normal-mc"
        )
    n = len(losses.losses)
    rows = np.argsort(losses.losses, kind="stable")[::-1][:count]
    if book:
        gains = book.gains(rows)
    elif isinstance(forecast, RescaledHistory):
        gains = forecast.gains(exposures)[rows[:, None], columns]
    else:
        assert isinstance(forecast, Scenarios)
        gains = forecast.gains[rows[:, None], columns]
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
