"""Judging forecasts against the P&L that followed them."""

from varcore.backtesting.days import Day, LevelForecast
from varcore.backtesting.evaluation import evaluate
from varcore.backtesting.report import Report

__all__ = ["Day", "LevelForecast", "Report", "evaluate"]
