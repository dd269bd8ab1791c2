"""The syntax tree of an expression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class Tree:
    """A piece of syntax. `names` holds every name used in it.

    | kind | value | children |
    |---|---|---|
    | number, name, label | itself | |
    | attribute | its name | what it is of |
    | dual | the constraint's name | |
    | logic, compare, sum, product | the operator tokens | the operands, in a flat run |
    | negate, not, transpose, power | | the operands |
    | call | the function's name | the arguments |
    | index | | the target, then an index or slice for each dimension |
    | slice | | start, stop and step, of kind `none` where left out |
    | list, tuple | | the items |
    | loop | | the body, then its `for` and `if` clauses |
    | for | the name, or a tuple of names | what is looped over |
    | if | | the condition |

    The operator of `not in` is its `not`.
    """

    __slots__ = ("_names", "children", "is_index", "kind", "position", "value")

    def __init__(
        self, kind: str, position: int, value: Any = None, children: Sequence[Tree] = ()
    ) -> None:
        self.kind, self.position, self.value, self.children = kind, position, value, children
        self._names: frozenset[str] | None = None
        # Whether a name stands where a loop's index would.
        self.is_index = False

    @property
    def names(self) -> frozenset[str]:
        if self._names is None:
            own = [self.value] if self.kind == "name" else []
            self._names = frozenset(own).union(*[child.names for child in self.children])
        return self._names
