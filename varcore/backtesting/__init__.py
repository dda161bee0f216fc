"""Judging forecasts against the P&L that followed them."""

from varcore.backtesting.comparison import Comparison, compare
from varcore.backtesting.days import Day, LevelForecast, Period
from varcore.backtesting.evaluation import evaluate
from varcore.backtesting.report import Report
from varcore.backtesting.run import backtest
from varcore.backtesting.walk import BacktestDay

__all__ = [
    "BacktestDay",
    "Comparison",
    "Day",
    "LevelForecast",
    "Period",
    "Report",
    "backtest",
    "compare",
    "evaluate",
]
