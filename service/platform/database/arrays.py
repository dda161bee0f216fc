"""Postgres arrays as numpy arrays.

Both directions use Postgres's binary array format, which spares a Python object for each of a
panel's millions of prices while the columns stay plain `date[]` and `float8[]`.
"""

import struct
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any, ClassVar

import numpy as np
import psycopg
from numpy.typing import NDArray
from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Date,
    Dialect,
    Double,
    Select,
    Text,
    TypeDecorator,
    bindparam,
    cast,
    func,
    select,
)

# Dimensions, a has-nulls flag, the element type, the length and the first index.
_HEADER = struct.Struct(">5i")
_EPOCH_DAYS = int(np.datetime64("2000-01-01").astype(np.int64))


class _NumpyArray(TypeDecorator[NDArray[Any]]):
    oid: ClassVar[int]
    layout: ClassVar[np.dtype[Any]]
    # The header, and one cell's size and value.
    single: ClassVar[struct.Struct]

    @staticmethod
    def encode(array: NDArray[Any]) -> NDArray[Any]:
        return array

    @staticmethod
    def decode(values: NDArray[Any]) -> NDArray[Any]:
        return values.astype(np.float64)

    @classmethod
    def read(cls, arrays: Iterable[bytes]) -> NDArray[Any]:
        """End to end, from what `array_send` gives."""
        cells = b"".join([sent[_HEADER.size :] for sent in arrays])
        return cls.decode(np.frombuffer(cells, cls.layout)["value"])

    @classmethod
    def packed(cls, array: NDArray[Any]) -> bytes:
        """In Postgres's binary format."""
        if len(array) == 1:  # A daily feed sends thousands of these.
            return cls.single.pack(
                1, 0, cls.oid, 1, 1, cls.single.size - 24, cls.encode(array).item()
            )
        cells = np.empty(len(array), cls.layout)
        cells["size"], cells["value"] = cls.layout["value"].itemsize, cls.encode(array)
        return _HEADER.pack(1, 0, cls.oid, len(array), 1) + cells.tobytes()

    def column_expression(self, column: ColumnElement[Any]) -> ColumnElement[Any]:
        return func.array_send(column, type_=self)

    def result_processor(self, dialect: Dialect, coltype: Any) -> Callable[[Any], NDArray[Any]]:
        return lambda sent: self.read([sent])


class FloatColumn(_NumpyArray):
    impl = ARRAY(Double)
    single = struct.Struct(">6id")
    cache_ok = True
    oid, layout = (
        psycopg.adapters.types["float8"].oid,
        np.dtype([("size", ">i4"), ("value", ">f8")]),
    )


class DateColumn(_NumpyArray):
    impl = ARRAY(Date)
    single = struct.Struct(">7i")
    cache_ok = True
    oid, layout = psycopg.adapters.types["date"].oid, np.dtype([("size", ">i4"), ("value", ">i4")])

    @staticmethod
    def encode(array: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(array.view(np.int64) - _EPOCH_DAYS)

    @staticmethod
    def decode(values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.add(values, _EPOCH_DAYS, dtype=np.int64).view("datetime64[D]"))


def array_text(values: Iterable[int | date]) -> str:
    """For a statement to cast to an array. The driver is slow to adapt a long list."""
    return "{" + ",".join(map(str, values)) + "}"


def quoted_array_text(texts: Iterable[str]) -> str:
    escaped = [text.replace("\\", "\\\\").replace('"', '\\"') for text in texts]
    return '{"' + '","'.join(escaped) + '"}' if escaped else "{}"


def text_rows(parameter: str) -> Select[str]:
    """Of a `quoted_array_text`. A prepared plan would search an array afresh for every row."""
    return select(func.unnest(cast(bindparam(parameter, type_=Text), ARRAY(Text))))
