"""Options, bonds, swaps and forwards: their terms, and their values under scenarios."""
