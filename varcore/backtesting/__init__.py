"""Judging forecasts against the P&L that followed them."""

from varcore.backtesting.comparison import Comparison, compare
from varcore.backtesting.days import Day, LevelForecast
from varcore.backtesting.evaluation import evaluate
from varcore.backtesting.planning import Plan, plan
from varcore.backtesting.report import Report
from varcore.backtesting.walk import BacktestDay, run_chunk

__all__ = [
    "BacktestDay",
    "Comparison",
    "Day",
    "LevelForecast",
    "Plan",
    "Report",
    "compare",
    "evaluate",
    "plan",
    "run_chunk",
]
