"""Read a position file that a test writes, and put the result in a few words."""

from collections import Counter

from service.files import Limits, PositionOptions, Stored, read_positions


def read(text, currency=None, series=(), curves=None, instruments=None, **options):
    stored = Stored(currency, dict.fromkeys(series), curves or {}, instruments or {})
    content = text if isinstance(text, bytes) else text.encode()
    return read_positions(content, PositionOptions(**options), Limits(), stored)


def sizes(file):
    """By symbol, netted. A quantity counts with its multiplier."""
    netted = Counter()
    for one in file.positions:
        size = next(size for size in (one.quantity, one.value, one.weight) if size is not None)
        netted[one.symbol] += size * (one.multiplier or 1)
    return {symbol: round(size, 8) for symbol, size in netted.items()}


def warnings(file):
    """The messages above `info`, by code."""
    return {one.code: one.message for one in file.notices if one.severity != "info"}
