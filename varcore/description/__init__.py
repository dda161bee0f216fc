"""Descriptive statistics of returns."""

from varcore.description.summary import Description, describe

__all__ = ["Description", "describe"]
