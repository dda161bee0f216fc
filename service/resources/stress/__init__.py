"""Stressed VaR, historical episodes and hand-set shocks."""
