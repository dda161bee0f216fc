"""Postgres arrays as numpy arrays.

Both directions use Postgres's binary array format, which spares a Python object for each of a
panel's millions of prices while the columns stay plain `date[]` and `float8[]`.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg.adapt import Dumper
from psycopg.pq import Format
from sqlalchemy import ARRAY, ColumnElement, Date, Dialect, Double, TypeDecorator, func

# Dimensions, a has-nulls flag, the element type, the length and the first index.
_HEADER = struct.Struct(">5i")
_POSTGRES_EPOCH = np.datetime64("2000-01-01")


@dataclass(frozen=True)
class _Packed:
    content: bytes


class _PackedDumper(Dumper):
    """Sends no type of its own: the statement's cast supplies it."""

    format = Format.BINARY

    def dump(self, obj: _Packed) -> bytes:
        return obj.content


def accept_arrays(connection: psycopg.Connection) -> psycopg.Connection:
    connection.adapters.register_dumper(_Packed, _PackedDumper)
    return connection


class _NumpyArray(TypeDecorator[NDArray[Any]]):
    element: ClassVar[str]
    layout: ClassVar[np.dtype[Any]]

    def encode(self, array: NDArray[Any]) -> NDArray[Any]:
        return array

    def decode(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.astype(np.float64)

    def bind_processor(self, dialect: Dialect) -> Callable[[Any], _Packed]:
        oid = psycopg.adapters.types[self.element].oid

        def pack(array: NDArray[Any]) -> _Packed:
            cells = np.empty(len(array), self.layout)
            cells["size"], cells["value"] = self.layout["value"].itemsize, self.encode(array)
            return _Packed(_HEADER.pack(1, 0, oid, len(array), 1) + cells.tobytes())

        return pack

    def column_expression(self, column: ColumnElement[Any]) -> ColumnElement[Any]:
        return func.array_send(column, type_=self)

    def result_processor(self, dialect: Dialect, coltype: Any) -> Callable[[Any], NDArray[Any]]:
        return lambda sent: self.decode(np.frombuffer(sent, self.layout, -1, _HEADER.size)["value"])


class FloatColumn(_NumpyArray):
    impl = ARRAY(Double)
    cache_ok = True
    element, layout = "float8", np.dtype([("size", ">i4"), ("value", ">f8")])


class DateColumn(_NumpyArray):
    impl = ARRAY(Date)
    cache_ok = True
    element, layout = "date", np.dtype([("size", ">i4"), ("value", ">i4")])

    def encode(self, array: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(array - _POSTGRES_EPOCH).astype(np.int64)

    def decode(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(_POSTGRES_EPOCH + values.astype("timedelta64[D]"))
