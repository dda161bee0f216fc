"""A split that is declared or withdrawn after fills, which joined other shares than was thought."""

from datetime import date, timedelta

from sqlalchemy import Date, cast, select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.resources.portfolios.fills import carry_forward
from service.resources.portfolios.holdings import book_of
from service.resources.portfolios.splits import series_counted
from service.resources.portfolios.store import version_on
from service.resources.portfolios.tables import Portfolio, PortfolioVersion, Trade
from varcore.notices import Notice, listed

# An undated fill holds from the last close, which is no further back than this.
_LAST_CLOSE = timedelta(days=7)


def follow_split(session: Session, cache: Cache, symbol: str, day: date) -> list[Notice]:
    """Add again the fills that lie across the split from the positions that they joined."""
    session.flush()
    # Positions for all history are in the shares of the day that they were sent.
    sent_after = select(PortfolioVersion.portfolio_id).where(
        PortfolioVersion.effective.is_(None), PortfolioVersion.counted_on >= day
    )
    for since, across in (
        (date.min, (Trade.date < day) & Trade.portfolio_id.in_(sent_after)),
        (day - timedelta(days=1), Trade.date >= day),
    ):
        filled = Portfolio.id.in_(select(Trade.portfolio_id).where(across))
        affected = select(Portfolio).where(filled).order_by(Portfolio.id).with_for_update()
        for portfolio in session.scalars(affected).all():
            before = version_on(session, portfolio, since)
            if before and symbol in (
                one.symbol for one in series_counted(session, book_of(before))
            ):
                carry_forward(session, cache, portfolio, since)
    return _doubtful_fills(session, symbol, day)


def _doubtful_fills(session: Session, symbol: str, day: date) -> list[Notice]:
    """Those sent undated since the split, but before its prices."""
    found = session.scalars(
        select(Portfolio.name)
        .join(Trade)
        .where(Trade.date.between(day - _LAST_CLOSE, day - timedelta(days=1)))
        .where(cast(Trade.created_at, Date) >= day, Trade.sent["date"].as_string().is_(None))
        .where(Trade.position["symbol"].as_string() == symbol)
        .where(Trade.position["quantity"].as_string().is_not(None))
        .distinct()
    ).all()
    message = (
        f"Fills of {symbol} in {listed(sorted(found))} came undated since {day}, but hold from the "
        f"close before it, so the split multiplies them. If they were already in the new shares, "
        f'send those positions whole, with "effective": "{day}".'
    )
    return [Notice("split_pending", message)] if found else []
