"""Whether an answer is a stored portfolio's own, and so counts against its limits and its P&L."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import CurrencyError, RequestError
from service.resources.portfolios.books import Book
from service.resources.portfolios.currencies import in_currency
from service.resources.portfolios.factors import resolved
from service.resources.portfolios.requested import requested_snapshot
from service.resources.portfolios.schemas import BookRequest
from service.resources.portfolios.store import PortfolioSnapshot
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import quote
from service.resources.var.calculation import measure
from service.resources.var.funds import Fund
from service.resources.var.inputs import VarInputs
from service.resources.var.limits import any_breached, limit_use, unchecked
from service.resources.var.schemas import LimitUse
from varcore import VarError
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
    asked = snapshot.book.currency
    own = snapshot.holding.book.currency if snapshot.holding else snapshot.version.currency
    if own is None and asked is None:
        own = _of_series(session, cache, snapshot.book, revision)
        return replace(snapshot, book=replace(snapshot.book, currency=own)), True
    if own is None:
        with suppress(CurrencyError):  # Mixed series have no currency of their own.
            own = (
                _of_series(session, cache, replace(snapshot.book, currency=None), revision) or asked
            )
    return snapshot, asked == own


def _of_series(session: Session, cache: Cache, book: Book, revision: int) -> str | None:
    book = resolved(session, cache, book, revision)
    return quote(session, cache, book.factors, book.currency, revision).currency


def status_of(
    snapshot: PortfolioSnapshot, inputs: VarInputs, fund: Fund, *, in_own_currency: bool
) -> ForecastStatus:
    if snapshot.portfolio is None or snapshot.version is None:
        return ForecastStatus()
    uses, notices = list[LimitUse](), list(snapshot.notices)
    notices += (ahead := snapshot.ahead_of(fund.risk.market.as_of))
    if in_own_currency:
        uses, of_limits = limit_use(snapshot.portfolio.limits, fund)
        uses, of_newest = _with_newest(snapshot.portfolio, snapshot, inputs, fund, uses)
        notices += of_limits + of_newest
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


def _with_newest(
    portfolio: Portfolio,
    used: PortfolioSnapshot,
    inputs: VarInputs,
    fund: Fund,
    uses: list[LimitUse],
) -> tuple[list[LimitUse], list[Notice]]:
    """Positions that wait for their prices must not hide a breach, so a limit shows theirs."""
    if used.is_newest or not (uses and fund.risk.market.is_latest):
        return uses, []
    forecaster = replace(fund.forecaster, as_of=None, exact=False)
    stored = BookRequest(portfolio=portfolio.name)
    newest = requested_snapshot(forecaster.session, forecaster.context.cache, stored, date.max)
    if newest.version_ids == used.version_ids:
        return uses, []
    lead = f"With the newest positions, effective from {newest.effective}"
    try:
        book = in_currency(newest.book, inputs.book.currency)
        plain = replace(inputs, book=book, contributions=False, worst_scenarios=0)
        later, notices = limit_use(
            portfolio.limits,
            Fund(forecaster, measure(plain, forecaster), inputs.time_decay, newest),
        )
    except (RequestError, VarError) as error:
        later, notices = [], [unchecked(error)]
    if len(later) == len(uses):
        uses = [
            max(pair, key=lambda one: one.use) if pair[1].breached else pair[0]
            for pair in zip(uses, later, strict=True)
        ]
    return uses, [replace(one, message=f"{lead}: {one.message}") for one in notices]
