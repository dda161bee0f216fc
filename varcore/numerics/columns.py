"""A matrix whose columns stay apart, so that many matrices can share them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from varcore.numerics.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Columns:
    """It multiplies a vector and gives rows as it is; `np.asarray` makes a matrix of it."""

    columns: Sequence[FloatArray]

    def __len__(self) -> int:
        return len(self.columns[0])

    def __array__(self, dtype: None = None, copy: bool | None = None) -> FloatArray:
        return np.array(self.columns).T

    def __getitem__(self, rows: IntArray | slice) -> FloatArray:
        return np.array([column[rows] for column in self.columns]).T

    def __matmul__(self, vector: FloatArray) -> FloatArray:
        total, length = np.zeros(len(self)), len(self)
        for column, factor in zip(self.columns, vector.tolist(), strict=True):
            if factor:
                total = daxpy(column, total, length, factor)
        return total

    @property
    def nbytes(self) -> int:
        return len(self.columns) * self.columns[0].nbytes

    def min(self, axis: int) -> FloatArray:
        assert axis == 1
        lowest = self.columns[0].copy()
        for column in self.columns:
            np.minimum(lowest, column, out=lowest)
        return lowest
