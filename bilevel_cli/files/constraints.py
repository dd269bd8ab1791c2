"""A constraint's text to rows that read `expression <= 0` or `expression == 0`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..model import algebra
from ..model.algebra import ShapeError
from ..model.graph import Node
from ..model.problem import Constraint
from .expressions.evaluator import Evaluator, located
from .expressions.indexing import spread
from .expressions.loops import Passes
from .expressions.parser import Tree, parse
from .expressions.tokens import Token


def read_constraint(evaluator: Evaluator, text: str, name: str | None) -> list[Constraint]:
    """One constraint for each comparison of a chain."""
    tree = parse(text, evaluator.budget)
    if tree.kind == "list" and len(tree.children) == 1:
        tree = tree.children[0]
    chain = tree.children[0] if tree.kind == "loop" else tree
    _check_comparison(chain, text)

    def singly() -> list[Node]:
        sides = evaluator.operands(chain.children)
        return [
            _rows(evaluator, *each) for each in zip(chain.value, sides, sides[1:], strict=False)
        ]

    if tree.kind == "loop":
        passes = Passes(evaluator).within(tree)
        found = passes.attempt(lambda: [_at_once(chain, passes)]) or passes.each(singly)
    else:
        found = [singly()]
    label = name or " ".join(text.split())
    return [
        Constraint(
            f"{label} (part {part + 1})" if len(chain.value) > 1 else label,
            algebra.vertcat([each[part] for each in found]),
            operator.text == "==",
        )
        for part, operator in enumerate(chain.value)
    ]


def _at_once(chain: Tree, passes: Passes) -> list[Node]:
    sides, rows = [passes.value(side) for side in chain.children], []
    for part, operator in enumerate(chain.value):
        nodes, shape = passes.aligned(sides[part : part + 2])
        size = shape[0] * shape[1]
        if all(node.size == 1 for node in nodes):
            nodes[0] = spread(sides[part], size, passes.count)
        rows.append(_rows(passes.evaluator, operator, *nodes))
    return rows


def _rows(evaluator: Evaluator, operator: Token, *sides: Node) -> Node:
    try:
        fitted, _ = algebra.broadcast(sides[::-1] if operator.text == ">=" else sides)
        low, high = _finite_rows([algebra.column(side) for side in fitted], operator)
        return evaluator.checked(algebra.subtract(low, high), [])
    except (ShapeError, InputError) as error:
        raise located(error, operator.position) from None


def _finite_rows(sides: Sequence[Node], operator: Token) -> Sequence[Node]:
    """The sides of `low <= high`, without the rows where high is `inf` or low is `-inf`."""
    if all(side.depends or np.isfinite(side.data).all() for side in sides):
        return sides
    size = sides[0].size if sides[1].size == 1 else sides[1].size
    void = np.zeros(size, dtype=bool)
    for side, unbounded in zip(sides, (-np.inf, np.inf), strict=True):
        if not side.depends:
            if (np.isinf(side.data) & ((side.data != unbounded) | (operator.text == "=="))).any():
                raise InputError("nothing can meet this infinite bound")
            void |= np.isinf(side.data)
    keep = np.flatnonzero(~void)
    return [algebra.take(side, keep % side.size) for side in sides]


def _check_comparison(chain: Tree, text: str) -> None:
    if chain.kind in ("logic", "list", "tuple"):
        raise InputError("write each comparison as its own constraint", position=chain.position)
    if chain.kind != "compare":
        cause = "a constraint needs a comparison: <=, >= or =="
        raise InputError(cause, position=len(text.rstrip()))
    for operator in chain.value:
        if operator.text == "!=":
            raise InputError("'!=' cannot be a constraint", position=operator.position)
        if operator.text in ("<", ">"):
            raise InputError(
                f"a strict '{operator.text}' has no optimum on its boundary; "
                f"write '{operator.text}=', with a margin if you need one",
                position=operator.position,
            )
