"""Symbols that differ only in case or the like, and so are probably meant as one."""

import unicodedata
from collections.abc import Iterable

from service.files.errors import shown
from varcore.notices import Notice, listed


def similar_symbols(new: Iterable[str], stored: Iterable[str] = ()) -> list[Notice]:
    seen = {_plain(symbol): symbol for symbol in stored}
    pairs = [
        f"{shown(first)} and {shown(symbol)}"
        for symbol in new
        if (first := seen.setdefault(_plain(symbol), symbol)) != symbol
    ]
    message = (
        f"Read as different symbols: {listed(pairs, limit=3)}. If they are the same, spell them "
        f"alike."
    )
    return [Notice("similar_symbols", message)] if pairs else []


def _plain(symbol: str) -> str:
    return unicodedata.normalize("NFKC", symbol).casefold().rstrip(".")
