"""The horizons that the service offers."""

from varcore import Spec

MAX_HORIZON = 1


def horizon_method(spec: Spec, width: int, horizon_days: int) -> str:
    return "The next day's distribution."


def horizon_draws(spec: Spec, width: int, horizon_days: int) -> int:
    return 0
