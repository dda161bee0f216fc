"""A stored portfolio's amounts are bare numbers, which another currency would misread."""

from dataclasses import replace

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from service.cache import Cache
from service.errors import ConflictError, CurrencyError, RequestError
from service.pnl.tables import PnlEntry
from service.portfolios.books import Book
from service.portfolios.tables import Portfolio
from service.prices.quotes import latest_revision, quote
from service.var.tables import StoredForecast
from varcore.notices import Notice

_MIXED = "several currencies"


def in_currency(stored: Book, currency: str | None) -> Book:
    if currency in (None, stored.currency):
        return stored
    if stored.currency and _has_amounts(stored):
        raise CurrencyError(
            f"the portfolio's values and weights are in {stored.currency}, and would be misread "
            f'in {currency}; leave "currency" out, or post the positions in {currency}'
        )
    return replace(stored, currency=currency)


def currency_notices(stored: Book, currency: str | None) -> tuple[Notice, ...]:
    """What `in_currency` assumes of a book stored without a currency."""
    if currency is None or stored.currency or not _has_amounts(stored):
        return ()
    message = (
        f"The portfolio is stored without a currency, so its values and weights are read as "
        f"amounts of {currency}; they are not converted."
    )
    return (Notice("currency_assumed", message),)


def check_currency_can_change(
    session: Session, cache: Cache, portfolio: Portfolio, old: Book, new: Book
) -> None:
    if (wanted := _own_currency(session, cache, new)) is None:
        return
    official = select(StoredForecast.answer).filter_by(portfolio_id=portfolio.id, official=True)
    answer = session.scalar(official.order_by(StoredForecast.as_of.desc()).limit(1))
    has_pnl = session.scalar(select(exists().where(PnlEntry.portfolio_id == portfolio.id)))
    settled = (answer and answer["currency"]) or _own_currency(session, cache, old)
    if settled not in (None, _MIXED, wanted) and (answer or has_pnl or portfolio.limits):
        raise ConflictError(
            f"portfolio {portfolio.name!r} has limits, forecasts or P&L in {settled}, which would "
            f'be misread in {wanted}; send "currency": "{settled}", or store the book under '
            f"another name"
        )


def _has_amounts(book: Book) -> bool:
    """Whether it has values or weights; quantities are the same in any currency."""
    return any(one.quantity is None for one in book.positions)


def _own_currency(session: Session, cache: Cache, book: Book) -> str | None:
    """A book stored without a currency is in that of its series, if they share one."""
    if book.currency:
        return book.currency
    try:
        return quote(session, cache, book.symbols, None, latest_revision(session)).currency
    except CurrencyError:
        return _MIXED
    except RequestError:  # Cash whose rate has been retired.
        return None
