"""The three readers. Their stages are imported on first use, because pyarrow is slow to load."""

from collections.abc import Callable

from service.files.options import Limits, PnlOptions, PositionOptions, PriceOptions, Stored
from service.files.results import PnlFile, PositionFile, PriceFile

_DEFAULT_LIMITS, _NOTHING_STORED = Limits(), Stored()


def read_prices(
    content: bytes,
    options: PriceOptions,
    limits: Limits = _DEFAULT_LIMITS,
    *,
    absolute: Callable[[str], bool] = lambda _: False,
) -> PriceFile:
    """The closes in a file, or its returns where `options` declares them.

    `absolute` says which symbols move in absolute changes, and so may close at or below zero.
    """
    import pyarrow

    from service.files import feed, prices

    try:
        file = feed.read(content, options, limits, absolute)
        return file or prices.read(content, options, limits, absolute)
    finally:
        # Its pool would otherwise keep what the largest file ever needed.
        pyarrow.default_memory_pool().release_unused()


def read_pnl(content: bytes, options: PnlOptions, limits: Limits = _DEFAULT_LIMITS) -> PnlFile:
    """The daily P&L in a file."""
    from service.files import pnl

    return pnl.read(content, options, limits)


def read_positions(
    content: bytes,
    options: PositionOptions,
    limits: Limits = _DEFAULT_LIMITS,
    stored: Stored = _NOTHING_STORED,
) -> PositionFile:
    """The positions in a file, in its order."""
    from service.files.positions import reader

    return reader.read(content, options, limits, stored)
