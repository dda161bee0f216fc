"""The symbols of options listed in the United States, such as `SPY   240621C00500000`."""

import datetime
import re
from functools import lru_cache

from varcore.book.instruments.definitions import Instrument, Option
from varcore.errors import InvalidInputError

OCC_MULTIPLIER = 100.0

# The last fifteen characters have fixed places, so a root may hold digits.
_SYMBOL = re.compile(r"([A-Z0-9.]{1,6}) {0,5}([0-9]{2})([0-9]{2})([0-9]{2})([CP])([0-9]{8})")
# Roots with European exercise, and the index that each is on.
_INDEX_ROOTS = {
    "SPX": "SPX",
    "SPXW": "SPX",
    "XSP": "XSP",
    "NDX": "NDX",
    "NDXP": "NDX",
    "XND": "XND",
    "RUT": "RUT",
    "RUTW": "RUT",
    "MRUT": "MRUT",
    "DJX": "DJX",
    "XEO": "OEX",
}
_GIVE_TERMS = 'give the position its "instrument" and its "multiplier"'


def is_occ(symbol: str) -> bool:
    """Whether it has the form of an OCC symbol, padded or compact."""
    return _SYMBOL.fullmatch(symbol) is not None


def is_read_from(symbol: str, instrument: Instrument) -> bool:
    """Whether `instrument` has no terms but those that the symbol gives."""
    try:
        read = parse_occ(symbol)
    except InvalidInputError:
        return False
    return read is not None and vars(read) == vars(instrument) | {"terms_on": None}


@lru_cache(maxsize=20_000)
def parse_occ(symbol: str) -> Option | None:
    """The option that `symbol` stands for, or None if it has another form.

    It is American unless its root is that of an index with European options. A contract is on
    `OCC_MULTIPLIER` units.
    """
    if not (found := _SYMBOL.fullmatch(symbol)):
        return None
    root, year, month, day, right, thousandths = found.groups()
    if root[-1].isdigit():
        raise InvalidInputError(
            f"{symbol} has the adjusted root {root}, so a contract may not be on 100 shares; "
            f"{_GIVE_TERMS}"
        )
    if root in ("VIX", "VIXW"):
        raise InvalidInputError(
            f"{symbol} follows the VIX future of its expiry, not the index; {_GIVE_TERMS}, with "
            f'that future as the underlying and "on_future": true'
        )
    try:
        expiry = datetime.date(2000 + int(year), int(month), int(day))
    except ValueError:
        raise InvalidInputError(
            f"{symbol} has the expiry {year}{month}{day}, which is not a date written as YYMMDD"
        ) from None
    if not int(thousandths):
        raise InvalidInputError(f"{symbol} has a strike of zero; check its last eight digits")
    return Option(
        underlying=_INDEX_ROOTS.get(root, root),
        right="call" if right == "C" else "put",
        strike=int(thousandths) / 1000,
        expiry=expiry,
        exercise="european" if root in _INDEX_ROOTS else "american",
    )
