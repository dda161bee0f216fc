"""Whether an answer is a stored portfolio's own, and so counts against its limits and its P&L."""

from contextlib import suppress
from dataclasses import dataclass, replace

from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import CurrencyError
from service.resources.portfolios.store import PortfolioSnapshot, book_of
from service.resources.prices.market_data import quote
from service.resources.var.funds import Fund
from service.resources.var.inputs import VarInputs
from service.resources.var.limits import any_breached, limit_use
from service.resources.var.schemas import LimitUse
from varcore.notices import Notice


@dataclass(frozen=True)
class ForecastStatus:
    official: bool = False
    limits: tuple[LimitUse, ...] = ()
    limit_breached: bool | None = False
    notices: tuple[Notice, ...] = ()


def with_own_currency(
    session: Session, cache: Cache, snapshot: PortfolioSnapshot, revision: int
) -> tuple[PortfolioSnapshot, bool]:
    """The holding with its currency made explicit, and whether that is the portfolio's own.

    A portfolio stored without one is in that of its series, whatever a model was fitted in.
    """
    if snapshot.version is None:
        return snapshot, False
    asked, own = snapshot.book.currency, snapshot.version.currency
    if own is None and asked is None:
        own = quote(session, cache, snapshot.book.symbols, None, revision).currency
        return replace(snapshot, book=replace(snapshot.book, currency=own)), True
    if own is None:
        with suppress(CurrencyError):  # Mixed series have no currency of their own.
            symbols = book_of(snapshot.version).symbols
            own = quote(session, cache, symbols, None, revision).currency or asked
    return snapshot, asked == own


def status_of(
    snapshot: PortfolioSnapshot, inputs: VarInputs, fund: Fund, *, in_own_currency: bool
) -> ForecastStatus:
    if snapshot.portfolio is None or snapshot.version is None:
        return ForecastStatus()
    uses, notices = list[LimitUse](), list(snapshot.notices)
    notices += (ahead := snapshot.ahead_of(fund.risk.market.as_of))
    if in_own_currency:
        uses, of_limits = limit_use(snapshot.portfolio.limits, fund)
        notices += of_limits
    else:
        message = (
            f"The portfolio is not stored with the currency {inputs.book.currency}, so this is "
            f"a what-if answer."
        )
        notices.append(Notice("other_currency", message))
        if snapshot.portfolio.limits:
            notices.append(Notice("limit_unchecked", "Its limits were not checked."))
    plain = inputs.horizon_days == 1 and not inputs.trades
    official = plain and in_own_currency and not ahead
    return ForecastStatus(official, tuple(uses), any_breached(uses, notices), tuple(notices))
