"""A constraint's text to rows that read `expression <= 0` or `expression == 0`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.algebra import ShapeError
from ...model.graph import Array, Node
from ...model.labels import Layout
from ...model.problem import Block, Constraint
from ..expressions import alignment
from ..expressions.indexing import spread
from ..expressions.loops import Passes
from ..expressions.parser import MEMBERSHIP, Tree, parse
from ..expressions.scope import Scope, located
from ..expressions.tokens import Token
from ..tables.labels import spans
from ..tables.sets import Domain
from .headers import MEMBER, Header


class Rows(NamedTuple):
    """A constraint as read: a `Constraint` for each comparison, and the follower of each entry."""

    block: Block
    constraints: list[Constraint]
    domain: Domain | None
    members: Array


class _Part(NamedTuple):
    """A comparison's rows in one pass or in all. Each pass has `size`, of which some are `kept`."""

    rows: Node
    size: int
    kept: Array | None = None


def read_constraint(header: Header, text: str, name: str | None) -> Rows:
    scope = header.passes.scope
    tree = parse(text, scope.budget)
    if tree.kind == "list" and len(tree.children) == 1:
        tree = tree.children[0]
    chain = tree.children[0] if tree.kind == "loop" else tree
    _check_comparison(chain, text)
    passes, labelled = _passes(header, tree)
    domain, shape = None, (1, 1)

    def singly() -> list[_Part]:
        nonlocal domain, shape
        sides = scope.operands(chain.children)
        domain = _common(scope, chain, sides)
        shape = max(sides, key=lambda side: side.size).shape
        if domain and domain.is_matrix:
            sides = [each if each.size == 1 else domain.flat(_as(each, domain)) for each in sides]
        return [_part(scope, *each) for each in zip(chain.value, sides, sides[1:], strict=False)]

    if passes.count > 1 and labelled and MEMBER not in passes.names and not passes.varies(chain):
        # `"cap[GEN]" = "out <= 5"` has a row for each entry, and not all the rows for each.
        size = max(part.size for part in singly())
        if size == passes.count and _has_entries(labelled, domain):
            passes = passes.single()
    if passes.names:
        found = passes.attempt(lambda: [_at_once(chain, passes)]) or passes.each(singly)
    else:
        found = [singly()]
    each_covers = passes.count // max(len(found), 1)
    widest = [max(part.size for part in each) for each in found]
    widths, size = np.array(widest, dtype=int).repeat(each_covers), sum(widest) * each_covers
    if passes.names:
        domain = labelled.widened(widths, chain.children) if labelled else None
    elif labelled:
        domain = labelled.domain
    spaced = " ".join(text.split())
    layout = domain.layout if domain else None
    if name and not (layout or passes.names) and min(shape) > 1:
        layout = Layout.numbered(*shape)
    block = Block(name or spaced, spaced, size, layout, name is not None)
    constraints = [
        Constraint(
            f"{block.name} (part {at + 1})" if len(chain.value) > 1 else block.name,
            algebra.vertcat([each[at].rows for each in found]),
            operator.text == "==",
            block,
            _entries([each[at] for each in found], widths, size),
            _rises(chain, at),
        )
        for at, operator in enumerate(chain.value)
    ]
    members = passes.names.get(MEMBER, np.zeros(passes.count, dtype=int))
    return Rows(block, constraints, domain, members.repeat(widths))


def _passes(header: Header, tree: Tree) -> tuple[Passes, Header | None]:
    """A constraint's passes, and the header that labels them if there is one."""
    if tree.kind != "loop":
        return header.passes, header if header.domain else None
    clauses, scope = tree.children[1:], header.passes.scope
    has_sets = header.domain or not tree.names.isdisjoint({*scope.sets, *scope.families})
    if has_sets and (looped := header.looped(clauses)):
        return looped.passes, looped
    return header.passes.within(clauses), None


def _has_entries(header: Header, domain: Domain | None) -> bool:
    """Whether whole values over `domain`, or a vector without sets, are in a header's order."""
    assert header.domain is not None
    return header.domain.same(domain) if domain else len(header.axes) == 1


def _common(scope: Scope, chain: Tree, sides: Sequence[Node]) -> Domain | None:
    """The sets of whole indexed values that are compared."""
    try:
        domain = alignment.common(scope.domains, sides)
    except ShapeError as error:
        raise located(error, chain.position) from None
    shapes = (domain.shape, (domain.shape[0], 1), (1, 1)) if domain else ()
    return domain if all(side.shape in shapes for side in sides) else None


def _as(side: Node, domain: Domain) -> Node:
    """A column repeats across a matrix."""
    return algebra.take(side, np.arange(domain.size) % side.size, domain.shape)


def _rises(chain: Tree, at: int) -> int:
    """The rows' slope in the written bound, which for a chain's first part is on the left."""
    on_the_left = at == 0 and len(chain.value) > 1
    return 1 if (chain.value[at].text == ">=") != on_the_left else -1


def _entries(parts: Sequence[_Part], widths: Array, size: int) -> Array | None:
    """Each row's place in the block, where the passes have these numbers of entries."""
    if sum(part.rows.size for part in parts) == size:
        return None
    starts = (np.cumsum(widths) - widths).reshape(len(parts), -1)
    found = []
    for part, firsts in zip(parts, starts, strict=True):
        places = spans(firsts, np.full(len(firsts), part.size))
        found.append(places if part.kept is None else places[part.kept])
    return np.concatenate(found)


def _at_once(chain: Tree, passes: Passes) -> list[_Part]:
    sides, parts = [passes.value(side) for side in chain.children], []
    for at, operator in enumerate(chain.value):
        nodes, shape = passes.aligned(sides[at : at + 2])
        size = shape[0] * shape[1]
        if all(node.size == 1 for node in nodes):
            nodes[0] = spread(sides[at], size, passes.count)
        parts.append(_part(passes.scope, operator, *nodes)._replace(size=size))
    return parts


def _part(scope: Scope, operator: Token, *sides: Node) -> _Part:
    try:
        fitted, shape = algebra.broadcast(sides[::-1] if operator.text == ">=" else sides)
        fitted, size = [algebra.column(side) for side in fitted], shape[0] * shape[1]
        if (kept := _finite_rows(fitted, size, operator)) is not None:
            fitted = [algebra.take(side, kept % side.size) for side in fitted]
        return _Part(scope.checked(algebra.subtract(*fitted), []), size, kept)
    except (ShapeError, InputError) as error:
        raise located(error, operator.position) from None


def _finite_rows(sides: Sequence[Node], size: int, operator: Token) -> Array | None:
    """The rows of `low <= high` where high is not `inf` nor low `-inf`; None for all of them."""
    if all(side.depends or np.isfinite(side.entries).all() for side in sides):
        return None
    void = np.zeros(size, dtype=bool)
    for side, unbounded in zip(sides, (-np.inf, np.inf), strict=True):
        if not side.depends:
            infinite = np.isinf(side.entries)
            if (infinite & ((side.entries != unbounded) | (operator.text == "=="))).any():
                raise InputError("nothing can meet this infinite bound")
            void |= infinite
    return np.flatnonzero(~void)


def _check_comparison(chain: Tree, text: str) -> None:
    if chain.kind in ("logic", "list", "tuple"):
        raise InputError("write each comparison as its own constraint", position=chain.position)
    if chain.kind != "compare":
        cause = "a constraint needs a comparison: <=, >= or =="
        raise InputError(cause, position=len(text.rstrip()))
    for operator in chain.value:
        if operator.text in MEMBERSHIP:
            cause = (
                "'in' cannot be a constraint; write bounds as 0 <= x <= 1, and a loop with 'for'"
            )
            raise InputError(cause, position=operator.position)
        if operator.text == "!=":
            raise InputError("'!=' cannot be a constraint", position=operator.position)
        if operator.text in ("<", ">"):
            raise InputError(
                f"a strict '{operator.text}' has no optimum on its boundary; "
                f"write '{operator.text}=', with a margin if you need one",
                position=operator.position,
            )
