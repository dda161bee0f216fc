"""A portfolio's limits as they now stand, against the latest figures that are stored."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from service.platform.database.base import Documents
from service.resources.portfolios.limits import bounds
from service.resources.portfolios.tables import LimitCheck
from service.resources.var.schemas import LimitState
from service.resources.var.tables import StoredForecast

# A model's label, a measure, a confidence and a horizon.
_Subject = tuple[str, str, float, int]


def limit_states(
    limits: Documents,
    forecasts: Sequence[StoredForecast],
    checks: Sequence[LimitCheck],
    nav: float | None,
) -> list[LimitState]:
    """Under several models, a limit has the state that is worst for it.

    `forecasts` are of the latest day, oldest first. A check of an earlier day no longer counts.
    """
    dates = [one.as_of for one in forecasts] or [one.as_of for one in checks]
    day = max(dates, default=date.min)
    # A later entry replaces an earlier one.
    values = {key: (value, day) for one in forecasts for key, value in _figures(one, nav)}
    for check in checks:
        if check.as_of >= day:
            values |= {_subject(check.label, u): (u["value"], check.as_of) for u in check.uses}
    for one in forecasts:
        if one.answer.get("nav") != nav:  # A check may be from before the NAV was corrected.
            shares = (pair for pair in _figures(one, nav) if pair[0][1].endswith("_fraction"))
            values |= {key: (value, day) for key, value in shares}

    def state(bound: dict[str, Any]) -> LimitState:
        own = [(*found, key[0]) for key, found in values.items() if key == _subject(key[0], bound)]
        if not own:
            return LimitState(**bound)
        (value, as_of, label), limit = max(own), bound["limit"]
        return LimitState(
            **bound,
            value=value,
            use=value / limit,
            breached=value > limit,
            label=label,
            as_of=as_of,
        )

    return sorted(map(state, bounds(limits)), key=lambda one: (one.use is None, -(one.use or 0)))


def _subject(label: str, use: dict[str, Any]) -> _Subject:
    return label, use["measure"], use["confidence"], use.get("horizon_days") or 1


def _figures(forecast: StoredForecast, nav: float | None) -> Iterator[tuple[_Subject, float]]:
    """Those that it was checked on, and those that serve a limit set since."""
    for use in forecast.answer["limits"]:
        yield _subject(forecast.label, use), use["value"]
    for level in forecast.levels:
        for measure in ("var", "es"):
            yield (forecast.label, measure, level["confidence"], 1), level[measure]
            if nav:
                share = level[measure] / nav
                yield (forecast.label, f"{measure}_fraction", level["confidence"], 1), share
