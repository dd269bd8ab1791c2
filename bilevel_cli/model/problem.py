"""A bilevel problem, as its file states it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..classes import dataclass
from ..errors import InputError
from . import graph
from .followers import Followers
from .graph import Array, Node
from .labels import Label, Layout
from .points import read_point

if TYPE_CHECKING:
    from .model import Model

T = TypeVar("T")
Point = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Block:
    """A constraint as the user wrote it, with `size` entries. Without a name of its own, it goes
    by its text."""

    name: str
    text: str
    size: int
    layout: Layout | None = None
    named: bool = False


@dataclass(frozen=True, eq=False)
class Definition:
    """A named expression. `layout` labels the elements of `node`, if it is indexed."""

    name: str
    text: str
    node: Node
    layout: Layout | None = None


@dataclass(frozen=True, eq=False)
class Variable:
    """A named scalar, vector or indexed variable. `start` lies within the bounds.

    With `dual_of`, it stands for the duals of that constraint of a follower's, which the leader
    reads. Such variables come last among the leader's, and are no part of a reported point.
    """

    name: str
    offset: int
    min: Array
    max: Array
    start: Array
    integer: bool = False
    layout: Layout | None = None
    dual_of: Block | None = None

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def label(self, index: int) -> str:
        if self.layout:
            return self.layout.label(self.name, index)
        return self.name if self.size == 1 else f"{self.name}[{index}]"

    def plain(self, values: Array) -> Any:
        """Its own elements as a number, a list, or nested lists in the order of its sets."""
        if self.layout:
            return self.layout.nested(values)
        return float(values[0]) if self.size == 1 else values.tolist()


@dataclass(frozen=True, eq=False)
class Constraint:
    """Rows that read `expression <= 0`, or `== 0`. `name` is the user's name, or the text.

    A chain's comparisons are a Constraint each, with one `block`. `entries` has each row's place
    in the block, unless they are all there in order. `rises` is the rows' slope in the written
    right-hand side: -1 for `<=` and `==`, and 1 for `>=` and for a chain's lower end.
    """

    name: str
    expression: Node
    equality: bool = False
    block: Block | None = None
    entries: Array | None = None
    rises: int = -1

    def label(self, index: int) -> str:
        if self.block and self.block.layout:
            entry = index if self.entries is None else int(self.entries[index])
            return self.block.layout.label(self.block.name, entry)
        return self.name if self.expression.size == 1 else f"{self.name} (row {index})"


@dataclass(frozen=True, eq=False)
class Level:
    """The leader's or the follower's problem. `objective` is to be minimised.

    `sense` is -1 where the file maximises: times `sense`, a value is in the file's own terms.
    """

    variables: tuple[Variable, ...]
    objective: Node
    sense: int
    objective_text: str
    constraints: tuple[Constraint, ...]

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    def _joined(self, part: Callable[[Variable], Array]) -> Array:
        joined = np.concatenate([np.zeros(0), *map(part, self.variables)])
        joined.flags.writeable = False
        return joined

    @cached_property
    def min(self) -> Array:
        return self._joined(lambda variable: variable.min)

    @cached_property
    def max(self) -> Array:
        return self._joined(lambda variable: variable.max)

    @cached_property
    def start(self) -> Array:
        return self._joined(lambda variable: variable.start)

    @cached_property
    def integer(self) -> Array:
        return self._joined(lambda variable: np.full(variable.size, variable.integer)) > 0

    @cached_property
    def inequalities(self) -> Node:
        return self._stacked(equality=False)

    @cached_property
    def equalities(self) -> Node:
        return self._stacked(equality=True)

    def _stacked(self, equality: bool) -> Node:
        rows = [each.expression for each in self.constraints if each.equality == equality]
        return graph.operation("concat", rows, (sum(row.size for row in rows), 1))

    def variable_label(self, index: int) -> str:
        variable = next(each for each in self.variables if index < each.offset + each.size)
        return variable.label(index - variable.offset)

    def equality_label(self, row: int) -> str:
        return self._row_label(row, equality=True)

    def inequality_label(self, row: int) -> str:
        """The name or text of an inequality.

        Rows past the constraints are the finite lower bounds and then the finite upper bounds,
        as in `Model.G_all` and `Model.g_all`.
        """
        if row < self.inequalities.size:
            return self._row_label(row, equality=False)
        row -= self.inequalities.size
        for bounds, relation in ((self.min, ">="), (self.max, "<=")):
            finite = np.flatnonzero(np.isfinite(bounds))
            if row < len(finite):
                return f"{self.variable_label(finite[row])} {relation} {bounds[finite[row]]:g}"
            row -= len(finite)
        raise IndexError(row)

    def _row_label(self, row: int, equality: bool) -> str:
        for constraint in self.constraints:
            if constraint.equality == equality:
                if row < constraint.expression.size:
                    return constraint.label(row)
                row -= constraint.expression.size
        raise IndexError(row)

    def named(self, values: Array) -> Point:
        """A flat vector of this level, by variable name."""
        values = np.asarray(values, dtype=float) + 0.0  # Adding zero turns -0.0 into 0.0.
        return {
            each.name: each.plain(values[each.span]) for each in self.variables if not each.dual_of
        }


@dataclass(frozen=True)
class Known:
    """The file's `[known]` table. Only reports read it. Values are in the file's own sense."""

    status: str | None = None
    upper_objective: float | None = None
    lower_objective: float | None = None
    point: Point | None = None


@dataclass(frozen=True)
class Values:
    """A problem's functions at a point: both objectives as minimised, and the constraints.

    G and g are the leader's and the follower's inequalities (without bounds), H and h their
    equalities.
    """

    F: float
    G: Array
    H: Array
    f: float
    g: Array
    h: Array


@dataclass(eq=False)
class Problem:
    """A bilevel problem. x is the leader's variables end to end, y the followers'.

    With several `followers`, `lower` holds all their variables and rows, and the sum of their
    minimised objectives. That is one follower's problem only if they are not `coupled`.
    `layouts` labels the indexed parameters, and `sets` has each set's labels. If it `varies`,
    others that differ only in their numbers are likely to follow, and share its derivatives.
    """

    name: str
    upper: Level
    lower: Level
    description: str = ""
    source: str = ""
    file: str | None = None
    parameters: dict[str, Node] = field(default_factory=dict)
    overrides: dict[str, Any] = field(default_factory=dict)
    known: Known | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    followers: Followers | None = None
    pessimistic: bool = False
    definitions: dict[str, Definition] = field(default_factory=dict)
    sets: dict[str, Sequence[Label]] = field(default_factory=dict)
    layouts: dict[str, Layout] = field(default_factory=dict)
    varies: bool = False

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables that the file declares: the leader's, and then the followers'."""
        both = (*self.upper.variables, *self.lower.variables)
        return tuple(each for each in both if not each.dual_of)

    @property
    def duals(self) -> tuple[Variable, ...]:
        """The variables at the end of x that stand for the duals which the leader reads."""
        return tuple(each for each in self.upper.variables if each.dual_of)

    @cached_property
    def coupled(self) -> bool:
        """Whether some follower's objective or constraints hold another follower's variables."""
        rows = (self.lower.inequalities, self.lower.equalities)
        return self.followers is not None and self.followers.coupled(*rows)

    @property
    def is_plain(self) -> bool:
        """Whether `upper` and `lower` say it all: one optimistic follower, with no dual read."""
        return not (self.pessimistic or self.duals or self.coupled)

    def derived(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` makes from this problem (derivatives, solvers), made once."""
        if key not in self._derived:
            self._derived[key] = build()
        result: T = self._derived[key]
        return result

    @cached_property
    def roots(self) -> tuple[Node, ...]:
        """F, G, H, f, g and h."""
        return tuple(
            node
            for level in (self.upper, self.lower)
            for node in (level.objective, level.inequalities, level.equalities)
        )

    @cached_property
    def nodes(self) -> list[Node]:
        return graph.ordered(self.roots)

    @cached_property
    def model(self) -> Model:
        from .model import build_model

        return build_model(self)

    @cached_property
    def general(self) -> tuple[Model, Array | None]:
        """The model that `compiled` builds on, and the values of its dials if it has any."""
        from .model import shared_model

        return shared_model(self) if self.varies else (self.model, None)

    def compiled(self, build: Callable[..., T], *facts: Any) -> T:
        """The function or solver `build(model, *facts)`. If the problem varies, it is built once
        for all values of the parameters, and its method `at` gives it this problem's numbers."""
        model, dials = self.general
        made: Any = model.made(build, *facts)
        return made if dials is None else self.derived(made, lambda: made.at(dials))

    @property
    def has_integers(self) -> bool:
        return bool(self.upper.integer.any() or self.lower.integer.any())

    def values(self, x: Array, y: Array) -> Values:
        """Every function at a point, with NaN where it is undefined. For loops, use `model`."""
        x, y = np.array(x, float), np.array(y, float)
        # The ledger, the check and the record each ask about the same point.
        key, last = (x.tobytes(), y.tobytes()), self._derived.get("values")
        if last is None or last[0] != key:
            results = graph.evaluate(self.nodes, x, y)
            last = self._derived["values"] = key, [results[root] for root in self.roots]
        F, G, H, f, g, h = last[1]
        return Values(float(F[0]), G.copy(), H.copy(), float(f[0]), g.copy(), h.copy())

    def named(self, x: Array, y: Array) -> Point:
        return self.upper.named(x) | self.lower.named(y)

    def flattened(
        self, point: Mapping[str, Any], key: str = "point", partial: bool = False
    ) -> tuple[Array, Array]:
        """x and y from values by name or label. `key` says in messages where they came from.

        With `partial`, as for a start, what is missing keeps its own start and one number fills
        a vector. The duals at the end of x always keep theirs.
        """
        try:
            given = read_point(self.variables, point, partial)
        except InputError as error:
            raise InputError(error.cause, self.file, key) from None
        x, y = self.upper.start.copy(), self.lower.start.copy()
        for level, vector in ((self.upper, x), (self.lower, y)):
            for variable in level.variables:
                if (values := given.get(variable)) is not None:
                    vector[variable.span] = np.where(np.isnan(values), variable.start, values)
        return x, y
