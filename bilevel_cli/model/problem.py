"""A bilevel problem, as its file states it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..errors import InputError, suggestion
from . import graph
from .graph import Array, Node

if TYPE_CHECKING:
    from .model import Model

T = TypeVar("T")
Point = dict[str, float | list[float]]


@dataclass(frozen=True, eq=False)
class Variable:
    """A named scalar or vector. `start` lies within the bounds."""

    name: str
    offset: int
    min: Array
    max: Array
    start: Array
    integer: bool = False

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def label(self, index: int) -> str:
        return self.name if self.size == 1 else f"{self.name}[{index}]"


@dataclass(frozen=True, eq=False)
class Constraint:
    """Rows that read `expression <= 0`, or `== 0`. `name` is the user's name, or the text."""

    name: str
    expression: Node
    equality: bool = False

    def label(self, index: int) -> str:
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
            each.name: float(values[each.offset]) if each.size == 1 else values[each.span].tolist()
            for each in self.variables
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
    """An optimistic bilevel problem. x is the leader's variables end to end, y the follower's."""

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

    @property
    def has_integers(self) -> bool:
        return bool(self.upper.integer.any() or self.lower.integer.any())

    def values(self, x: Array, y: Array) -> Values:
        """Every function at a point, with NaN where it is undefined. For loops, use `model`."""
        results = graph.evaluate(self.nodes, np.asarray(x, float), np.asarray(y, float))
        F, G, H, f, g, h = (results[root] for root in self.roots)
        return Values(float(F[0]), G, H, float(f[0]), g, h)

    def named(self, x: Array, y: Array) -> Point:
        return self.upper.named(x) | self.lower.named(y)

    def flattened(
        self, point: Mapping[str, Any], key: str = "point", partial: bool = False
    ) -> tuple[Array, Array]:
        """x and y from values by name. `key` says in messages where the values came from.

        With `partial`, as for a start, a missing variable keeps its own start and one number
        fills a vector.
        """
        names = [each.name for level in (self.upper, self.lower) for each in level.variables]
        for name in point:
            if name not in names:
                cause = f"there is no variable '{name}'{suggestion(str(name), names)}"
                raise InputError(cause, self.file, key)
        x, y = self.upper.start.copy(), self.lower.start.copy()
        for level, vector in ((self.upper, x), (self.lower, y)):
            for variable in level.variables:
                if variable.name in point:
                    vector[variable.span] = self._read(variable, point[variable.name], key, partial)
                elif not partial:
                    raise InputError(f"'{variable.name}' has no value", self.file, key)
        return x, y

    def _read(self, variable: Variable, value: Any, key: str, partial: bool) -> Array:
        try:
            values = np.asarray(value, dtype=float).ravel()
        except (TypeError, ValueError, OverflowError):
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise InputError(f"'{variable.name}' must be finite numbers", self.file, key)
        if len(values) != variable.size and not (partial and len(values) == 1):
            cause = f"'{variable.name}' has size {variable.size}, but is given {len(values)}"
            raise InputError(f"{cause} value{'s' * (len(values) != 1)}", self.file, key)
        return values
