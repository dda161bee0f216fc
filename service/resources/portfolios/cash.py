"""Cash in a book's own currency, which has a value but no risk and so needs no model."""

from sqlalchemy.orm import Session

from service.platform.errors import CurrencyError
from service.resources.portfolios.books import Book
from service.resources.prices.reading import versions_at


def base_cash(session: Session, book: Book, revision: int) -> str | None:
    """The symbol under which the book holds it. A series of that name takes precedence."""
    code = book.currency
    if code is None or code not in book.symbols:
        return None
    if any(head.symbol == code for head in versions_at(session, [code], revision)):
        return None
    if len(book.symbols) == 1:
        raise CurrencyError(
            f"the book holds only cash in {code}, so no series dates its VaR of 0; keep one "
            f'position in it with "value": 0'
        )
    return code
