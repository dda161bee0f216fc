"""Descriptive statistics of returns."""
