"""Descriptive statistics of returns."""

from varcore.description.summary import MAX_SERIES, Description, describe

__all__ = ["MAX_SERIES", "Description", "describe"]
