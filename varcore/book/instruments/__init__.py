"""Options, bonds, swaps and forwards: their terms, and their values under scenarios."""

from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Bond, FxForward, Option, Swap
from varcore.book.instruments.pricing import price
from varcore.market.curves import CurveDefinition, ImpliedVolatility

__all__ = [
    "Bond",
    "CurveDefinition",
    "Definitions",
    "FxForward",
    "ImpliedVolatility",
    "Option",
    "Swap",
    "price",
]
