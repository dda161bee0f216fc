"""Which notices about series apply to a book that has them only as risk factors."""

from collections.abc import Iterable, Iterator, Sequence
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
            yield from _about(one, [symbol for symbol in one.symbols if symbol in priced])
        elif one.code == "base_currency_cash":
            if not book.symbols.isdisjoint(pairs):
                yield one
        elif one.code == "constant_variance" and one.symbols:
            # The price of the base currency is constant, whatever its exchange rate does.
            base = f"{book.currency}/"
            yield from _about(
                one, [s for s in one.symbols if not pairs.get(s, "").startswith(base)]
            )
        else:
            yield one


def _about(notice: Notice, symbols: Sequence[str]) -> Iterator[Notice]:
    """It for these of its symbols alone, if there are any."""
    if symbols:
        message = notice.message.replace(listed(notice.symbols), listed(symbols))
        yield replace(notice, message=message, symbols=tuple(symbols))
