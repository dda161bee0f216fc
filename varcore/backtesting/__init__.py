"""Judging forecasts against the P&L that followed them."""

from varcore.backtesting.days import Day, LevelForecast
from varcore.backtesting.evaluation import evaluate
from varcore.backtesting.planning import Plan, plan
from varcore.backtesting.report import Report
from varcore.backtesting.walk import BacktestDay, run_chunk

__all__ = ["BacktestDay", "Day", "LevelForecast", "Plan", "Report", "evaluate", "plan", "run_chunk"]
