"""The `for` and `if` clauses of a loop or a header, expanded to passes.

A condition such as `a.from == n` is looked up in a sorted index before the loop is expanded, so it
costs its matches and not the product of the sets.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from ...errors import InputError, suggestion
from ...model.algebra import ShapeError
from ...model.graph import Array
from ..tables.labels import Index, runs
from ..tables.sets import Set
from .comparisons import keys
from .elements import Elements, as_elements, flattened, named_set
from .frame import Frame
from .indexing import Uneven
from .members import Run, check_passes, listed
from .parser import Tree
from .tokens import Token

F = TypeVar("F", bound=Frame)
# Outer passes and the members of a run, side by side.
Pairs = tuple[Array, Array]


def within(frame: F, clauses: Sequence[Tree], runs_of: dict[Tree, Run] | None = None) -> F:
    """The passes of a loop that runs in each of the frame's. `runs_of` gets each `for`'s run."""
    passes, pending = frame.outermost(), [part for each in clauses for part in _parts(each)]
    while pending:
        clause = pending.pop(0)
        try:
            _check_named(passes, clause)
            run = listed(passes, clause.children[0])
            if clause.kind == "if":
                passes = _filtered(passes, run)
                continue
            if runs_of is not None:
                runs_of[clause] = run
            passes = _Loop(passes, clause, run, pending).expanded()
        except ShapeError as error:
            raise InputError(str(error), position=clause.position) from None
    return passes


def bound_name(clause: Tree) -> str:
    """The index that holds a `for`'s whole element. No expression can spell a made-up one."""
    return clause.value if isinstance(clause.value, str) else f"#{id(clause)}"


def _check_named(passes: Frame, clause: Tree) -> None:
    """What a loop runs over is most likely a set, if its name is unknown."""
    tree, scope = clause.children[0], passes.scope
    if clause.kind == "for" and tree.kind == "name" and scope.is_unknown(tree.value):
        hint = "" if passes.has(tree.value) else suggestion(tree.value, scope.sets)
        if hint:
            raise InputError(f"there is no set '{tree.value}'{hint}", position=tree.position)


def _parts(clause: Tree) -> Iterator[Tree]:
    """`if a and b` as `if a if b`, so that b is asked only where a holds."""
    test = clause.children[0]
    if clause.kind == "if" and test.kind == "logic" and test.value[0].text == "and":
        for child in test.children:
            yield from _parts(Tree("if", clause.position, None, [child]))
    elif clause.kind == "if" and test.kind in ("name", "attribute", "index", "label"):
        # As a run, a label would count as true, whatever it says.
        yield Tree("if", clause.position, None, [Tree("negate", test.position, None, [test])])
    else:
        yield clause


def _filtered(passes: F, run: Run) -> F:
    if not passes.count:
        return passes
    if len(run.values) != 1 if run.lengths is None else (run.lengths != 1).any():
        raise ShapeError("'if' takes one condition, not a vector of them")
    return passes.kept(np.flatnonzero(np.broadcast_to(run.values, passes.count)))


class _Loop(Generic[F]):
    """One `for`. It takes from `pending` the conditions that it settles by itself."""

    def __init__(self, outer: F, clause: Tree, run: Run, pending: list[Tree]) -> None:
        self.outer, self.clause, self.run, self.pending = outer, clause, run, pending
        self.members = outer.single(len(run.values))
        self._bind(bound_name(clause), run.values, run.labels, run.home)
        if isinstance(clause.value, tuple):
            self._unpack(clause.value)
        self.later = {
            name or ""
            for each in pending
            if each.kind == "for"
            for name in (each.value if isinstance(each.value, tuple) else [each.value])
        } - {*outer.names, *self.members.names}

    def _bind(self, name: str, values: Array, labels: bool, home: Set | None) -> None:
        scope = self.outer.scope
        if scope.declares(name) or name in self.outer.names or name in self.members.names:
            raise ShapeError(f"'{name}' is already in use; give the loop another name")
        self.members.names[name] = values
        if labels:
            self.members.homes[name] = home

    def _unpack(self, names: Sequence[str]) -> None:
        """Name a tuple's members. A name that is an index already picks the tuples that have it."""
        home, position = self.run.home, self.clause.position
        if not len(self.run.values) and (home is None or not home.parts):
            parts = [Elements(self.clause, self.run.values)] * len(names)
        else:
            parts = Elements(self.clause.children[0], self.run.values, home).parts()
        if len(parts) != len(names):
            count = f"{len(parts)} label{'s' * (len(parts) > 1)}"
            hint = '; give the set a key, such as key = ["from", "to"]' * (len(parts) == 1)
            raise ShapeError(f"each element here has {count}, not {len(names)}{hint}")
        for at, (name, part) in enumerate(zip(names, parts, strict=True)):
            own = f"{bound_name(self.clause)}.{at}" if self.outer.has(name) else name
            self._bind(own, part.codes, True, part.home)
            if part.column and home is not None:
                self.members.homes[own] = home.root.part(at)
            if own != name:
                sides = [Tree("name", position, each) for each in (own, name)]
                test = Tree("compare", position, [Token("sign", "==", position)], sides)
                self.pending.insert(0, Tree("if", position, None, [test]))

    def expanded(self) -> F:
        outer, run = self.outer, self.run
        if run.lengths is not None:
            outside, inside = runs(run.lengths), np.arange(len(run.values))
        else:
            outside, inside = self._pairs()
        passes = outer.kept(outside)
        outer.scope.budget.spend(2 * len(inside) * len(self.members.names))
        passes.names |= {name: values[inside] for name, values in self.members.names.items()}
        passes.homes |= self.members.homes
        return passes

    def _pairs(self) -> Pairs:
        count = self.outer.count
        if count and self.members.count and (count > 1 or self.later):
            self._narrow()
        if count > 1 and self.members.count and (found := self._joined()):
            return found
        size = self.members.count
        check_passes(count * size, self.clause)
        return np.repeat(np.arange(count), size), np.tile(np.arange(size), count)

    def _tests(self) -> list[Tree]:
        """The conditions on this loop's index that need no later one."""
        return [
            each
            for each in self.pending
            if each.kind == "if"
            and self.members.varies(each.children[0])
            and each.children[0].names.isdisjoint(self.later)
        ]

    def _narrow(self) -> None:
        """Apply the conditions on the members alone, before they are paired with anything."""
        for clause in self._tests():
            test = clause.children[0]
            if not self.outer.varies(test):
                try:
                    self.members = _filtered(self.members, listed(self.members, test))
                except (InputError, ShapeError):
                    continue  # It may hold only where an earlier condition does.
                self.pending.remove(clause)

    def _joined(self) -> Pairs | None:
        tests = self._tests()
        equal = {each: found for each in tests if (found := self._keys(each.children[0]))}
        if equal:
            for each in equal:
                self.pending.remove(each)
            outside, inside = zip(*equal.values(), strict=True)
            return Index(inside).matches(*outside)
        for test in (each.children[0] for each in tests):
            if matches := self._either(test) or self._in_tuples(test):
                size = self.members.count
                both = np.concatenate([outside * size + inside for outside, inside in matches])
                return np.divmod(np.unique(both, return_index=True)[0], size)
        return None

    def _keys(self, test: Tree) -> Pairs | None:
        """For `outer == member`, the value in each outer pass and that of each member."""
        if test.kind != "compare" or [each.typed or each.text for each in test.value] != ["=="]:
            return None
        for near, far in (test.children, test.children[::-1]):
            if self.outer.varies(near) or self.members.varies(far) or not self.outer.varies(far):
                continue
            try:
                a, b = as_elements(self.outer, far), as_elements(self.members, near)
                if any(each.home is not None and each.home.parts for each in (a, b)):
                    return None
                self.outer.scope.mentions.equated(a, b)
                outside, inside = keys(self.outer, a, b)
            except (InputError, ShapeError, Uneven):
                return None
            return (
                np.broadcast_to(outside, self.outer.count),
                np.broadcast_to(inside, self.members.count),
            )
        return None

    def _either(self, test: Tree) -> list[Pairs] | None:
        """The matches of `a.from == n or a.to == n`, or of `n in (a.from, a.to)`."""
        if test.kind == "logic":
            choices = test.children
        elif _is_membership(test) and test.children[1].kind in ("list", "tuple"):
            left, right = test.children
            equals = [Token("sign", "==", test.position)]
            choices = [Tree("compare", 0, equals, [left, each]) for each in right.children]
        else:
            return None
        found = [pair for each in choices if (pair := self._keys(each))]
        if len(found) < len(choices):
            return None
        return [Index([inside]).matches(outside) for outside, inside in found]

    def _in_tuples(self, test: Tree) -> list[Pairs] | None:
        """The matches of `(i, j) in ARC`, where some of the labels are the member's."""
        if not _is_membership(test) or test.children[0].kind != "tuple":
            return None
        items, source = test.children[0].children, named_set(self.outer, test.children[1])
        if source is None or source.width != len(items):
            return None
        near = [at for at, item in enumerate(items) if self.members.varies(item)]
        far = [at for at in range(len(items)) if at not in near]
        if not far or any(self.outer.varies(items[at]) for at in near):
            return None
        try:
            outer, own = (
                [np.broadcast_to(flattened(frame, items[at])[0].codes, frame.count) for at in side]
                for frame, side in ((self.outer, far), (self.members, near))
            )
        except (InputError, ShapeError, Uneven):
            return None
        outside, tuples = Index([source.parts[at] for at in far]).matches(*outer)
        kept, inside = Index(own).matches(*(source.parts[at][tuples] for at in near))
        return [(outside[kept], inside)]


def _is_membership(test: Tree) -> bool:
    return test.kind == "compare" and [each.text for each in test.value] == ["in"]
