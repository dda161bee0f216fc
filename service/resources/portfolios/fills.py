"""Adding fills to a portfolio.

Positions sent whole state all that is held at their close. A version made by fills builds on the
one before it, so it is made again when an earlier day changes, up to the next such statement.
The caller holds the portfolio's row for update, so parallel senders take turns.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from datetime import date, timedelta
from typing import cast

from pydantic import TypeAdapter
from pydantic_core import to_json
from sqlalchemy import select, text
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.context import Context
from service.platform.database.direct import Direct
from service.platform.errors import ConflictError, RequestError
from service.platform.settings import variable
from service.resources.portfolios.books import Book, position_documents
from service.resources.portfolios.currencies import FindRecords, check_currency_can_change
from service.resources.portfolios.factors import checked
from service.resources.portfolios.holdings import Head, remember
from service.resources.portfolios.netting import traded
from service.resources.portfolios.schemas import TradeInput, TradeOutcome
from service.resources.portfolios.splits import in_shares_of
from service.resources.portfolios.store import snapshot_of
from service.resources.portfolios.tables import Portfolio, Trade
from service.resources.portfolios.versions import present_day, split_notices
from service.resources.prices.market_data import latest_revision
from varcore import Position
from varcore.notices import Notice, listed

_SENT = TypeAdapter(TradeInput)
_POSITION_FIELDS = [one.name for one in fields(Position)]

# A fill is on the way to a pre-trade check, so its statements go straight to the driver.
_KNOWN = Direct(
    text("SELECT id, date, sent FROM trades WHERE portfolio_id = :id AND id = ANY(:ids)")
)
_ADD_TRADES = Direct(
    text("""
    INSERT INTO trades (portfolio_id, date, key, id, sent, position)
    SELECT :id, :day, :key, one ->> 'id', one -> 'sent', one -> 'position'
    FROM json_array_elements(:rows) AS one
    """)
)
_ADD_VERSION = Direct(
    text("""
    INSERT INTO portfolio_versions (portfolio_id, effective, dated_by_caller, from_trades,
        positions, portfolio_value, currency)
    VALUES (:portfolio_id, :effective, :dated_by_caller, true,
        :positions, :portfolio_value, :currency)
    RETURNING id
    """)
)
# For each day: whether fills made all its versions, and whether the last was given a date.
_LATER = Direct(
    text("""
    SELECT COALESCE(effective, '0001-01-01'::date) AS day, bool_and(from_trades IS TRUE),
        (array_agg(dated_by_caller ORDER BY id DESC))[1]
    FROM portfolio_versions
    WHERE portfolio_id = :id AND COALESCE(effective, '0001-01-01'::date) > :since
    GROUP BY day ORDER BY day
    """)
)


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
        session, cache, portfolio = self.session, self.context.cache, self.portfolio
        before = _held(session, cache, portfolio, day)
        completed, inherited = before.completed([_position(one) for one in trades])
        sent, revision = Book(completed, currency=before.currency), latest_revision(session)
        positions = checked(session, cache, sent, revision, day, before.symbols)[0].positions
        after = traded(before, positions)
        self._check(before, after, positions)
        _store(session, cache, portfolio, day, after, dated=all(one.date for one in trades))
        self.notices += [*inherited, *(one for one in after.notices if one not in before.notices)]
        if undated := tuple(_position(one) for one in trades if one.date is None):
            self.notices += split_notices(session, Book(undated), day, "date")
        if stated := carry_forward(session, cache, portfolio, day):
            message = (
                f"The positions sent whole for {stated} are taken to include the earlier trades "
                f"{listed(one.id for one in trades)}, which so count only until then."
            )
            self.notices.append(Notice("trades_superseded", message))
        return tuple(positions)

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
    known = _KNOWN.run(session, {"id": portfolio.id, "ids": [one.id for one in trades]}).fetchall()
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
        rows = [
            {"id": one.id, "sent": sent[one.id], "position": position}
            for one, position in zip(own_trades, positions, strict=True)
        ]
        added = {"id": portfolio.id, "day": day, "key": key, "rows": to_json(rows).decode()}
        _ADD_TRADES.run(session, added)
        days |= {one.id: day for one in own_trades}
    outcomes = [
        TradeOutcome(
            id=one.id, date=days[one.id], change="added" if new.get(one.id) is one else "unchanged"
        )
        for one in trades
    ]
    return outcomes, filling.notices


def carry_forward(session: Session, cache: Cache, portfolio: Portfolio, since: date) -> date | None:
    """Add the fills after `since` again. Returns the day of the statement that ends them."""
    later = _LATER.run(session, {"id": portfolio.id, "since": since}).fetchall()
    for day, all_from_trades, dated in later:
        if not all_from_trades:
            return cast(date, day)
        own = select(Trade.position).filter_by(portfolio_id=portfolio.id, date=day)
        trades = Book.of(session.scalars(own.order_by(Trade.number))).positions
        book = traded(_held(session, cache, portfolio, since, day), trades)
        _store(session, cache, portfolio, day, book, dated=dated)
        since = day
    return None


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
    session: Session, cache: Cache, portfolio: Portfolio, day: date, counted_on: date | None = None
) -> Book:
    snapshot = snapshot_of(session, portfolio, day, cache=cache)
    if snapshot.version and snapshot.version.members:
        raise ConflictError(
            f"portfolio {portfolio.name!r} has members rather than positions on {day}; send its "
            f"trades to the member that made them"
        )
    return in_shares_of(session, snapshot.book, counted_on or day)


def _store(
    session: Session, cache: Cache, portfolio: Portfolio, day: date, book: Book, *, dated: bool
) -> None:
    version = book.to_dict() | {
        "portfolio_id": portfolio.id,
        "effective": day,
        "dated_by_caller": dated,
    }
    version["positions"] = to_json(version["positions"]).decode()
    ((id,),) = _ADD_VERSION.run(session, version).fetchall()
    head = Head(portfolio.name, portfolio.id, id, day, None, book.currency, dated, True)
    remember(cache, head, Book(book.positions, book.portfolio_value, book.currency, day))
