"""A stored portfolio's amounts are bare numbers, which another currency would misread."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import ConflictError, CurrencyError, RequestError
from service.resources.portfolios.books import Book
from service.resources.portfolios.factors import resolved
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision, quote
from varcore.notices import Notice

_MIXED = "several currencies"


@dataclass(frozen=True)
class Records:
    """Whether a portfolio has official forecasts or P&L, and the last forecast's currency."""

    exist: bool
    currency: str | None


# The resources that keep those records are above this one, so the application supplies it.
FindRecords = Callable[[Session, Portfolio], Records]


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
    session: Session, cache: Cache, portfolio: Portfolio, old: Book, new: Book, records: FindRecords
) -> None:
    if (wanted := _own_currency(session, cache, new)) is None:
        return
    recorded = records(session, portfolio)
    settled = recorded.currency or _own_currency(session, cache, old)
    if settled not in (None, _MIXED, wanted) and (recorded.exist or portfolio.limits):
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
        book = resolved(session, cache, book, revision := latest_revision(session))
        return quote(session, cache, book.factors, book.currency, revision).currency
    except CurrencyError:
        return _MIXED
    except RequestError:  # Cash whose rate has been retired.
        return None
