"""What the expressions of one file may use, and what evaluating them has cost."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...errors import InputError, suggestion
from ...model import algebra
from ...model.algebra import ShapeError, stored
from ...model.graph import Array, Node, derived
from ..limits import Budget
from ..tables.labels import Pool
from ..tables.sets import Domain, Set
from . import operators
from .functions import CONSTANTS, ELSEWHERE, FUNCTIONS, OVER_LOOPS, TAKE_SHAPES
from .indexing import Batch
from .mentions import Mentions
from .parser import Tree
from .tokens import Token

# What a call to SciPy costs, in steps.
SPARSE_STEPS = 20
# How many multiplications BLAS does while NumPy works through one element.
PRODUCTS_PER_ELEMENT = 100
# What each element costs in the slowest functions.
SLOW_FUNCTIONS = {"erf": 12, "logsumexp": 4, "sparse": 4, "atan2": 3, "sin": 2, "cos": 2}


class Family(NamedTuple):
    """An indexed set: `lengths` of the `codes` for each entry of `domain`, all from `home`."""

    domain: Domain
    codes: Array
    lengths: Array
    home: Set | None


class Scope:
    """`names` holds the values that have been declared so far, and `domains` their sets."""

    def __init__(self) -> None:
        self.names: dict[str, Node] = {}
        self.domains: dict[Node, Domain] = {}
        self.sets: dict[str, Set] = {}
        self.families: dict[str, Family] = {}
        # Indexed names whose values are labels, each as a family of one label an entry.
        self.labelled: dict[str, Family] = {}
        # Names that stand for one label, and the indices of the loops that go pass by pass.
        self.labels: dict[str, tuple[Array, Set | None]] = {}
        self.passing: set[str] = set()
        # Names that the file declares but that cannot be used yet, each with the reason.
        self.unavailable: dict[str, str] = {}
        # The duals of a follower's constraint, by its name; None where they may not be read.
        self.dual: Callable[[str], Node] | None = None
        self.pool, self.mentions, self.budget = Pool(), Mentions(self.sets), Budget()
        # Above 0 in the branches of an `if_else`, where a constant may be undefined.
        self.guards = 0

    def value(self, tree: Tree) -> Node:
        raise NotImplementedError

    def declares(self, name: str) -> bool:
        kinds = (self.names, self.labels, self.labelled, self.sets, self.families)
        return any(name in each for each in kinds)

    def is_unknown(self, name: str) -> bool:
        return not (self.declares(name) or name in self.unavailable or name in CONSTANTS)

    def indexed(self, flat: Node, domain: Domain) -> Node:
        """Entries as a whole that has these sets."""
        return self.marked(domain.whole(flat), domain)

    def marked(self, whole: Node, domain: Domain | None) -> Node:
        """A value with its sets noted, if it has their shape."""
        return self.noted(whole, domain) if domain and whole.shape == domain.shape else whole

    def noted(self, whole: Node, domain: Domain) -> Node:
        """Sets go by node, and a node may stand in other places too, so this is a copy."""
        whole = derived(_copy, algebra.dense(whole))
        self.domains[whole] = domain
        return whole

    def shared(self, tree: Tree) -> Batch:
        node = self.value(tree)
        return Batch(node, node.shape)

    def operands(self, trees: Sequence[Tree]) -> list[Node]:
        self.budget.spend(steps=len(trees) // 2)
        return [self.value(tree) for tree in trees]

    def combined(self, tree: Tree, operands: Sequence[Node]) -> Node:
        """An operation's value, paid for before it is worked out."""
        weight = SLOW_FUNCTIONS.get(tree.value, 1) if tree.kind == "call" else 1
        if tree.kind != "call" or tree.value not in ("len", "reshape"):
            largest = max(map(stored, operands))
            self.budget.spend(weight * largest * max(len(operands) - 1, 1), 0)
        return self.checked(operators.combine(tree, operands), operands)

    def product(self, operator: Token, left: Node, right: Node, sign: str = "") -> Node:
        """`left` and `right` joined by the operator, or by `sign` in its place."""
        sign = sign or operator.text
        if not self.guards or left.depends:
            operators.check_divisor(operator, right)
        if sign == "@" and min(left.size, right.size) > 1 and left.shape[1] == right.shape[0]:
            self.pay_product(left, right)
        node = operators.PRODUCTS[sign](left, right)
        return self.checked(node, [left] if sign == "/" and left.depends else [left, right])

    def pay_product(self, left: Node, right: Node) -> None:
        work = max(stored(left), stored(right))
        if stored(left) == left.size or stored(right) == right.size:
            count = min(stored(left) * right.shape[1], stored(right) * left.shape[0])
            work += count // (10 if left.is_sparse or right.is_sparse else PRODUCTS_PER_ELEMENT)
        self.budget.spend(work, 0)

    def checked(self, node: Node, operands: Sequence[Node]) -> Node:
        """Pay for a new value, and refuse it if it is undefined."""
        size = stored(node)
        compact = size != node.size or any(each.is_sparse for each in operands)
        self.budget.spend(size, SPARSE_STEPS if compact else 1)
        if node.depends:
            operators.check_finite(node, operands)
        elif not self.guards and np.isnan(node.entries).any():
            raise InputError("this value is not a number")
        return node

    @contextmanager
    def guarded(self, tree: Tree) -> Iterator[None]:
        """While an `if_else`'s arguments are evaluated, leave undefined constants to it."""
        guard = tree.value == "if_else"
        self.guards += guard
        try:
            yield
        finally:
            self.guards -= guard

    def arguments(self, tree: Tree) -> Sequence[Tree]:
        """A call's arguments, once the function is known to take that many."""
        name, children = tree.value, tree.children
        if name not in FUNCTIONS:
            if self.names.get(name) in self.domains:
                raise InputError(f"'{name}' is not a function; write its indices in [...]")
            if name in self.names or (name in self.unavailable and name not in self.sets):
                raise InputError(
                    f"'{name}' is not a function; write {name}[0] for its first element "
                    f"(indices count from 0), or {name}*(...) for a product"
                )
            if name in self.sets:
                raise InputError(f"'{name}' is a set; write {name}[0] for its first element")
            hint = f"; write {ELSEWHERE[name]}" if name in ELSEWHERE else ""
            raise InputError(f"unknown function '{name}'{hint or suggestion(name, FUNCTIONS)}")
        if children and name in TAKE_SHAPES and children[-1].kind == "tuple":
            children = [*children[:-1], *children[-1].children]
        elif len(children) == 1 and name == "mtimes" and children[0].kind == "list":
            children = children[0].children
        elif len(children) == 1 and children[0].kind == "loop" and name not in OVER_LOOPS:
            children = [Tree("list", children[0].position, None, children)]
        _, fewest, most = FUNCTIONS[name]
        if not fewest <= len(children) <= most:
            wanted = fewest if len(children) < fewest else most
            bound = "" if fewest == most else "at least " if wanted == fewest else "at most "
            hint = "; sum1 adds down the columns, and sum2 along the rows" * (name == "sum")
            if any(child.kind == "compare" for child in children) and name in ("sum", "prod"):
                hint = f"; write {name}(x[i] for i in SET if ...)"
            raise InputError(
                f"{name} takes {bound}{wanted} argument{'s' * (wanted > 1)}, "
                f"not {len(children)}{hint}"
            )
        return children


def _copy(node: Node) -> Node:
    return Node(node.op, node.args, node.shape, node.data, node.depends)


def located(error: ShapeError | InputError, position: int) -> InputError:
    """The error at a position of its expression, unless it has one already."""
    if isinstance(error, ShapeError):
        return InputError(str(error), position=position)
    if error.position is None:
        error.position = position
    return error
