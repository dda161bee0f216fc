from typing import Annotated
from uuid import UUID, uuid4

from fastapi import Query
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.database.base import Lock, lock
from service.platform.errors import ConflictError, NotFoundError
from service.platform.web.fields import AppContext, parse_id
from service.platform.web.paging import Page, PagingQuery, RowId
from service.platform.web.routing import resource_router
from service.resources.access.callers import Caller
from service.resources.events.receivers import allowed_url, new_secret
from service.resources.events.schemas import (
    DeliveriesQuery,
    DeliveryAnswer,
    EventAnswer,
    EventsQuery,
    NewWebhookAnswer,
    WebhookAnswer,
    WebhookInput,
)
from service.resources.events.store import publish
from service.resources.events.tables import Delivery, Event, Webhook

router = resource_router("events")


@router.get("/events")
def list_events(context: AppContext, query: Annotated[EventsQuery, Query()]) -> Page[EventAnswer]:
    """Oldest first. Every page with items has a `next`: keep the last, and ask with it again."""
    position, id = query.after(tuple[RowId, UUID]) or (0, None)
    wanted = select(Event).where(Event.position > position)
    if query.type:
        wanted = wanted.where(Event.type.in_(query.type))
    if query.portfolio:
        wanted = wanted.filter_by(portfolio=query.portfolio)
    with context.transaction() as session:
        publish(session)
    with context.transaction() as session:
        seen = select(Event.id).filter_by(position=position)
        if id and session.connection().scalar(seen) != id:
            raise ConflictError(
                "the event at this cursor is gone, as after a failover or a restore that lost the "
                "last writes; read the list from its start, and skip the ids that you have seen"
            )
        rows = session.scalars(wanted.order_by(Event.position).limit(query.limit)).all()
    # This list has no end, so a page is cut as if one more event followed it.
    endless = query.model_copy(update={"limit": len(rows)})
    return endless.page(
        [*rows, *rows[-1:]], lambda row: (row.position, row.id), EventAnswer.model_validate
    )


@router.post("/webhooks")
def post_webhook(context: AppContext, request: WebhookInput, caller: Caller) -> NewWebhookAnswer:
    """Have every event from now on posted to `url`, signed as in Standard Webhooks."""
    allowed_url(request.url, context.settings)
    with context.transaction() as session:
        publish(session)  # Earlier events are not owed to it.
        webhook = Webhook(id=uuid4(), secret=new_secret(), key=caller.key, **dict(request))
        session.add(webhook)
        session.flush()
        return NewWebhookAnswer.model_validate(webhook)


@router.get("/webhooks")
def list_webhooks(context: AppContext, paging: PagingQuery) -> Page[WebhookAnswer]:
    """Oldest first."""
    with context.transaction() as session:
        rows = paging.rows_by_id(session, select(Webhook), Webhook.number)
    return paging.page(rows, lambda row: row.number, WebhookAnswer.model_validate)


@router.get("/webhooks/{id}")
def get_webhook(context: AppContext, id: str) -> WebhookAnswer:
    with context.transaction() as session:
        return WebhookAnswer.model_validate(_require(session, id))


@router.delete("/webhooks/{id}")
def delete_webhook(context: AppContext, id: str) -> WebhookAnswer:
    """End it, with what it is still owed. The events stay in their list."""
    with context.transaction() as session:
        lock(session, Lock.EVENTS)  # So that no delivery is being added for it.
        session.delete(webhook := _require(session, id))
        return WebhookAnswer.model_validate(webhook)


@router.get("/webhooks/{id}/deliveries")
def list_deliveries(
    context: AppContext, id: str, query: Annotated[DeliveriesQuery, Query()]
) -> Page[DeliveryAnswer]:
    """What it has been sent and is owed, with each attempt. Oldest first."""
    with context.transaction() as session:
        publish(session)
    with context.transaction() as session:
        wanted = (
            select(Event.id.label("event_id"), Event.type, *Delivery.__table__.c)
            .join_from(Delivery, Event)
            .where(Delivery.webhook_number == _require(session, id).number)
            .where(Delivery.position > (query.after(RowId) or 0))
        )
        if query.status:
            wanted = wanted.where(Delivery.status == query.status)
        rows = session.execute(wanted.order_by(Delivery.position).limit(query.limit + 1)).all()
    return query.page(rows, lambda row: row.position, DeliveryAnswer.model_validate)


def _require(session: Session, id: str) -> Webhook:
    if (webhook := session.scalar(select(Webhook).filter_by(id=parse_id(id)))) is None:
        raise NotFoundError(f"no webhook has the id {id!r}; see GET /v1/webhooks")
    return webhook
