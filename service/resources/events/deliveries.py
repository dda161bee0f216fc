"""Sending what webhooks are owed.

A worker runs one queued job at a time, so deliveries have their own table and threads: one thread
for each receiver that is owed something. A slow one then holds up nothing but itself. A worker
holds a webhook by a lease, which another takes over if it dies.
"""

import asyncio
import logging
import ssl
import threading
import time
from datetime import timedelta
from functools import cache

import httpx
from sqlalchemy import exists, func, select, update
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.database.failures import is_temporary
from service.resources.events.receivers import TIMEOUT_SECONDS, send
from service.resources.events.schemas import Attempt, EventAnswer
from service.resources.events.store import publish
from service.resources.events.tables import Delivery, Event, Webhook

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_LEASE = timedelta(seconds=TIMEOUT_SECONDS + 5)
# Waits double from a second up to these: for one event, and for a receiver that is in trouble.
_LONGEST_RETRY_SECONDS = 300
_LONGEST_PAUSE_SECONDS = 60
_GIVE_UP_AFTER = timedelta(days=7)
_ATTEMPTS_LOGGED = 20

_DUE = (Delivery.status == "pending") & (Delivery.next_attempt_at <= func.now())


def start_deliveries(context: Context) -> None:
    """For as long as the process lives."""
    # It would log each URL, and some receivers put a token there.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    threading.Thread(target=_dispatch, args=[context], daemon=True, name="webhooks").start()


def _dispatch(context: Context) -> None:
    while True:
        time.sleep(_POLL_SECONDS)
        try:
            for number in _lease_webhooks(context):
                threading.Thread(target=_serve, args=[context, number], daemon=True).start()
        except Exception as error:
            if not is_temporary(error):  # The worker reports an outage of the database.
                _log.exception("Webhooks could not be dispatched")


def _lease_webhooks(context: Context) -> list[int]:
    with context.transaction() as session:
        publish(session)
    with context.transaction(one_write=True) as session:
        owed = exists().where(Delivery.webhook_number == Webhook.number, _DUE)
        lease = update(Webhook).where(Webhook.held_until <= func.now(), owed)
        leased = lease.values(held_until=func.now() + _LEASE).returning(Webhook.number)
        return list(session.connection().scalars(leased))


def _serve(context: Context, number: int) -> None:
    try:
        with context.keeping_to():
            asyncio.run(_drain(context, number))
    except Exception as error:
        if not is_temporary(error):  # The lease runs out, and the event is sent again.
            _log.exception("Deliveries to webhook %s failed", number)


@cache
def _certificates() -> ssl.SSLContext:
    """The system's, so that a firm's own authority is trusted."""
    return ssl.create_default_context()


async def _drain(context: Context, number: int) -> None:
    """In the order due. The loop is this thread's own, so it may wait for the database."""
    due = select(Webhook, Event).join_from(Delivery, Webhook).join(Event).where(_DUE)
    oldest = due.where(Webhook.number == number).order_by(
        Delivery.next_attempt_at, Delivery.position
    )
    async with httpx.AsyncClient(
        verify=_certificates(), trust_env=False, follow_redirects=False, timeout=None
    ) as client:
        while True:
            with context.transaction() as session:
                if (row := session.execute(oldest.limit(1)).first()) is None:
                    release = update(Webhook).filter_by(number=number)
                    session.execute(release.values(held_until=func.now()))
                    return
            webhook, event = row
            answer = EventAnswer.model_validate(event)
            attempt = await send(client, context.settings, webhook.url, webhook.secret, answer)
            with context.transaction() as session:
                if not _record(session, number, event, attempt):
                    return


def _record(session: Session, number: int, event: Event, attempt: Attempt) -> bool:
    """Returns whether to go on with this receiver."""
    if (webhook := session.get(Webhook, number, with_for_update={"key_share": True})) is None:
        return False
    delivery = session.get_one(Delivery, (number, event.position))
    delivery.attempts += 1
    delivery.log = [*delivery.log, attempt.model_dump(mode="json")][-_ATTEMPTS_LOGGED:]
    if attempt.error is None:
        delivery.status, delivery.next_attempt_at = "delivered", None
    elif attempt.timestamp - event.created_at > _GIVE_UP_AFTER:
        delivery.status, delivery.next_attempt_at = "failed", None
    else:
        delivery.next_attempt_at = func.now() + _wait(delivery.attempts, _LONGEST_RETRY_SECONDS)
    # Any other refusal is of this event alone, and must not hold back the next.
    in_trouble = attempt.status is None or attempt.status == 429 or attempt.status >= 500
    webhook.failures = webhook.failures + 1 if in_trouble else 0
    hold = _wait(webhook.failures, _LONGEST_PAUSE_SECONDS) if in_trouble else _LEASE
    webhook.held_until = func.now() + hold
    if attempt.error:
        _log.warning("Webhook %s did not take event %s: %s", webhook.id, event.id, attempt.error)
    return not in_trouble


def _wait(failures: int, longest: int) -> timedelta:
    return timedelta(seconds=min(2 ** min(failures - 1, 30), longest))
