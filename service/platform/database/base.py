"""What all tables share."""

from collections.abc import Iterable
from datetime import datetime
from enum import IntEnum
from typing import Annotated, Any, ClassVar, TypeVar

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    ColumnElement,
    Connection,
    DateTime,
    Double,
    Identity,
    MetaData,
    Text,
    any_,
    bindparam,
    func,
    select,
)
from sqlalchemy.orm import DeclarativeBase, InstrumentedAttribute, Session, mapped_column

_Value = TypeVar("_Value")

Id = Annotated[int, mapped_column(Identity(), primary_key=True)]
CreatedAt = Annotated[datetime, mapped_column(server_default=func.now())]
# json rather than jsonb, which reorders keys and rewrites numbers.
Document = dict[str, Any]
Documents = list[dict[str, Any]]


class Table(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "%(table_name)s_pkey",
            "fk": "%(table_name)s_%(column_0_N_name)s_fkey",
            "uq": "%(table_name)s_%(column_0_N_name)s_key",
            "ix": "%(table_name)s_%(column_0_N_name)s_idx",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        int: BigInteger,
        float: Double,
        str: Text,
        datetime: DateTime(timezone=True),
        Document: JSON(none_as_null=True),
        Documents: JSON(none_as_null=True),
        list[str]: JSON(none_as_null=True),
        list[float]: JSON(none_as_null=True),
    }


class Lock(IntEnum):
    """Keys of advisory locks. Releases run side by side in an upgrade, so never renumber."""

    MIGRATIONS = 0x7661_7273_0001
    PRICES = 0x7661_7273_0002
    EVENTS = 0x7661_7273_0003
    HIERARCHY = 0x7661_7273_0004
    LIMITS = 0x7661_7273_0005


def lock(connection: Session | Connection, key: Lock) -> None:
    """Wait for `key`, and hold it until the transaction ends."""
    connection.execute(select(func.pg_advisory_xact_lock(int(key))))


def among(column: InstrumentedAttribute[_Value], values: Iterable[_Value]) -> ColumnElement[bool]:
    """For any number of values. `in_` sends each as a parameter, of which there can be 65,535."""
    return column == any_(bindparam(None, list(values), ARRAY(column.type)))
