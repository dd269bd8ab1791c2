"""What a loop runs over: a set, a part of one, a list of labels, or numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.algebra import ShapeError, describe
from ...model.graph import Array
from ..tables.labels import Index, runs, spans
from ..tables.sets import Set
from .elements import Elements, as_elements, attribute, elements, entries_at, flattened, named_set
from .frame import Frame
from .functions import numbers
from .indexing import Uneven, run_lengths, sliced, whole_rows
from .parser import Tree

SET_OPERATIONS = ("union", "inter", "diff")


class Run(NamedTuple):
    """Values end to end: `lengths` of them for each pass, or without that, the same for all.

    If they are `labels`, `home` is a set that has them all, where one is known.
    """

    values: Array
    lengths: Array | None = None
    labels: bool = False
    home: Set | None = None

    @classmethod
    def of(cls, source: Set) -> Run:
        return cls(source.codes, None, True, source)

    def as_set(self, frame: Frame, name: str | None = None) -> Set:
        """The distinct values, in the order in which they first come."""
        home = self.home
        if home is not None and self.values is home.codes and name is None:
            return home
        codes = self.values[Index([self.values]).distinct]
        if home is None:
            return Set(name or "", codes, frame.scope.pool)
        return home.subset(home.find(codes), name)


def members(frame: Frame, tree: Tree) -> Run | None:
    """The labels that a tree lists, or None if it is a plain value."""
    scope = frame.scope
    if (source := named_set(frame, tree)) is not None:
        return Run.of(source)
    if tree.kind not in ("list", "tuple", "index", "attribute", "call"):
        return None
    if frame.names and not frame.varies(tree):
        return members(frame.single(), tree)
    first = tree.children[0] if tree.children else tree
    if tree.kind == "attribute" and (source := named_set(frame, first)) is not None:
        found = attribute(frame, tree, Elements(first, source.codes, source))
        return None if found.is_number else Run(found.codes, None, True)
    if tree.kind == "index":
        return _indexed(frame, tree)
    if tree.kind == "call":
        return _combined(frame, tree) if tree.value in SET_OPERATIONS else None
    if tree.kind == "attribute" or not tree.children:
        return None
    if first.kind == "loop":
        return _comprehension(frame, first) if scope.sets and len(tree.children) == 1 else None
    if first.kind == "tuple" and scope.sets:
        return _listed(frame, [flattened(frame, child) for child in tree.children], tree)
    if any(elements(frame, child) for child in tree.children):
        return _listed(frame, [[as_elements(frame, child)] for child in tree.children], tree)
    return None


def _indexed(frame: Frame, tree: Tree) -> Run | None:
    """A slice of a set, or one of a family of sets."""
    target, index = tree.children[0], tree.children[-1]
    if target.kind == "name" and (family := frame.scope.families.get(target.value)):
        entries, lengths = entries_at(frame, tree, family.domain), family.lengths
        algebra.checked_size(int(lengths[entries].sum()))
        values = family.codes[spans((np.cumsum(lengths) - lengths)[entries], lengths[entries])]
        return Run(values, lengths[entries] if len(entries) > 1 else None, True, family.home)
    source = named_set(frame, target)
    if source is None or len(tree.children) != 2 or index.kind != "slice":
        return None
    at = sliced(index, len(source), frame.value, f"{source.title}, which has {len(source)}")
    counts = np.full(len(at), at.shape[1]) if len(at) > 1 else None
    return Run(source.codes[at.ravel()], counts, True, source)


def _combined(frame: Frame, call: Tree) -> Run:
    if len(call.children) < 2:
        raise InputError(f"{call.value} takes at least 2 sets", position=call.position)
    first, *others = (listed(frame, child) for child in call.children)
    if any(each.lengths is not None for each in (first, *others)):
        raise Uneven
    roots = {each.home and each.home.root for each in (first, *others)}
    if len(roots) > 1 and any(root and root.parts for root in roots):
        cause = "for sets of tuples from different tables, write [a for a in A if a in B]"
        raise InputError(cause, position=call.position)
    values, home = first.values, first.home
    for other in others:
        inside = Index([other.values]).find(values) >= 0
        if call.value == "union":
            values, home = np.concatenate([values, other.values]), next(iter(roots))
        else:
            values = values[inside == (call.value == "inter")]
    home = None if call.value == "union" and len(roots) > 1 else home
    return Run.of(Run(values, None, True, home).as_set(frame))


def _comprehension(frame: Frame, loop: Tree) -> Run | None:
    inner, body = frame.within(loop.children[1:]), loop.children[0]
    lengths = np.bincount(inner.owner, minlength=frame.count) if frame.count > 1 else None
    if not inner.count:
        return Run(np.zeros(0), lengths, True)
    if body.kind == "tuple":
        parts = flattened(inner, body)
        codes = [np.broadcast_to(part.codes, inner.count) for part in parts]
        return _tuples(frame, codes, [part.home for part in parts])._replace(lengths=lengths)
    found = elements(inner, body)
    if found is None or (found.column and found.is_number):
        return None
    return Run(np.broadcast_to(found.codes, inner.count), lengths, True, found.home)


def _listed(frame: Frame, items: Sequence[Sequence[Elements]], tree: Tree) -> Run:
    if len(set(map(len, items))) > 1:
        raise InputError("these tuples differ in length", position=tree.position)
    columns = [
        np.column_stack(np.broadcast_arrays(*(each.codes for each in column)))
        for column in zip(*items, strict=True)
    ]
    columns = list(np.broadcast_arrays(*columns))
    lengths = np.full(len(columns[0]), len(items)) if len(columns[0]) > 1 else None
    if len(columns) > 1:
        run = _tuples(frame, [each.ravel() for each in columns], [None] * len(columns))
        return run._replace(lengths=lengths)
    homes = {item[0].home for item in items}
    return Run(columns[0].ravel(), lengths, True, homes.pop() if len(homes) == 1 else None)


def _tuples(frame: Frame, parts: Sequence[Array], sets: Sequence[Set | None]) -> Run:
    distinct, pool = Index(parts).distinct, frame.scope.pool
    home = Set("", pool.fresh(len(distinct)), pool, None, [part[distinct] for part in parts])
    home.part_sets = sets
    return Run(home.codes[home.parts_index.find(*parts)], None, True, home)


def listed(frame: Frame, tree: Tree) -> Run:
    """The labels or the numbers that a clause gives in every pass."""
    if not frame.count:
        source = named_set(frame, tree)
        return Run(np.zeros(0)) if source is None else Run.of(source)
    if frame.names and not frame.varies(tree):
        return listed(frame.single(), tree)
    run = frame.attempt(lambda: members(frame, tree) or _numbers(frame, tree))
    run = run or _singly(frame, tree)
    return run._replace(lengths=None) if frame.count == 1 else run


def _numbers(frame: Frame, tree: Tree) -> Run:
    if tree.kind == "call" and tree.value == "range":
        return _ranges(frame, tree)
    if tree.kind == "tuple":
        tree = Tree("list", tree.position, None, tree.children)
    value = frame.value(tree)
    if 1 not in value.shape:
        raise Uneven
    return Run(numbers(frame.whole(value), "a loop"), np.full(frame.count, value.size))


def _singly(frame: Frame, tree: Tree) -> Run:
    def once() -> Run:
        if run := members(frame.single(), tree):
            return run
        node = frame.scope.value(tree)
        if 1 not in node.shape:
            raise ShapeError(f"a loop cannot run over {describe(node.shape)}")
        frame.scope.budget.spend(node.size)
        return Run(numbers(node, "a loop's range or condition"))

    found = frame.each(once)
    lengths = np.array([len(run.values) for run in found], dtype=int)
    algebra.checked_size(int(lengths.sum()))
    homes = {run.home and run.home.root for run in found if len(run.values)}
    values = np.concatenate([run.values for run in found])
    labels = any(run.labels for run in found)
    return Run(values, lengths, labels, homes.pop() if len(homes) == 1 else None)


def _ranges(frame: Frame, call: Tree) -> Run:
    given: list[Array | int] = [
        whole_rows(child, frame.value, "each argument of range", single=True).ravel()
        for child in frame.scope.arguments(call)
    ]
    parts = [0, given[0], 1] if len(given) == 1 else [*given, 1][:3]
    start, stop, step = (np.broadcast_to(part, frame.count) for part in parts)
    if not step.all():
        raise Uneven
    lengths = run_lengths(start, stop, step)
    check_passes(int(lengths.sum(dtype=float)), call)
    owner = runs(lengths)
    values = start[owner] + step[owner] * spans(np.zeros_like(lengths), lengths)
    return Run(values.astype(float), lengths)


def check_passes(count: int, tree: Tree) -> None:
    if count > algebra.MAX_ELEMENTS:
        cause = f"this loop has {count:,} passes, past the limit of {algebra.MAX_ELEMENTS:,}"
        raise InputError(cause, position=tree.position)
