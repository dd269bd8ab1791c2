"""An indexed name at some labels: `output[g, t - 1]`, `angle['B1', :]`, `bid[CHEAP]`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.graph import Array, Node
from ...model.labels import entry
from ..tables.sets import Domain, Set
from .elements import Elements, elements, shifted, spelt
from .frame import Frame
from .functions import numbers
from .indexing import Batch, Ragged, Uneven, select, sliced
from .members import Run, members
from .parser import Tree
from .scope import Scope


class _Pick(NamedTuple):
    """Positions along an axis, with a row for each pass or one that all share."""

    at: Array
    many: bool = False
    home: Set | None = None


def look_up(frame: Frame, tree: Tree) -> Batch:
    """The value of an index tree, by label if what it indexes has sets."""
    scope = frame.scope
    if not scope.domains and not scope.sets:
        return select(tree, frame.value, frame.count)
    if found := elements(frame, tree):
        return frame.batch_of(found.numbers(frame))
    target, indices = _unchained(frame, tree)
    if target.kind == "index":
        return select(tree, frame.value, frame.count)
    source = frame.value(target)
    if source.shared and (domain := scope.domains.get(source.node)):
        return _Lookup(frame, tree, spelt(target), domain).value(source.node, indices)
    for index in indices:
        if (found := elements(frame, index)) and not found.is_number and not found.column:
            name = spelt(target)
            hint = f'; declare it as "{name}[{found.home.name}]"' if found.home else ""
            cause = f"{name} has no sets, so a label cannot index it{hint * (name != 'this')}"
            raise InputError(cause, position=index.position)
    return select(tree, lambda each: source if each is target else frame.value(each), frame.count)


def _unchained(frame: Frame, tree: Tree) -> tuple[Tree, Sequence[Tree]]:
    """`x[i][j]` is `x[i, j]`, if x has that many sets."""
    base, indices = tree, list[Tree]()
    while base.kind == "index":
        base, indices = base.children[0], [*base.children[1:], *indices]
    node = frame.scope.names.get(base.value) if base.kind == "name" else None
    if node and (domain := frame.scope.domains.get(node)) and len(indices) <= len(domain.sets):
        return base, indices
    return tree.children[0], tree.children[1:]


def is_slice(scope: Scope, tree: Tree) -> bool:
    """Whether this is part of an indexed name, which is a row or a column as a product needs."""
    target = tree.children[0] if tree.kind == "index" else None
    node = scope.names.get(target.value) if target and target.kind == "name" else None
    return node in scope.domains


class _Lookup:
    def __init__(self, frame: Frame, tree: Tree, name: str, domain: Domain) -> None:
        self.frame, self.tree, self.name, self.domain = frame, tree, name, domain

    def value(self, node: Node, indices: Sequence[Tree]) -> Batch:
        frame, domain = self.frame, self.domain
        picks = self.picks(indices)
        lengths = [pick.at.shape[1] for pick in picks]
        count = max(len(pick.at) for pick in picks)
        algebra.checked_size(count * math.prod(lengths))
        grids = [
            pick.at.reshape(len(pick.at), *(n if axis == own else 1 for axis in range(len(picks))))
            for own, (pick, n) in enumerate(zip(picks, lengths, strict=True))
        ]
        entries: Array = domain.entries(grids).reshape(count, math.prod(lengths))
        kept = [axis for axis, pick in enumerate(picks) if pick.many]
        present = entries >= 0
        if not present.all():
            if not kept:
                raise self.left_out(picks, int(np.argmin(present)))
            if len(set(present.sum(axis=1).tolist())) > 1:
                terms = algebra.take(node, domain.in_whole(entries[present]))
                raise Ragged(self.tree, terms, np.nonzero(present)[0])
            entries = entries[present].reshape(count, int(present[0].sum()))
        shape = (entries.shape[1], 1)
        if len(kept) == 2 and present.all():
            shape = (lengths[kept[0]], lengths[kept[1]])
            entries = entries.reshape(count, *shape).transpose(0, 2, 1)
        at = domain.in_whole(entries.ravel())
        if count > 1:
            return Batch(algebra.take(node, at), shape, False)
        found = algebra.take(node, at, shape)
        if kept:
            sets = [_part(domain.sets[axis], picks[axis].at[0]) for axis in kept]
            if all(each.index.repeat() is None for each in sets):
                found = frame.scope.noted(found, Domain(sets, np.flatnonzero(present)))
        return Batch(found, shape)

    def left_out(self, picks: Sequence[_Pick], at: int) -> InputError:
        pairs = zip(self.domain.sets, picks, strict=True)
        key = [axis.labels[pick.at[at % len(pick.at), 0]] for axis, pick in pairs]
        cause = f"there is no {entry(self.name, key)}: its header's condition leaves it out"
        return InputError(f"{cause}; add that condition here", position=self.tree.position)

    def picks(self, indices: Sequence[Tree]) -> list[_Pick]:
        queue: list[Tree | Elements] = [
            item for each in indices for item in (each.children if each.kind == "tuple" else [each])
        ]
        if len(queue) < len(self.domain.sets) and not any(map(self.is_tuple, indices)):
            raise self.miscounted()
        picks = [self.pick(axis, queue) for axis in self.domain.sets]
        if queue:
            raise self.miscounted()
        self.check_order(picks)
        return picks

    def is_tuple(self, tree: Tree) -> bool:
        found = elements(self.frame, tree)
        return bool(found and found.home is not None and found.home.parts)

    def miscounted(self) -> InputError:
        sets = self.domain.sets
        cause = f"{self.name} takes {len(sets)} ind{'ices' if len(sets) > 1 else 'ex'}"
        hint = "; write : for all of a set" * (len(self.tree.children) <= len(sets))
        return InputError(f"{cause}, from {self.domain}{hint}", position=self.tree.position)

    def check_order(self, picks: Sequence[_Pick]) -> None:
        """Refuse `x[j, i]` for `x[I, J]`, even where both sets have the same labels."""
        sets = self.domain.sets
        for a, first in enumerate(picks):
            for b, second in enumerate(picks[:a]):
                differ = sets[a].root is not sets[b].root and sets[a].name and sets[b].name
                if differ and first.home is sets[b] and second.home is sets[a]:
                    cause = f"{self.name} is indexed by {self.domain}, in that order"
                    raise InputError(f"{cause}; swap the indices", position=self.tree.position)

    def pick(self, axis: Set, queue: list[Tree | Elements]) -> _Pick:
        if not queue:
            raise self.miscounted()
        item = queue.pop(0)
        found = item if isinstance(item, Elements) else self.labels(item, axis)
        if isinstance(found, _Pick):
            return found
        home = found.home
        if home is not None and home.parts and home.root is not axis.root:
            found, *rest = found.parts()
            queue[:0] = rest
        elif home is not None and home.parts:
            return _Pick(found.positions(axis, self.frame, self.name)[:, None], False, home)
        if axis.parts:
            return self.by_parts(axis, found, queue)
        return _Pick(found.positions(axis, self.frame, self.name)[:, None], False, found.home)

    def by_parts(self, axis: Set, first: Elements, queue: list[Tree | Elements]) -> _Pick:
        parts = [first]
        while len(parts) < axis.width and queue:
            item = queue.pop(0)
            found = item if isinstance(item, Elements) else self.labels(item, None)
            if isinstance(found, _Pick):
                break
            parts += found.parts()
        if len(parts) != axis.width:
            cause = f"{self.name} takes an element of {axis.title}, or its {axis.width} labels"
            hint = f"; for several, write a loop, as in 'for (i, j) in {axis.title} if ...'"
            raise InputError(cause + hint, position=self.tree.position)
        at = axis.parts_index.find(*(part.codes for part in parts))
        if (at < 0).any():
            place = int(np.argmin(at))
            text = ", ".join(part.text(place % len(part.codes), self.frame) for part in parts)
            raise InputError(axis.outside(text), position=self.tree.position)
        return _Pick(at[:, None])

    def labels(self, tree: Tree, axis: Set | None) -> Elements | _Pick:
        """One label in each pass, or the positions of several."""
        frame = self.frame
        found = shifted(frame, tree, axis) if tree.kind == "sum" else elements(frame, tree)
        if found:
            return found
        if tree.kind == "slice":
            return _Pick(np.zeros((0, 0)) if axis is None else self.sliced(tree, axis), True)
        if tree.kind in ("compare", "logic", "not"):
            cause = "a condition is not an index; write [x[i] for i in SET if ...]"
            raise InputError(cause, position=tree.position)
        run = members(frame, tree)
        many = run is not None
        if run is None:
            value = frame.value(tree)
            many = value.size != 1 or tree.kind == "list"
            lengths = None if value.shared else np.full(frame.count, value.size)
            run = Run(numbers(value.node, "an index"), lengths)
        codes = run.values
        if axis is not None and axis.counts_from_zero and not run.labels:
            codes = codes + len(axis) * ((codes < 0) & (codes >= -len(axis)))
        found = Elements(tree, codes, run.home)
        if not many:
            return found
        if run.lengths is not None and run.lengths.min() != run.lengths.max():
            raise Uneven
        count = 1 if run.lengths is None else len(run.lengths)
        at = np.zeros(0) if axis is None else found.positions(axis, frame, self.name)
        return _Pick(at.reshape(count, len(at) // count), True)

    def sliced(self, tree: Tree, axis: Set) -> Array:
        is_all = all(part.kind == "none" for part in tree.children)
        if not is_all and axis.is_numeric and not axis.counts_from_zero:
            cause = f"a slice counts positions, which the labels of {axis.title} are not"
            raise InputError(
                f"{cause}; write range(first, stop) for labels", position=tree.position
            )
        return sliced(tree, len(axis), self.frame.value, f"{axis.title}, which has {len(axis)}")


def _part(axis: Set, positions: Array) -> Set:
    return axis if np.array_equal(positions, np.arange(len(axis))) else axis.subset(positions)
