"""Which notices about series apply to a book that has them only as risk factors."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from service.resources.portfolios.books import Book
from varcore.notices import Notice, listed


def relevant(book: Book, notices: Iterable[Notice]) -> Iterator[Notice]:
    """Without those that take a risk factor of its instruments for a holding."""
    if not book.instruments:
        yield from notices
        return
    pairs = book.definitions.pairs
    for one in notices:
        if one.code == "currency_assumed":  # Only an underlying's price is converted.
            options = (own for own in book.instruments.values() if own.kind == "option")
            priced = book.symbols | {own.underlying for own in options}
            if unknown := [symbol for symbol in one.symbols if symbol in priced]:
                message = one.message.replace(listed(one.symbols), listed(unknown))
                yield replace(one, message=message, symbols=tuple(unknown))
        elif one.code == "base_currency_cash":
            if not book.symbols.isdisjoint(pairs):
                yield one
        elif one.code != "constant_variance" or not all(
            pairs.get(symbol, "").startswith(f"{book.currency}/") for symbol in one.symbols or [""]
        ):  # The price of the base currency is constant, whatever its exchange rate does.
            yield one
