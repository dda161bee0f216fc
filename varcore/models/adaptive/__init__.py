"""Filtered historical simulation in two stages, with fixed constants and no optimiser."""
