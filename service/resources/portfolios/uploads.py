"""A portfolio's positions from a file."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.files import Limits, Stored, Understood, read_positions
from service.platform.context import Context
from service.platform.errors import RequestError, UnknownSymbolError
from service.platform.settings import variable
from service.platform.web.fields import notice_answers
from service.resources.instruments.store import definitions_at
from service.resources.portfolios.books import Book
from service.resources.portfolios.schemas import PortfolioQuery, StoredPortfolioAnswer
from service.resources.portfolios.store import newest_version
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision
from service.resources.prices.tables import Series
from varcore.notices import Notice

_ABOUT_SYMBOLS = ("symbols_replaced", "curve_missing", "options_as_linear")


@dataclass(frozen=True)
class BookUpload:
    book: Book
    effective: date | None
    understood: Understood
    notices: tuple[Notice, ...]
    unrated_cash: frozenset[str]

    def explained(self, error: UnknownSymbolError) -> UnknownSymbolError:
        """With what the reader knows of why a symbol is not the one in the file."""
        causes = [one.message for one in self.notices if one.code in _ABOUT_SYMBOLS]
        return UnknownSymbolError(" ".join([f"{error}.", *causes])) if causes else error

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
    with context.transaction() as session:
        series = session.execute(select(Series.symbol, Series.currency, Series.pair)).all()
        currency = query.currency or _currency_of(session, name)
        defined = definitions_at(session, context.cache, latest_revision(session))
    stored = Stored(
        currency,
        {row.symbol: row.currency for row in series},
        {name: curve.currency for name, curve in defined.curves.items()},
        {symbol: terms.kind for symbol, terms in defined.instruments.items()},
    )
    file = read_positions(content, query, Limits(max_bytes=settings.max_body_bytes), stored)
    if len(file.positions) > settings.max_positions:
        raise RequestError(
            f"a portfolio holds at most {settings.max_positions} positions; net them, or "
            f"raise {variable('max_positions')}"
        )
    book = Book(tuple(file.positions), query.portfolio_value, query.currency or file.currency)
    quoted = {code for row in series if row.pair for code in row.pair.split("/")}
    unrated = (
        file.cash - quoted - {book.currency} - stored.series.keys() if book.currency else set()
    )
    notices = file.notices + tuple(
        Notice(
            "rate_missing",
            f"The book holds cash in {code}, and has no VaR until a rate converts it to "
            f"{book.currency}. Upload one, and mark it with PATCH /v1/series/{{symbol}} and "
            f'{{"pair": "{code}/{book.currency}"}}.',
        )
        for code in sorted(unrated)
    )
    return BookUpload(book, query.effective, file.understood, notices, frozenset(unrated))


def _currency_of(session: Session, name: str) -> str | None:
    portfolio = session.scalar(select(Portfolio).filter_by(name=name))
    return newest_version(session, portfolio).currency if portfolio else None
