"""Writing events, and putting them in an order that a reader can follow.

Transactions commit in another order than they take their numbers, so a cursor on numbers would skip
events. Instead each committed event is given a position, under a lock that no writer waits for.
"""

from typing import Any
from uuid import uuid4

from pydantic_core import to_json
from sqlalchemy import bindparam, cast, exists, func, insert, select, update
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Session

from service.platform.database.base import Lock, lock
from service.platform.database.direct import Direct
from service.resources.events.schemas import EventType
from service.resources.events.tables import Delivery, Event, Webhook

_GIVEN = ("id", "type", "data", "portfolio", "key")
_INSERT = Direct(insert(Event).values({name: bindparam(name, None) for name in _GIVEN}).inline())
_UNPLACED = Event.position.is_(None)


def emit(
    session: Session, type: EventType, portfolio: str | None, key: str | None = None, /, **data: Any
) -> None:
    """The event exists if and only if the session's transaction commits.

    The desks that reach `portfolio` can read it; with no portfolio, the desk with that `key`.
    """
    document = to_json({"portfolio": portfolio, **data}).decode()
    row = {"id": uuid4(), "type": type, "data": document, "portfolio": portfolio, "key": key}
    _INSERT.run(session, row)


def publish(session: Session) -> None:
    """Add the committed events to the list, and owe each to the webhooks that want it."""
    connection = session.connection()
    if not connection.scalar(select(exists().where(_UNPLACED))):
        return
    lock(connection, Lock.EVENTS)
    last = connection.scalar(select(func.max(Event.position))) or 0
    rank = func.row_number().over(order_by=Event.number).label("rank")
    new = select(Event.number, rank).where(_UNPLACED).subquery()
    place = update(Event).where(Event.number == new.c.number).values(position=last + new.c.rank)
    connection.execute(place)
    wanted = Webhook.types.is_(None) | cast(Webhook.types, JSONB).has_key(Event.type)
    owed = select(Webhook.number, Event.position).join(Event, wanted).where(Event.position > last)
    connection.execute(insert(Delivery).from_select(["webhook_number", "position"], owed))
