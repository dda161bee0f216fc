"""The daily routine: models that refit themselves, and portfolios enrolled for forecasts."""
