"""A portfolio's positions from a file."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

from service.files import Limits, Understood, read_positions
from service.platform.context import Context
from service.platform.errors import RequestError, UnknownSymbolError
from service.platform.settings import variable
from service.platform.web.fields import notice_answers
from service.resources.portfolios.books import Book
from service.resources.portfolios.schemas import PortfolioQuery, StoredPortfolioAnswer
from varcore.notices import Notice


@dataclass(frozen=True)
class BookUpload:
    book: Book
    effective: date | None
    understood: Understood
    notices: tuple[Notice, ...]

    def preview(self, name: str, error: UnknownSymbolError) -> StoredPortfolioAnswer:
        """The answer to a dry run whose symbols have no prices yet."""
        unpriced = Notice("unknown_symbols", f"This file cannot be stored yet: {error}.")
        return StoredPortfolioAnswer(
            name=name,
            limits=[],
            retired=False,
            effective=self.effective,
            created_at=datetime.now(UTC),
            **self.book.to_dict(),
            warnings=notice_answers([*self.notices, unpriced]),
            understood=self.understood,
            dry_run=True,
        )


def read_book(context: Context, name: str, content: bytes, query: PortfolioQuery) -> BookUpload:
    settings = context.settings
    file = read_positions(content, query, Limits(max_bytes=settings.max_body_bytes))
    if len(file.positions) > settings.max_positions:
        raise RequestError(
            f"a portfolio holds at most {settings.max_positions} positions; net them, or "
            f"raise {variable('max_positions')}"
        )
    book = Book(tuple(file.positions), query.portfolio_value, query.currency)
    return BookUpload(book, query.effective, file.understood, file.notices)
