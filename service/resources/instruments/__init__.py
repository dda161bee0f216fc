"""Curves, and instruments that positions hold by symbol."""
