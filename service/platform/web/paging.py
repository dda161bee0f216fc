"""Lists, a page at a time."""

import base64
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.platform.errors import RequestError
from service.platform.web.fields import Input

_Item = TypeVar("_Item")
_Row = TypeVar("_Row")

RowId = Annotated[int, Field(ge=0, lt=2**63)]


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="Pass as `cursor` for the next page; null on the last.")


class Paging(Input):
    limit: int = Field(1000, ge=1, le=10_000)
    cursor: str | None = Field(None, max_length=1000)

    def after(self, key_type: Any) -> Any:
        """The key of the last item that the client has seen, or None on the first page."""
        if not self.cursor:
            return None
        try:
            return TypeAdapter(key_type).validate_json(base64.urlsafe_b64decode(self.cursor + "=="))
        except ValueError:
            raise RequestError("?cursor must be the `next` of this list's previous page") from None

    def rows_by_id(
        self,
        session: Session,
        query: Select[_Row],
        row_id: InstrumentedAttribute[int],
        *,
        newest_first: bool = False,
    ) -> Sequence[_Row]:
        """The rows for `page`, of a list in the order stored or its reverse."""
        if (seen := self.after(RowId)) is not None:
            query = query.where(row_id < seen if newest_first else row_id > seen)
        rest = query.order_by(row_id.desc() if newest_first else row_id)
        return session.scalars(rest.limit(self.limit + 1)).all()

    def page(
        self, rows: Sequence[_Row], key: Callable[[_Row], object], item: Callable[[_Row], _Item]
    ) -> Page[_Item]:
        """`rows` holds one more than the limit where the list goes on."""
        shown, cursor = rows[: self.limit], None
        if len(rows) > self.limit:
            cursor = base64.urlsafe_b64encode(to_json(key(shown[-1]))).decode().rstrip("=")
        return Page(items=[item(row) for row in shown], next=cursor)


PagingQuery = Annotated[Paging, Query()]


class Listing(Paging):
    retired: bool = Field(False, description="List the retired ones instead.")


ListingQuery = Annotated[Listing, Query()]
