"""CasADi functions evaluated in place, some ten times faster than an ordinary call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np


class Buffered:
    """A function with its own input and output arrays.

    Write into `inputs`, call `evaluate`, and read `outputs`, which the next call overwrites.
    Each array is flat and holds its matrix's structural nonzeros, column by column; wrap an
    output in `casadi.densify` to get every element.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.function = ca.Function("buffered", list(inputs), list(outputs))
        self.inputs = [np.zeros(self.function.nnz_in(i)) for i in range(len(inputs))]
        self.outputs = [np.zeros(self.function.nnz_out(i)) for i in range(len(outputs))]
        self._buffer, self.evaluate = self.function.buffer()
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.data)

    def __call__(self, *values: Any) -> list[np.ndarray]:
        for array, value in zip(self.inputs, values, strict=True):
            array[:] = value
        self.evaluate()
        return self.outputs

    def pattern(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each nonzero of an output."""
        rows, columns = self.function.sparsity_out(index).get_triplet()
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    def dense(self, index: int) -> np.ndarray:
        """A copy of an output as a two-dimensional array."""
        matrix = np.zeros(self.function.size_out(index))
        matrix[self.pattern(index)] = self.outputs[index]
        return matrix

    def sparse(self, index: int) -> Any:
        """A copy of an output as a SciPy matrix in compressed columns."""
        from scipy.sparse import csc_matrix

        return csc_matrix((self.outputs[index], self.pattern(index)), self.function.size_out(index))
