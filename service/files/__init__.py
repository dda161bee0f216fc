"""One reader for price, P&L and position files as vendors export and spreadsheets save them.

    bytes -sources-> grid of text -table-> header and body -roles-> columns -dates, numbers-> values

Where a file can be read in two ways, the reader stops and names the option that settles it.
"""

from service.files.errors import FileError, FileTooLargeError, check_symbol
from service.files.faults import is_ordinary_day, merge_faults, price_faults
from service.files.lookalikes import similar_symbols
from service.files.options import Limits, PnlOptions, PositionOptions, PriceOptions, Stored
from service.files.readers import read_pnl, read_positions, read_prices
from service.files.results import PnlFile, PnlRow, PositionFile, PriceFile, ReturnSeries, Understood
from service.files.returns import prices_from_returns
from service.files.vocabulary import CURRENCY_CODES

__all__ = [
    "CURRENCY_CODES",
    "FileError",
    "FileTooLargeError",
    "Limits",
    "PnlFile",
    "PnlOptions",
    "PnlRow",
    "PositionFile",
    "PositionOptions",
    "PriceFile",
    "PriceOptions",
    "ReturnSeries",
    "Stored",
    "Understood",
    "check_symbol",
    "is_ordinary_day",
    "merge_faults",
    "price_faults",
    "prices_from_returns",
    "read_pnl",
    "read_positions",
    "read_prices",
    "similar_symbols",
]
