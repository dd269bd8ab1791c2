"""CasADi expressions, with the functions and solvers that have been built from them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import cached_property, wraps
from typing import Any, Self, TypeVar

import numpy as np

from ..numerics.buffers import Buffered

Symbolic = Any  # casadi.SX or casadi.MX
T = TypeVar("T")


class Symbols:
    """Dense columns `roots` of type `kind` (SX or MX) in x and y; and in `dials`, where they stand
    for many graphs (see `sharing`)."""

    def __init__(
        self, kind: Any, x: Symbolic, y: Symbolic, roots: Sequence[Symbolic], dials: Symbolic = None
    ) -> None:
        self.kind, self.x, self.y, self.roots, self.dials = kind, x, y, roots, dials
        self._made: dict[Hashable, Any] = {}

    def symbol(self, name: str, size: int = 1) -> Symbolic:
        return self.kind.sym(name, size)

    def function(self, inputs: Sequence[Symbolic], outputs: Sequence[Symbolic]) -> Buffered:
        return Buffered(inputs, outputs, self.dials)

    def made(self, build: Callable[..., T], *facts: Any) -> T:
        """`build(self, *facts)`, made once. It must read nothing else, so it is no closure."""
        key = build, _hashable(facts)
        if key not in self._made:
            self._made[key] = build(self, *facts)
        result: T = self._made[key]
        return result


def _hashable(fact: Any) -> Hashable:
    if isinstance(fact, np.ndarray):
        return fact.dtype.str, fact.tobytes()
    return tuple(map(_hashable, fact)) if isinstance(fact, tuple | list) else fact


class Kit:
    """Functions and solvers over one set of symbols, each a `part` that is built when asked for."""

    _origin: tuple[Kit, np.ndarray] | None = None

    def at(self, dials: np.ndarray) -> Self:
        """The kit at these values of the dials. Its parts are built once for all values."""
        other = copy(self)
        other._origin = self, dials
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), part):
                delattr(other, name)
        return other


class part(cached_property[T]):
    def __init__(self, build: Callable[[Any], T]) -> None:
        def get(kit: Kit) -> Any:
            if kit._origin is None:
                return build(kit)
            origin, dials = kit._origin
            return getattr(origin, build.__name__).at(dials)

        super().__init__(wraps(build)(get))
