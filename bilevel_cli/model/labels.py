"""The labels of an indexed variable, parameter, definition or constraint."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..classes import dataclass
from ..errors import InputError, suggestion
from .graph import Array

Label = str | int
# In a key such as `use[k1, *]`, these stand for every label of an axis.
EVERY = ("*", ":")
# A message lists this many of a set's labels.
LISTED = 6
# A label is sought among up to this many pieces between commas.
MOST_PIECES = 8
_KEY = re.compile(r"([^\[]+?)\s*\[(.*)\]", re.DOTALL)


def split_key(key: str) -> tuple[str, str | None]:
    """The name in `toll[C3-C4]`, and what stands in its brackets, if it has any."""
    found = _KEY.fullmatch(key.strip())
    return (found[1], found[2]) if found else (key.strip(), None)


def entry(name: str, key: Iterable[Label]) -> str:
    return f"{name}[{', '.join(map(str, key))}]"


def entries(
    name: str, value: Any, axes: Sequence[Sequence[Label]] | None = None
) -> Iterator[tuple[str, Any]]:
    """The label and value of each entry of a record's number, list or nested lists."""
    if not isinstance(value, list):
        yield name, value
        return
    grid = np.array(value, dtype=object)
    for key, each in zip(product(*(axes or map(range, grid.shape))), grid.flat, strict=True):
        if each is not None:
            yield entry(name, key), each


def _folded(label: Any) -> str | float:
    """A label without what typing changes: quotes, spaces, letter case, a number's spelling."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1].strip()
    if "," in text:
        return ",".join(part.strip() for part in text.strip("()").split(","))
    with suppress(ValueError):
        if abs(number := float(text)) < 2**53:
            return number
    return text


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each element of a flat vector stands among the labels.

    Each axis has the name of its set (empty for a plain matrix) and that set's labels. Row k of
    `cells` has element k's position along each axis; a header's condition may leave cells out.
    """

    sets: tuple[str, ...]
    labels: tuple[Sequence[Label], ...]
    cells: Array

    @classmethod
    def numbered(cls, *shape: int) -> Layout:
        """A plain vector or matrix, stored column by column, whose labels are its positions."""
        cells = np.unravel_index(np.arange(int(np.prod(shape))), shape, order="F")
        return cls(("",) * len(shape), tuple(map(range, shape)), np.column_stack(cells))

    @cached_property
    def order(self) -> Array:
        """The elements as they are read: in the sets' order, the last index fastest."""
        return np.lexsort(self.cells.T[::-1])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    @property
    def axes(self) -> list[list[Label]]:
        """The labels as a record has them."""
        return list(map(list, self.labels))

    def key(self, index: int) -> tuple[Label, ...]:
        return tuple(axis[at] for axis, at in zip(self.labels, self.cells[index], strict=True))

    def label(self, name: str, index: int) -> str:
        return entry(name, self.key(index))

    def nested(self, values: Array) -> list[Any]:
        """Nested lists in the sets' order, with None where a cell is left out."""
        grid = np.full(self.shape, None, dtype=object)
        grid[tuple(self.cells.T)] = values.tolist()
        return grid.tolist()

    def unnested(self, nested: Any) -> Array:
        """The elements of what `nested` gave. None becomes NaN."""
        return np.array(nested, dtype=float).reshape(self.shape)[tuple(self.cells.T)]

    def select(self, name: str, key: str | Sequence[Any]) -> Array:
        """The elements at a label for each axis, or at the text between a key's brackets."""
        labels = self.grouped(key.split(",")) if isinstance(key, str) else key
        if len(labels) != len(self.labels):
            count = f"{len(self.labels)} label{'s' * (len(self.labels) > 1)}"
            raise InputError(f"'{name}' takes {count}, as in {self.label(name, 0)}")
        places = [self._place(name, axis, label) for axis, label in enumerate(labels)]
        if None not in places:
            found = self._elements.get(tuple(places))
            chosen = np.array([] if found is None else [found], dtype=int)
        else:
            axes = [axis for axis, place in enumerate(places) if place is not None]
            matches = (self.cells[:, axes] == [places[axis] for axis in axes]).all(axis=1)
            chosen = self.order[matches[self.order]]
        if not len(chosen):
            cause = f"there is no {entry(name, labels)}"
            raise InputError(f"{cause}: the header's condition leaves it out")
        return chosen

    def position(self, axis: int, label: Any) -> int | None:
        """Where a label stands along an axis: as it is spelt, or else as the only one like it."""
        exact = self._exact[axis].get(str(label))
        return self._alike[axis].get(_folded(label)) if exact is None else exact

    def _place(self, name: str, axis: int, label: Any) -> int | None:
        if (place := self.position(axis, label)) is not None or label in EVERY:
            return place
        labels, owner = self.labels[axis], self.sets[axis]
        if not owner:
            raise InputError(f"'{name}' has positions 0 to {len(labels) - 1} here, not '{label}'")
        listed = ", ".join(f"'{each}'" for each in labels[:LISTED]) + ", ..." * (
            len(labels) > LISTED
        )
        hint = suggestion(str(label), map(str, labels)) or f"; it has {listed}"
        raise InputError(f"'{label}' is not in {owner}, which indexes '{name}'{hint}")

    def grouped(self, pieces: Sequence[Any], whole: bool = True) -> list[str]:
        """Labels from the pieces between commas, since a label may hold commas of its own.

        Unless they are `whole`, the pieces may stop short of the last axes.
        """
        rest, labels = list(map(str, pieces)), []
        for axis in range(len(self.labels)):
            needed = len(self.labels) - axis - 1 if whole else 0
            lengths = range(min(len(rest) - needed, MOST_PIECES), 1, -1)
            known = (n for n in lengths if self.position(axis, ",".join(rest[:n])) is not None)
            if rest:
                length = next(known, 1)
                labels.append(",".join(rest[:length]).strip())
                del rest[:length]
        return labels + rest

    @cached_property
    def _exact(self) -> list[dict[str, int]]:
        return [{str(label): at for at, label in enumerate(axis)} for axis in self.labels]

    @cached_property
    def _alike(self) -> list[dict[str | float, int | None]]:
        found: list[dict[str | float, int | None]] = [{} for _ in self.labels]
        for places, axis in zip(found, self.labels, strict=True):
            for at, label in enumerate(map(_folded, axis)):
                places[label] = None if label in places else at
        return found

    @cached_property
    def _elements(self) -> dict[tuple[int | None, ...], int]:
        return {tuple(cell): index for index, cell in enumerate(self.cells.tolist())}
