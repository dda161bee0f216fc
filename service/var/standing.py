"""Whether an answer is a stored portfolio's own, and so counts against its limits and its P&L."""

from contextlib import suppress
from dataclasses import dataclass, replace

from sqlalchemy.orm import Session

from service.cache import Cache
from service.errors import CurrencyError
from service.portfolios.store import Holding, book_of
from service.prices.quotes import quote
from service.var.limits import any_breached, limit_use
from service.var.measuring import Measured
from service.var.questions import Question
from service.var.schemas import LimitUse
from varcore.notices import Notice


@dataclass(frozen=True)
class Standing:
    official: bool = False
    limits: tuple[LimitUse, ...] = ()
    limit_breached: bool | None = False
    notices: tuple[Notice, ...] = ()


def with_own_currency(
    session: Session, cache: Cache, holding: Holding, revision: int
) -> tuple[Holding, bool]:
    """The holding with its currency made explicit, and whether that is the portfolio's own.

    A portfolio stored without one is in that of its series, whatever a model was fitted in.
    """
    if holding.version is None:
        return holding, False
    asked, own = holding.book.currency, holding.version.currency
    if own is None and asked is None:
        own = quote(session, cache, holding.book.symbols, None, revision).currency
        return replace(holding, book=replace(holding.book, currency=own)), True
    if own is None:
        with suppress(CurrencyError):  # Mixed series have no currency of their own.
            symbols = book_of(holding.version).symbols
            own = quote(session, cache, symbols, None, revision).currency or asked
    return holding, asked == own


def standing_of(
    holding: Holding, question: Question, measured: Measured, *, in_own_currency: bool
) -> Standing:
    if holding.portfolio is None or holding.version is None:
        return Standing()
    uses, notices = list[LimitUse](), list(holding.notices)
    notices += (ahead := holding.ahead_of(measured.outlook.as_of))
    if in_own_currency:
        uses, of_limits = limit_use(
            holding.portfolio.limits, measured.losses, question.horizon_days
        )
        notices += of_limits
    else:
        message = (
            f"The portfolio is not stored with the currency {question.book.currency}, so this is "
            f"a what-if answer."
        )
        notices.append(Notice("other_currency", message))
        if holding.portfolio.limits:
            notices.append(Notice("limit_unchecked", "Its limits were not checked."))
    plain = question.horizon_days == 1 and not question.trades
    official = plain and in_own_currency and not ahead
    return Standing(official, tuple(uses), any_breached(uses, notices), tuple(notices))
