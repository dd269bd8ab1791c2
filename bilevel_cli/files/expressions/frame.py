"""The passes of a loop or a header: each index's value in every one of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Self, TypeVar

import numpy as np

from ...model.algebra import ShapeError
from ...model.graph import Array, Node, constant
from ..tables.sets import Domain, Set
from .indexing import Batch, Uneven, spread
from .parser import Tree
from .scope import Scope

T = TypeVar("T")


class Frame:
    """`names` has each index's number or label in every pass, and `owner` each pass's outer one.

    `homes` has the indices that stand for labels, each with its set if it has one.
    """

    def __init__(
        self,
        scope: Scope,
        names: Mapping[str, Array] | None = None,
        homes: Mapping[str, Set | None] | None = None,
        owner: Array | None = None,
    ) -> None:
        self.scope, self.names, self.homes = scope, dict(names or {}), dict(homes or {})
        self.owner = np.zeros(1, dtype=int) if owner is None else owner
        self.count = len(self.owner)

    def value(self, tree: Tree) -> Batch:
        """The tree's value in every pass. Raises `Uneven` or `ShapeError` to ask for `each`."""
        raise NotImplementedError

    def within(self, loop: Sequence[Tree]) -> Self:
        """The passes of a loop's clauses, run in each of these."""
        raise NotImplementedError

    def domain(self) -> Domain | None:
        """The set of the one index, if the passes go through it in order."""
        homes = list(self.homes.values())
        if len(self.names) != 1 or not homes or (home := homes[0]) is None:
            return None
        at = home.find(*self.names.values())
        return Domain([home], at) if (np.diff(at) > 0).all() else None

    def varies(self, tree: Tree) -> bool:
        return not tree.names.isdisjoint(self.names)

    def has(self, name: str) -> bool:
        """Whether this is an index here, or of a loop that is going pass by pass."""
        return name in self.names or name in self.scope.passing

    def single(self, count: int = 1) -> Self:
        """Passes with no index."""
        return type(self)(self.scope, owner=np.zeros(count, dtype=int))

    def outermost(self) -> Self:
        """The same passes, each as the owner of those that a loop makes within it."""
        return type(self)(self.scope, self.names, self.homes, np.arange(self.count))

    def kept(self, passes: Array) -> Self:
        """These of the passes, which may repeat."""
        self.scope.budget.spend(len(passes) * (len(self.names) + 1), len(self.names) + 1)
        names = {name: values[passes] for name, values in self.names.items()}
        return type(self)(self.scope, names, self.homes, self.owner[passes])

    def attempt(self, evaluate: Callable[[], T]) -> T | None:
        """What `evaluate` gives for all the passes at once, if it can."""
        try:
            return evaluate() if self.count else None
        except (Uneven, ShapeError):
            return None

    def each(self, evaluate: Callable[[], T]) -> list[T]:
        """What `evaluate` gives with the indices bound to each pass in turn."""
        scope, results = self.scope, []
        scope.budget.spend(steps=self.count * (len(self.names) + 2))
        scope.passing.update(self.names)
        try:
            for index in range(self.count):
                for name, values in self.names.items():
                    if name in self.homes:
                        scope.labels[name] = values[index : index + 1], self.homes[name]
                    else:
                        scope.names[name] = constant(values[index])
                results.append(evaluate())
        finally:
            for name in self.names:
                scope.names.pop(name, None)
                scope.labels.pop(name, None)
                scope.passing.discard(name)
        return results

    def whole(self, value: Batch) -> Node:
        """Every pass's value, end to end."""
        return spread(value, value.size, self.count)

    def batch_of(self, values: Array) -> Batch:
        """A number for each pass, or one that all share."""
        return Batch(constant(values), (1, 1), len(values) == 1)
