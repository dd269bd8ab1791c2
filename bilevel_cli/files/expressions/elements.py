"""Expressions that stand for labels: an index, `'North'`, `g.bus`, `first(HOUR)`, `t - 1`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...errors import InputError, shortened
from ...model.graph import Array
from ..tables.labels import TEXT
from ..tables.sets import Column, Domain, Set
from .frame import Frame
from .functions import numbers
from .indexing import whole_rows
from .parser import Tree

ENDS = {"first": 0, "last": -1}
STEPS = {"prev": -1, "next": 1}


class Elements:
    """A label for each pass, or one that all share; `home` is the set that they are drawn from.

    An attribute's are `rows` of its `column`, and may prove to be plain numbers.
    """

    def __init__(self, tree: Tree, codes: Array, home: Set | None = None) -> None:
        self.tree, self._codes, self.home = tree, codes, home
        self.column: Column | None = None
        self.rows = np.zeros(0, dtype=int)
        if home is not None and home.source:
            self.home, self.column = None, home.source
            self.rows = home.source.index.find(codes)

    @classmethod
    def of_column(cls, tree: Tree, column: Column, rows: Array) -> Elements:
        found = cls(tree, np.zeros(0))
        found.column, found.rows = column, rows
        return found

    @property
    def codes(self) -> Array:
        return self.column.codes[self.rows] if self.column else self._codes

    @property
    def is_number(self) -> bool:
        if self.column:
            return self.column.is_numeric
        return self.home.is_numeric if self.home is not None else bool((self._codes < TEXT).all())

    @property
    def title(self) -> str:
        return spelt(self.tree)

    def text(self, at: int, frame: Frame) -> str:
        if self.column:
            return self.column.cells[self.rows[at]]
        if self.home is not None:
            return str(self.home.labels[self.home.find(self._codes[at : at + 1])[0]])
        return frame.scope.pool.text(self._codes[at])

    def parts(self) -> list[Elements]:
        """A tuple's members; any other label alone."""
        home = self.home
        if home is None or not home.parts:
            return [self]
        if key := home.root.key:
            return [
                Elements.of_column(self.tree, each, home.root.find(self._codes)) for each in key
            ]
        at = home.find(self._codes)
        pairs = zip(home.parts, home.part_sets, strict=True)
        return [Elements(self.tree, part[at], source) for part, source in pairs]

    def numbers(self, frame: Frame) -> Array:
        if self.column:
            return self.column.numbers_at(self.rows)
        if (text := self._codes >= TEXT).any():
            cause = f"{self.title} is a label, not a number"
            if self.tree.kind != "label":
                label = shortened(self.text(int(np.argmax(text)), frame))
                cause = f"{self.title} is the label '{label}', not a number"
            if self.home is not None:
                cause += f"; its place in {self.home.title} is ord({self.title}), counted from 1"
            raise InputError(cause, position=self.tree.position)
        return self._codes

    def positions(self, axis: Set, frame: Frame, indexed: str = "") -> Array:
        """Where they stand in a set, which must have them all. `indexed` is what it indexes."""
        at = axis.find(self.codes)
        if (at < 0).any():
            raise self.outside(int(np.argmin(at)), axis, frame, indexed)
        return at

    def outside(self, at: int, axis: Set, frame: Frame, indexed: str) -> InputError:
        text, home = self.text(at, frame), self.home
        role = f", which indexes {indexed}" if indexed else ""
        if self.column:
            cause, _, hint = axis.outside(text).partition("; ")
            return self.column.error(cause + role + f"; {hint}" * bool(hint), int(self.rows[at]))
        if home is None or not home.name:
            cause, _, hint = axis.outside(text).partition("; ")
            cause += f"{role}; {hint}"
        elif home.meets(axis):
            cause = f"'{shortened(text)}' is in {home.title} but not in {axis.title}{role}"
            cause += f"; add 'if {self.title} in {axis.name}'" * bool(axis.name)
        else:
            cause = f"{self.title} is from the set {home.title}, but this takes one from "
            cause += f"{axis.title}{role}"
        return InputError(cause, position=self.tree.position)


def spelt(tree: Tree) -> str:
    """A simple expression's text, for a message."""
    if tree.kind in ("attribute", "transpose"):
        return f"{spelt(tree.children[0])}.{tree.value}"
    if tree.kind == "label":
        return f"'{shortened(tree.value)}'"
    if tree.kind == "index":
        return f"{spelt(tree.children[0])}[{', '.join(map(spelt, tree.children[1:]))}]"
    if tree.kind == "dual":
        return f"dual({tree.value})"
    return tree.value if tree.kind == "name" else "this"


def elements(frame: Frame, tree: Tree) -> Elements | None:
    """The labels that a tree stands for, or None if it is a plain value."""
    kind, scope = tree.kind, frame.scope
    if kind == "name":
        if tree.value in frame.homes:
            return Elements(tree, frame.names[tree.value], frame.homes[tree.value])
        return Elements(tree, *scope.labels[tree.value]) if tree.value in scope.labels else None
    if kind == "label":
        return Elements(tree, np.array([scope.pool.code(tree.value)]))
    if kind in ("attribute", "transpose"):
        owner = elements(frame, tree.children[0])
        return owner and attribute(frame, tree, owner)
    if kind == "index":
        return _picked(frame, tree)
    if kind == "call" and (tree.value in ENDS or tree.value in STEPS):
        return _called(frame, tree)
    if kind == "sum" and scope.sets:
        base = _base(frame, tree)
        return None if base is None or base[1].is_number else shifted(frame, tree, None)
    return None


def as_elements(frame: Frame, tree: Tree) -> Elements:
    """The labels that a tree stands for, where a number is a label too."""
    if found := elements(frame, tree):
        return found
    value = frame.value(tree)
    if value.size != 1 or value.node.depends:
        cause = "a variable" if value.node.depends else "a vector"
        raise InputError(f"a label is expected here, not {cause}", position=tree.position)
    return Elements(tree, numbers(value.node, "a label"))


def named_set(frame: Frame, tree: Tree) -> Set | None:
    return frame.scope.sets.get(tree.value) if tree.kind == "name" else None


def attribute(frame: Frame, tree: Tree, owner: Elements) -> Elements:
    """From the owner's own table; or, for a label that has none, from the set that it is in."""
    name, home, codes = tree.value, owner.home, owner.codes
    if home is not None and (column := home.attribute(name)):
        return Elements.of_column(tree, column, home.root.find(codes))
    tables = [each for each in frame.scope.sets.values() if each.columns and each.attribute(name)]
    if home is not None and len(home.root.columns) > 1:
        tables = [each for each in tables if not each.is_numeric and each.holds(home)]
    elif home is not None:
        tables = [each for each in tables if each.meets(home)]
    holders = [each for each in tables if (each.find(codes) >= 0).all()]
    if len(holders) > 1 and owner.column:  # The arcs' own table does not describe `a.from`.
        holders = [each for each in holders if each.columns[0].sheet is not owner.column.sheet]
    if len(holders) > 1:
        first, second = (each.name for each in holders[:2])
        cause = f"{first} and {second} both have this attribute"
        raise InputError(f"{cause}; write {first}.{name}[{owner.title}]", position=tree.position)
    for each in holders or tables:
        if column := each.attribute(name):
            return Elements.of_column(tree, column, owner.positions(each, frame))
    cause = f"{owner.title} has no attribute '{name}'"
    if name in frame.scope.names:
        cause += f"; did you mean {name}[{owner.title}]?"
    elif home is not None and home.root.columns:
        cause = f"{home.title} has no attribute '{name}'{home.root.columns[0].sheet.nearest(name)}"
    raise InputError(cause, position=tree.position)


def _picked(frame: Frame, tree: Tree) -> Elements | None:
    """`SET[0]` counts positions, as does a tuple's `a[0]`; `g['p max']` is an attribute."""
    target, index = tree.children[0], tree.children[-1]
    if target.kind == "name" and (table := frame.scope.labelled.get(target.value)):
        return Elements(tree, table.codes[entries_at(frame, tree, table.domain)], table.home)
    if len(tree.children) != 2 or index.kind == "slice":
        return None
    if (source := named_set(frame, target)) is not None:
        if (given := elements(frame, index)) and not given.is_number:
            return Elements(tree, source.codes[given.positions(source, frame)], source)
        at = whole_rows(index, frame.value, "a position in a set", single=True).ravel()
        if len(outside := at[(at >= len(source)) | (at < -len(source))]):
            cause = f"position {outside[0]} is past the end of {source.title}; count from 0"
            raise InputError(cause, position=index.position)
        return Elements(tree, source.codes[at], source)
    if target.kind == "name" and (owner := elements(frame, target)):
        if index.kind == "label":
            return attribute(frame, Tree("attribute", tree.position, index.value, [target]), owner)
        if index.kind == "number" and index.value in range(len(parts := owner.parts())):
            return parts[int(index.value)]
    source = named_set(frame, target.children[0]) if target.kind == "attribute" else None
    if source and (given := elements(frame, index)):
        at = given.positions(source, frame, spelt(target))
        return attribute(frame, target, Elements(index, source.codes[at], source))
    return None


def entries_at(frame: Frame, tree: Tree, domain: Domain) -> Array:
    """The entry that an index tree picks in each pass, with one label for each set."""
    name, indices = spelt(tree.children[0]), tree.children[1:]
    if len(indices) != len(domain.sets):
        raise InputError(f"{name} is indexed by {domain}", position=tree.position)
    positions = []
    for index, axis in zip(indices, domain.sets, strict=True):
        moved = shifted(frame, index, axis) if index.kind == "sum" else None
        positions.append((moved or as_elements(frame, index)).positions(axis, frame, name))
    if ((entries := domain.entries(positions)) < 0).any():
        cause = f"the header of {name} leaves out an entry that is used here"
        raise InputError(cause, position=tree.position)
    return entries


def _called(frame: Frame, tree: Tree) -> Elements:
    name, arguments = tree.value, tree.children
    if name in ENDS:
        source = named_set(frame, arguments[0]) if len(arguments) == 1 else None
        if source is None:
            raise InputError(f"{name} takes the name of a set", position=tree.position)
        return Elements(tree, source.codes[[ENDS[name]]], source)
    found, order, rest = in_order(frame, tree)
    steps = whole_rows(rest[0], frame.value, "a step", single=True).ravel() if rest else np.ones(1)
    return _moved(frame, tree, found, order, STEPS[name] * steps.astype(int))


def in_order(frame: Frame, call: Tree) -> tuple[Elements, Set, Sequence[Tree]]:
    """A call's element, its own set or the one that is given next, and the other arguments."""
    found = as_elements(frame, call.children[0]) if 1 <= len(call.children) <= 3 else None
    rest = call.children[1:]
    given = named_set(frame, rest[0]) if rest else None
    order = given if given is not None or found is None else found.home
    if found is None or order is None:
        cause = f"write {call.value}(t) for an index t of a set, or {call.value}(label, SET)"
        raise InputError(cause, position=call.position)
    return found, order, rest[given is not None :]


def _base(frame: Frame, tree: Tree) -> tuple[int, Elements] | None:
    """The term of a sum that the others are steps from."""
    for at, child in enumerate(tree.children):
        added = not at or tree.value[at - 1].text == "+"
        found = elements(frame, child) if added else None
        if found and (found.home is not None or not found.is_number):
            return at, found
    return None


def shifted(frame: Frame, tree: Tree, axis: Set | None) -> Elements | None:
    """`t - 1` as the element before, or None where it is arithmetic.

    The order is that of the indexed set `axis`, unless t's own set has more.
    """
    if (base := _base(frame, tree)) is None:
        return None
    at, found = base
    home = found.home
    if axis is not None and (home is None or axis.holds(home)):
        order = axis
    elif home is not None and (not found.is_number or (axis is not None and home.holds(axis))):
        order = home
    elif found.is_number:
        return None
    else:
        cause = f"write prev({found.title}, SET) or next({found.title}, SET), to name the order"
        raise InputError(cause, position=tree.position)
    signs = [1, *(1 if operator.text == "+" else -1 for operator in tree.value)]
    steps = np.zeros(1, dtype=int)
    for sign, child in zip(signs, tree.children, strict=True):
        if child is not tree.children[at]:
            steps = steps + sign * whole_rows(child, frame.value, "a step", single=True).ravel()
    _check_steps(tree, found, order, steps)
    return _moved(frame, tree, found, order, steps)


def _check_steps(tree: Tree, found: Elements, order: Set, steps: Array) -> None:
    """Refuse `y - 5` among the years 2020, 2025, ..., where it would be five elements before."""
    if order.is_numeric and len(order) > 1 and np.abs(steps).max(initial=0) > 1:
        gap = int(np.gcd.reduce(np.diff(order.codes).astype(int)))
        if gap > 1 and not (steps % gap).any():
            raise InputError(
                f"this counts elements of {order.title}, whose labels are {gap} apart; write "
                f"prev({found.title}, n) or next({found.title}, n) for n elements away",
                position=tree.position,
            )


def _moved(frame: Frame, tree: Tree, found: Elements, order: Set, steps: Array) -> Elements:
    if np.abs(steps).max(initial=0) > len(order):
        cause = f"this steps more than once round {order.title}, which has {len(order)} elements"
        raise InputError(cause, position=tree.position)
    return Elements(tree, order.codes[(found.positions(order, frame) + steps) % len(order)], order)


def flattened(frame: Frame, tree: Tree) -> list[Elements]:
    """The members of `(i, j)`, or of an element that is a tuple; any other label alone."""
    items = tree.children if tree.kind == "tuple" else [tree]
    return [part for item in items for part in as_elements(frame, item).parts()]
