"""Events and webhooks on the wire."""

import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import Field

from service.platform.web.fields import Answer, Input, Name
from service.platform.web.paging import Paging

EventType = Literal[
    "forecast.created",
    "limit.breached",
    "limit.cleared",
    "backtest.exception",
    "backtest.zone_changed",
    "routine.failed",
    "job.finished",
]
DeliveryStatus = Literal["pending", "delivered", "failed"]


class EventAnswer(Answer):
    id: UUID
    type: EventType
    timestamp: datetime.datetime = Field(validation_alias="created_at")
    data: dict[str, Any]


class EventsQuery(Paging):
    type: list[EventType] = Field([], description="Only these; may be repeated.")
    portfolio: Name | None = Field(None, description="Only this portfolio's own.")


class WebhookInput(Input):
    url: str = Field(max_length=2000, description="Its host must be in VARSERVE_WEBHOOK_HOSTS.")
    types: list[EventType] | None = Field(
        None, min_length=1, max_length=100, description="The default is all."
    )


class WebhookAnswer(Answer):
    id: UUID
    url: str
    types: list[EventType] | None
    key: str | None = Field(description="The name of the API key that made it.")
    created_at: datetime.datetime


class NewWebhookAnswer(WebhookAnswer):
    secret: str = Field(description="For checking signatures. It is not shown again.")


class Attempt(Answer):
    timestamp: datetime.datetime
    status: int | None = Field(description="The receiver's HTTP status; null if it gave none.")
    error: str | None


class DeliveryAnswer(Answer):
    event_id: UUID
    type: EventType
    status: DeliveryStatus
    attempts: int
    log: list[Attempt] = Field(description="The latest attempts, oldest first.")
    next_attempt_at: datetime.datetime | None = Field(description="At the earliest.")


class DeliveriesQuery(Paging):
    status: DeliveryStatus | None = None
