"""Judging forecasts against the P&L that followed them."""

from varcore.backtesting.comparison import Comparison, compare
from varcore.backtesting.days import Day, LevelForecast
from varcore.backtesting.evaluation import evaluate
from varcore.backtesting.report import Report
from varcore.backtesting.walk import BacktestDay
from varcore.backtesting.whole import backtest

__all__ = [
    "BacktestDay",
    "Comparison",
    "Day",
    "LevelForecast",
    "Report",
    "backtest",
    "compare",
    "evaluate",
]
