"""The functions of sets and labels: `len`, `ord`, `any`, `all`, and a choice by a condition."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...model import algebra
from .elements import ENDS, STEPS, as_elements, in_order
from .frame import Frame
from .functions import numbers
from .indexing import Batch, Uneven, spread
from .members import SET_OPERATIONS, members
from .parser import Tree

NAMES = ("ord", "card", "any", "all", *ENDS, *STEPS, *SET_OPERATIONS)


def called(frame: Frame, call: Tree) -> Batch | None:
    """The value of such a call, or None for any other."""
    name, arguments = call.value, call.children
    if name in ("len", "card") and len(arguments) == 1:
        return _length(frame, call)
    if name == "ord":
        found, order, _ = in_order(frame, call)
        return frame.batch_of(found.positions(order, frame) + 1)
    if name in ENDS or name in STEPS:
        return frame.batch_of(as_elements(frame, call).numbers(frame))
    if name in ("any", "all"):
        return _quantified(frame, call)
    if name in NAMES:
        raise InputError(f"{name} {'takes' if name == 'card' else 'gives'} a set, as for a loop")
    if name == "if_else" and len(arguments) == 3 and frame.scope.sets:
        return _chosen(frame, call)
    return None


def _length(frame: Frame, call: Tree) -> Batch | None:
    (argument,) = call.children
    if argument.kind == "loop":
        argument = Tree("list", argument.position, None, [argument])
    if run := members(frame, argument):
        return frame.batch_of(np.array([len(run.values)]) if run.lengths is None else run.lengths)
    if call.value == "card":
        raise InputError("card takes a set; write len for a vector")
    return None


def _quantified(frame: Frame, call: Tree) -> Batch:
    name = call.value
    if len(call.children) != 1 or call.children[0].kind != "loop":
        raise InputError(f"write {name}(condition for i in SET)")
    body, *clauses = call.children[0].children
    test = body if name == "any" else Tree("not", body.position, None, [body])
    found = frame.within([*clauses, Tree("if", body.position, None, [test])])
    return frame.batch_of((np.bincount(found.owner, minlength=frame.count) > 0) == (name == "any"))


def _chosen(frame: Frame, call: Tree) -> Batch | None:
    """With a condition on data, each branch is read only in the passes that take it."""
    condition, *branches = call.children
    with frame.scope.guarded(call):
        test = frame.value(condition)
    if test.size != 1 or test.node.depends or np.isnan(test.node.data).any():
        return None
    chosen = numbers(test.node, "a condition") != 0
    if chosen.all() or not chosen.any():
        return frame.value(branches[0 if chosen.all() else 1])
    passes = [np.flatnonzero(chosen), np.flatnonzero(~chosen)]
    values = [frame.kept(at).value(branch) for at, branch in zip(passes, branches, strict=True)]
    shapes = {value.shape for value in values} - {(1, 1)}
    if len(shapes) > 1:
        raise Uneven
    shape = shapes.pop() if shapes else (1, 1)
    size = shape[0] * shape[1]
    both = algebra.vertcat([spread(v, size, len(at)) for v, at in zip(values, passes, strict=True)])
    order = np.argsort(np.concatenate(passes))[:, None] * size + np.arange(size)
    return Batch(algebra.take(both, order.ravel()), shape, False)
