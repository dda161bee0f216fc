"""Stored portfolios, whose positions are kept by date."""
