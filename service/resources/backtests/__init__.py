"""Historical backtests as jobs, and reports on forecasts made elsewhere."""
