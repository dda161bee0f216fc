"""What is on record for a portfolio, which binds it to its currency."""

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from service.resources.pnl.tables import PnlEntry
from service.resources.portfolios.currencies import Records
from service.resources.portfolios.tables import Portfolio
from service.resources.var.tables import StoredForecast


def find_records(session: Session, portfolio: Portfolio) -> Records:
    official = select(StoredForecast.answer).filter_by(portfolio_id=portfolio.id, official=True)
    answer = session.scalar(official.order_by(StoredForecast.as_of.desc()).limit(1))
    has_pnl = session.scalar(select(exists().where(PnlEntry.portfolio_id == portfolio.id)))
    return Records(bool(answer or has_pnl), answer["currency"] if answer else None)
