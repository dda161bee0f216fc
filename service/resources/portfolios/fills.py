"""Adding fills to a portfolio.

Positions sent whole state all that is held at their close. A version made by fills builds on the
one before it, so it is made again when an earlier day changes, up to the next such statement.
The caller holds the portfolio's row for update, so parallel senders take turns.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from datetime import date, timedelta
from itertools import groupby

from pydantic import TypeAdapter
from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.database.base import among
from service.platform.errors import ConflictError, RequestError
from service.platform.settings import variable
from service.resources.portfolios.books import Book, position_documents
from service.resources.portfolios.currencies import FindRecords, check_currency_can_change
from service.resources.portfolios.factors import checked
from service.resources.portfolios.holdings import EFFECTIVE, book_of
from service.resources.portfolios.netting import traded
from service.resources.portfolios.schemas import TradeInput, TradeOutcome
from service.resources.portfolios.splits import in_shares_of, series_counted
from service.resources.portfolios.store import present_day, snapshot_of, split_notices, version_on
from service.resources.portfolios.tables import Portfolio, PortfolioVersion, Trade
from service.resources.prices.actions import SPLIT_FOLLOWERS
from service.resources.prices.market_data import latest_revision
from varcore import Position
from varcore.notices import Notice, listed

_SENT = TypeAdapter(TradeInput)
_POSITION_FIELDS = [one.name for one in fields(Position)]


class TradeReusedError(ConflictError):
    code = "trade_id_reused"


class _Filling:
    def __init__(
        self, session: Session, context: Context, portfolio: Portfolio, records: FindRecords
    ) -> None:
        self.session, self.context = session, context
        self.portfolio, self.records = portfolio, records
        self.notices: list[Notice] = []

    def apply(self, day: date, trades: Sequence[TradeInput]) -> tuple[Position, ...]:
        """Returns the trades as they were added."""
        session, portfolio = self.session, self.portfolio
        before = _held(session, portfolio, day)
        positions, inherited = before.completed([_position(one) for one in trades])
        sent, revision = Book(positions, currency=before.currency), latest_revision(session)
        positions = checked(session, self.context.cache, sent, revision, day, before.symbols)[
            0
        ].positions
        after = traded(before, positions)
        self._check(before, after, positions)
        _store(session, portfolio, day, after, dated=all(one.date for one in trades))
        self.notices += [*inherited, *(one for one in after.notices if one not in before.notices)]
        if undated := tuple(_position(one) for one in trades if one.date is None):
            self.notices += split_notices(session, Book(undated), day, "date")
        if stated := carry_forward(session, portfolio, day):
            message = (
                f"The positions sent whole for {stated} are taken to include the earlier trades "
                f"{listed(one.id for one in trades)}, which so count only until then."
            )
            self.notices.append(Notice("trades_superseded", message))
        return positions

    def _check(self, before: Book, after: Book, trades: Sequence[Position]) -> None:
        session, context = self.session, self.context
        if len(after.positions) > (most := context.settings.max_positions):
            raise RequestError(
                f"a portfolio holds at most {most} positions; raise {variable('max_positions')}"
            )
        if Book(tuple(trades)).symbols - before.symbols and after.currency is None:
            check_currency_can_change(
                session, context.cache, self.portfolio, before, after, self.records
            )


def add_fills(
    session: Session,
    context: Context,
    portfolio: Portfolio,
    trades: Sequence[TradeInput],
    records: FindRecords,
    key: str | None,
) -> tuple[list[TradeOutcome], list[Notice]]:
    """All or nothing. A trade whose id is known changes nothing."""
    own = select(Trade.id, Trade.date, Trade.sent).filter_by(portfolio_id=portfolio.id)
    known = session.execute(own.where(among(Trade.id, {one.id for one in trades}))).all()
    days, sent = {id: day for id, day, _ in known}, {id: body for id, _, body in known}
    new: dict[str, TradeInput] = {}
    for trade in trades:
        body = _SENT.dump_python(trade, mode="json", exclude_none=True)
        if trade.id not in sent:
            new[trade.id] = trade
        if sent.setdefault(trade.id, body) != body:
            raise TradeReusedError(
                f"the trade id {trade.id!r} was already sent with other contents; to correct a "
                f"trade, send the difference under a new id"
            )
    filling = _Filling(session, context, portfolio, records)
    for day, own_trades in _by_day(session, context, portfolio, list(new.values())):
        positions = position_documents(filling.apply(day, own_trades))
        shared = insert(Trade).values(portfolio_id=portfolio.id, date=day, key=key)
        rows = [
            {"id": one.id, "sent": sent[one.id], "position": position}
            for one, position in zip(own_trades, positions, strict=True)
        ]
        session.connection().execute(shared, rows)
        days |= {one.id: day for one in own_trades}
    outcomes = [
        TradeOutcome(
            id=one.id, date=days[one.id], change="added" if new.get(one.id) is one else "unchanged"
        )
        for one in trades
    ]
    return outcomes, filling.notices


def carry_forward(session: Session, portfolio: Portfolio, since: date) -> date | None:
    """Add the fills after `since` again. Returns the day of the statement that ends them."""
    later = session.execute(
        select(EFFECTIVE, PortfolioVersion.from_trades, PortfolioVersion.dated_by_caller)
        .where(PortfolioVersion.portfolio_id == portfolio.id, since < EFFECTIVE)
        .order_by(EFFECTIVE, PortfolioVersion.id)
    )
    for _, rows in groupby(later.all(), lambda row: row[0]):
        versions = list(rows)
        day: date = versions[0][0]
        if not all(one.from_trades for one in versions):
            return day
        own = select(Trade.position).filter_by(portfolio_id=portfolio.id, date=day)
        trades = Book.of(session.scalars(own.order_by(Trade.number))).positions
        book = traded(_held(session, portfolio, since, day), trades)
        _store(session, portfolio, day, book, dated=versions[-1].dated_by_caller)
        since = day
    return None


def follow_split(session: Session, symbol: str, day: date) -> None:
    """A split that is declared or withdrawn late changes the shares that later fills joined."""
    session.flush()
    eve, filled = day - timedelta(days=1), select(Trade.portfolio_id).where(Trade.date >= day)
    affected = select(Portfolio).where(Portfolio.id.in_(filled)).order_by(Portfolio.id)
    for portfolio in session.scalars(affected.with_for_update()).all():
        before = version_on(session, portfolio, eve)
        if before and any(one.symbol == symbol for one in series_counted(session, book_of(before))):
            carry_forward(session, portfolio, eve)


SPLIT_FOLLOWERS.append(follow_split)


def _by_day(
    session: Session, context: Context, portfolio: Portfolio, trades: Sequence[TradeInput]
) -> list[tuple[date, list[TradeInput]]]:
    present, by_day = date.min, defaultdict(list)
    if undated := tuple(_position(one) for one in trades if one.date is None):
        present, _ = present_day(session, context.cache, portfolio, Book(undated))
    for trade in trades:
        # It is already tomorrow somewhere.
        if trade.date and trade.date > date.today() + timedelta(days=1):
            raise RequestError(f"trade {trade.id!r} is dated {trade.date}, which is yet to come")
        by_day[trade.date or present].append(trade)
    return sorted(by_day.items())


def _position(trade: TradeInput) -> Position:
    return Position(**{name: getattr(trade, name) for name in _POSITION_FIELDS})


def _held(
    session: Session, portfolio: Portfolio, day: date, counted_on: date | None = None
) -> Book:
    snapshot = snapshot_of(session, portfolio, day)
    if snapshot.version and snapshot.version.members:
        raise ConflictError(
            f"portfolio {portfolio.name!r} has members rather than positions on {day}; send its "
            f"trades to the member that made them"
        )
    return in_shares_of(session, snapshot.book, counted_on or day)


def _store(session: Session, portfolio: Portfolio, day: date, book: Book, *, dated: bool) -> None:
    version = {"effective": day, "dated_by_caller": dated, "from_trades": True, **book.to_dict()}
    session.connection().execute(insert(PortfolioVersion), {"portfolio_id": portfolio.id} | version)
