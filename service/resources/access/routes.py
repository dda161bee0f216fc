import datetime
import time

from pydantic import Field
from sqlalchemy import select

from service.platform.web.fields import Answer, AppContext, Name
from service.platform.web.paging import Page, PagingQuery
from service.platform.web.routing import resource_router
from service.platform.web.scopes import Scope
from service.resources.access.keys import REFRESH_SECONDS, revoke_key
from service.resources.access.tables import ApiKey

router = resource_router("keys")


class KeyAnswer(Answer):
    name: str
    scope: Scope
    portfolios: list[str] | None = Field(description="Of a desk's key; null reaches them all.")
    created_at: datetime.datetime
    revoked_at: datetime.datetime | None


@router.get("/keys")
def list_keys(context: AppContext, paging: PagingQuery) -> Page[KeyAnswer]:
    """Oldest first. Only `varserve keys create` makes one."""
    with context.transaction() as session:
        rows = paging.rows_by_id(session, select(ApiKey), ApiKey.id)
    return paging.page(rows, lambda row: row.id, KeyAnswer.model_validate)


@router.delete("/keys/{name}")
def delete_key(context: AppContext, name: Name) -> KeyAnswer:
    """Revoke a key, for good."""
    with context.transaction() as session:
        key = revoke_key(session, name)
    time.sleep(REFRESH_SECONDS)  # Until every process has noticed.
    return KeyAnswer.model_validate(key)
