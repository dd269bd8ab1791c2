"""The labels of an indexed variable, parameter, definition or constraint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .graph import Array

Label = str | int


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each element of a flat vector stands among the labels.

    Each axis has the name of its set (empty for a plain matrix) and that set's labels. Row k of
    `cells` has element k's position along each axis; a header's condition may leave cells out.
    """

    sets: tuple[str, ...]
    labels: tuple[Sequence[Label], ...]
    cells: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    def key(self, index: int) -> tuple[Label, ...]:
        return tuple(axis[at] for axis, at in zip(self.labels, self.cells[index], strict=True))

    def label(self, name: str, index: int) -> str:
        return f"{name}[{', '.join(map(str, self.key(index)))}]"

    def nested(self, values: Array) -> list[Any]:
        """Nested lists in the sets' order, with None where a cell is left out."""
        grid = np.full(self.shape, None, dtype=object)
        grid[tuple(self.cells.T)] = values.tolist()
        return grid.tolist()
