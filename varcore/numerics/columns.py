"""A matrix whose columns stay apart, so that many matrices can share them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from varcore.numerics.arrays import FloatArray, IntArray, frozen
from varcore.numerics.compiled import INDICES, INT, VECTOR, compiled


class Column:
    """A copy of `values`, and where it lies. Kernels take no list of arrays at this speed."""

    __slots__ = ("address", "values")

    def __init__(self, values: FloatArray) -> None:
        self.values = frozen(np.array(values, dtype=np.float64))
        self.address = _address(self.values)


class Columns:
    """It multiplies a vector and gives rows as it is; `np.asarray` makes a matrix of it."""

    def __init__(self, columns: Sequence[Column]) -> None:
        # Holding the arrays keeps their addresses valid.
        self._columns = [one.values for one in columns]
        self._addresses = np.array([one.address for one in columns])
        (self._length,) = set(map(len, self._columns))

    def __len__(self) -> int:
        return self._length

    def __array__(self, dtype: None = None, copy: bool | None = None) -> FloatArray:
        return np.array(self._columns).T

    def __getitem__(self, rows: IntArray | slice) -> FloatArray:
        return np.array([column[rows] for column in self._columns]).T

    def __matmul__(self, vector: FloatArray) -> FloatArray:
        assert vector.shape == self._addresses.shape
        return _product(self._addresses, self._length, vector)

    @property
    def nbytes(self) -> int:
        return 8 * self._length * len(self._columns)

    def min(self, axis: int) -> FloatArray:
        assert axis == 1
        return _lowest(self._addresses, self._length)


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    pointer = types.CPointer(types.float64)

    def convert(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(address), convert


@compiled(VECTOR)
def _address(values: FloatArray) -> int:
    return np.int64(values.ctypes.data)  # type: ignore[return-value]


@compiled(INDICES, INT, VECTOR, fused=True)
def _product(addresses: IntArray, length: int, vector: FloatArray) -> FloatArray:
    total, whole = np.zeros(length), len(addresses) // 4 * 4
    for i in range(0, whole, 4):  # Memory is read faster in several streams than in one.
        a, b = carray(_pointer(addresses[i]), length), carray(_pointer(addresses[i + 1]), length)
        c, d = (
            carray(_pointer(addresses[i + 2]), length),
            carray(_pointer(addresses[i + 3]), length),
        )
        p, q, r, s = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        for t in range(length):
            total[t] = total[t] + p * a[t] + q * b[t] + r * c[t] + s * d[t]
    for i in range(whole, len(addresses)):
        a, p = carray(_pointer(addresses[i]), length), vector[i]
        for t in range(length):
            total[t] += p * a[t]
    return total


@compiled(INDICES, INT)
def _lowest(addresses: IntArray, length: int) -> FloatArray:
    lowest = np.full(length, np.inf)
    for address in addresses:
        column = carray(_pointer(address), length)
        for t in range(length):
            lowest[t] = column[t] if column[t] < lowest[t] else lowest[t]
    return lowest
