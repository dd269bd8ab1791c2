"""CasADi functions evaluated in place, some ten times faster than an ordinary call."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any

import casadi as ca
import numpy as np


class Buffered:
    """A function with its own input and output arrays.

    Write into `inputs`, call `evaluate`, and read `outputs`, which the next call overwrites.
    Each array is flat and holds its matrix's structural nonzeros, column by column; wrap an
    output in `casadi.densify` to get every element. A function of the symbol `dials` too is
    evaluated through `at`.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], dials: Any = None) -> None:
        hidden = [] if dials is None else [dials]
        self.function = function = ca.Function("buffered", [*inputs, *hidden], list(outputs))
        self._input_sizes = [function.nnz_in(index) for index in range(len(inputs))]
        self._output_sizes = [function.nnz_out(index) for index in range(len(outputs))]
        self._patterns: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._maps: dict[int, ca.Function] = {}
        if dials is None:
            self._allocate()

    def _allocate(self, *hidden: np.ndarray) -> None:
        self.inputs = [np.zeros(size) for size in self._input_sizes]
        self.outputs = [np.zeros(size) for size in self._output_sizes]
        self._buffer, self.evaluate = self.function.buffer()
        self._hidden = hidden
        for index, array in enumerate([*self.inputs, *hidden]):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.data)

    def at(self, dials: np.ndarray) -> Buffered:
        """The function at these values of its dials, with arrays of its own."""
        other = copy(self)
        other._allocate(dials)
        return other

    def __call__(self, *values: Any) -> list[np.ndarray]:
        for array, value in zip(self.inputs, values, strict=True):
            array[:] = value
        self.evaluate()
        return self.outputs

    def each(self, given: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of a function with two inputs and one output: a row for each row of `points`."""
        count = len(points)
        if count not in self._maps:
            shared = [index != 1 for index in range(self.function.n_in())]
            self._maps[count] = self.function.map(count, shared, [False])
        arrays = [np.ascontiguousarray(each, float) for each in (given, points, *self._hidden)]
        values = np.zeros((count, self._output_sizes[0]))
        buffer, evaluate = self._maps[count].buffer()
        for index, array in enumerate(arrays):
            buffer.set_arg(index, array.ravel().data)
        buffer.set_res(0, values.ravel().data)
        evaluate()
        return values

    def pattern(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each nonzero of an output."""
        if index not in self._patterns:
            rows, columns = self.function.sparsity_out(index).get_triplet()
            self._patterns[index] = np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)
            for each in self._patterns[index]:
                each.flags.writeable = False
        return self._patterns[index]

    def dense(self, index: int) -> np.ndarray:
        """A copy of an output as a two-dimensional array."""
        matrix = np.zeros(self.function.size_out(index))
        matrix[self.pattern(index)] = self.outputs[index]
        return matrix

    def sparse(self, index: int) -> Any:
        """A copy of an output as a SciPy matrix in compressed columns."""
        from scipy.sparse import csc_matrix

        return csc_matrix((self.outputs[index], self.pattern(index)), self.function.size_out(index))
