"""A file read once for many values of its parameters.

The last reading with free dials is kept. The problem for other numbers is that one with the
steps of its trace made again, and equals a fresh reading to the last bit.
"""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import graph
from ..model.algebra import Factored, Term
from ..model.graph import Array, Node
from ..model.problem import Level, Problem
from .dials import Step, Trace, dials_among

ReadData = Callable[[str], bytes]

_last: Template | None = None


def from_template(
    source: Any,
    overrides: Mapping[str, Any],
    read_data: ReadData,
    read: Callable[[ReadData, Trace | None], Problem],
) -> Problem:
    """What `read` gives. `source` is all that decides it, but the overrides and the data files."""
    global _last
    if not (dials := dials_among(overrides)):
        problem = read(read_data, None)
        problem.varies = True
        return problem
    key, template = _key(source, overrides, dials), _last
    if template and template.key == key and (found := template.reused(dials, read_data)):
        return found
    _last = template = None
    trace, files = Trace(dials), dict[str, bytes]()
    problem = read(lambda name: files.setdefault(name, read_data(name)), trace)
    template = Template(key, problem, trace, files)
    if key and trace.free:
        _last = template
    return template.filled(template.remade(dials))


def _key(source: Any, overrides: Mapping[str, Any], dials: Mapping[str, Array]) -> bytes | None:
    """A copy of everything but the dials' numbers, since a caller may change its own objects."""
    rest = [
        (name, dials[name].shape, isinstance(value, str)) if name in dials else (name, value)
        for name, value in overrides.items()
    ]
    try:
        return pickle.dumps((source, rest, os.getcwd()))
    except Exception:  # An object may refuse with an error of its own.
        return None


class Template:
    def __init__(
        self, key: bytes | None, problem: Problem, trace: Trace, files: Mapping[str, bytes]
    ) -> None:
        self.key, self.trace, self.files = key, trace, files
        self.problem = replace(problem, _derived={})
        self._free = trace.free
        self._steps = _with_operations(trace, list(_nodes(problem)))

    def __del__(self) -> None:
        """These are in cycles, which a worker that has frozen its objects would never collect."""
        self.trace.steps.clear()
        self.trace.dials.clear()

    def reused(self, dials: Mapping[str, Array], read_data: ReadData) -> Problem | None:
        """None if the file must be read again, which is also how an error gets its message."""
        for name, value in self.trace.given.items():
            if name not in self._free and value.tobytes() != dials[name].tobytes():
                return None
        try:
            if any(read_data(name) != content for name, content in self.files.items()):
                return None
            new = self.remade(dials)
        except InputError:
            return None
        if not all(_alike(old, each) for old, each in new.items() if isinstance(old, Node)):
            return None
        if (problem := self.filled(new)).duals:
            from ..model.duals import why_no_duals

            with np.errstate(all="ignore"):
                return None if why_no_duals(problem) else problem
        return problem

    def remade(self, dials: Mapping[str, Array]) -> dict[Any, Any]:
        """For each node and variable that rests on a dial, the same with these numbers."""
        new = {dial.node: dial.turned(dials[name]) for name, dial in self.trace.dials.items()}
        with np.errstate(all="ignore"):
            for old, make, inputs in self._steps:
                new[old] = make(*(new.get(each, each) for each in inputs))
        return new

    def filled(self, new: Mapping[Any, Any]) -> Problem:
        problem, dials = _with(self.problem, lambda old: new.get(old, old)), self.trace.dials
        recorded = {name: dial.record(new[dial.node]) for name, dial in dials.items()}
        problem.overrides = problem.overrides | recorded
        # A table, or an attribute such as GEN.cost, is read each time and yet may shape nothing.
        shaping = {name for name in self.trace.given.keys() - self._free if "." not in name}
        problem.varies = bool(problem.overrides.keys() - shaping)
        return problem


def _nodes(problem: Problem) -> Iterator[Node]:
    for level in (problem.upper, problem.lower):
        yield level.objective
        yield from (each.expression for each in level.constraints)
    yield from (each.node for each in problem.definitions.values())
    if problem.followers:
        yield problem.followers.objectives


def _with_operations(trace: Trace, roots: list[Node]) -> list[Step]:
    """The trace's steps and the operations that rest on them, each after its inputs."""
    steps = {step.made: step for step in trace.steps}
    changed: set[Any] = {dial.node for dial in trace.dials.values()}
    order: list[Step] = []
    seen, stack = set(changed), list[Any]([*steps, *roots])
    while stack:
        if isinstance(top := stack.pop(), Step):
            if not changed.isdisjoint(top.inputs):
                changed.add(top.made)
                order.append(top)
        elif top not in seen:
            seen.add(top)
            step = steps.get(top) or _operation(top)
            stack += [step, *step.inputs]
    return order


def _operation(node: Node) -> Step:
    if not isinstance(node, Factored):
        return Step(node, lambda *args: graph.rebuilt(node, args), node.args)

    def factored(*given: Node) -> Node:
        parts = iter(given)
        terms = [Term._make(part and next(parts) for part in term) for term in node.data]
        return Factored(terms, node.shape)

    return Step(node, factored, [part for term in node.data for part in term if part])


def _alike(old: Node, new: Node) -> bool:
    """Whether a constant is zero, infinite and undefined where it was. The reader has glimpsed
    that, to refuse a division by zero or to drop a row."""
    if old.op != "const":
        return True
    if old.is_sparse != new.is_sparse:
        return False
    for part in ("indptr", "indices") if old.is_sparse else ():
        if not np.array_equal(getattr(old.glimpse, part), getattr(new.glimpse, part)):
            return False
    return _marks(old.entries) == _marks(new.entries)


def _marks(values: Array) -> bytes:
    return np.where(np.isfinite(values), values != 0, values).tobytes()


def _with(problem: Problem, new: Callable[[Any], Any]) -> Problem:
    """A problem with `new` in place of each node and variable."""

    def level(old: Level) -> Level:
        constraints = tuple(
            each
            if (rows := new(each.expression)) is each.expression
            else replace(each, expression=rows)
            for each in old.constraints
        )
        variables, objective = tuple(map(new, old.variables)), new(old.objective)
        return replace(old, variables=variables, objective=objective, constraints=constraints)

    followers = problem.followers
    return replace(
        problem,
        upper=level(problem.upper),
        lower=level(problem.lower),
        parameters={name: new(node) for name, node in problem.parameters.items()},
        followers=followers and replace(followers, objectives=new(followers.objectives)),
        definitions={
            name: replace(each, node=new(each.node)) for name, each in problem.definitions.items()
        },
        sets=dict(problem.sets),
        layouts=dict(problem.layouts),
        _derived={},
    )
