"""Made-up days for the backtesting tests."""

from datetime import date, timedelta

import numpy as np
from scipy import stats

from varcore.backtesting import Day, LevelForecast


def day_number(number):
    return date(2000, 1, 1) + timedelta(int(number))


def days_with(exceptions, n_days, confidence=0.99):
    """VaR is 1 and ES 1.5; the loss is 2 on the days numbered in `exceptions`, and else 0."""
    forecasts, exceptions = (LevelForecast(confidence, 1.0, 1.5),), set(exceptions)
    return [Day(day_number(i), -2.0 * (i in exceptions), forecasts) for i in range(n_days)]


def market(seed, n_days):
    """Normal P&L whose volatility wanders, and that volatility."""
    rng = np.random.default_rng(seed)
    volatility = np.exp(0.6 * np.sin(np.arange(n_days) / 25 + rng.uniform(0, 7)))
    return volatility * rng.standard_normal(n_days), volatility


def normal_days(pnl, volatility, confidences=(0.99,)):
    """The days of a model that forecasts a normal P&L with this volatility."""
    volatility = np.broadcast_to(volatility, pnl.shape)
    quantiles = {c: stats.norm.ppf(c) for c in confidences}
    units = [(c, z, stats.norm.pdf(z) / (1 - c)) for c, z in quantiles.items()]
    columns = zip(pnl, volatility, stats.norm.cdf(-pnl / volatility), strict=True)
    return [
        Day(
            day_number(i),
            outcome,
            tuple(LevelForecast(c, sigma * var, sigma * es) for c, var, es in units),
            probability=probability,
            variance=sigma**2,
        )
        for i, (outcome, sigma, probability) in enumerate(columns)
    ]
