"""What a fitted model believed on each day, and how well its residuals fit."""

from varcore.diagnostics.history import Diagnostics, diagnose

__all__ = ["Diagnostics", "diagnose"]
