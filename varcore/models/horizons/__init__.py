"""Forecasts of the cumulative loss over several days."""

from varcore.models.horizons.methods import MAX_HORIZON, horizon_draws, horizon_method

__all__ = ["MAX_HORIZON", "horizon_draws", "horizon_method"]
