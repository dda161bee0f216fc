"""Realised P&L, its pairing with forecasts, and the running backtest."""
