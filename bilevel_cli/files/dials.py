"""Dials: overrides that are plain numbers, followed through a file while it is read.

A constant that comes from a dial notes how it was made, so it can be made again for other numbers.
Any other look at its data may have decided a size, a set or a branch. Its dials then *shape* the
model, and other numbers for them need the file read again. So a spelling that nobody thought of
here costs time, and never gives a wrong model.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.graph import Array, Node

_NUMBER = r" *-?(?:0|[1-9][0-9]{0,20})(?:\.[0-9]+)?(?:e-?[0-9]{1,2})? *"
# A vector, as the command line gives it.
_LIST = re.compile(rf"\[{_NUMBER}(?:,{_NUMBER})+\]")


def dials_among(overrides: Mapping[str, Any]) -> dict[str, Array]:
    """The overrides that are a number, a list of numbers, or a NumPy vector or matrix."""
    found = {}
    for name, value in overrides.items():
        if isinstance(value, str) and _LIST.fullmatch(value):
            value = [float(each) + 0.0 for each in value[1:-1].split(",")]
        is_list = type(value) is list and set(map(type, value)) <= {int, float, np.float64}
        if is_list or type(value) is np.ndarray or isinstance(value, int | float | np.number):
            array = np.array(value)
            if array.dtype.kind in "fiu" and array.size and array.ndim <= 2:
                found[name] = array.astype(float)
    return found


class Step(NamedTuple):
    """`made` came from `make(*inputs)`."""

    made: Any
    make: Callable[..., Any]
    inputs: Sequence[Node]


class Traced(Node):
    """A node whose data come from `dials`."""

    __slots__ = ("_data", "dials", "trace")

    def __init__(self, node: Node, trace: Trace, dials: frozenset[str]) -> None:
        super().__init__(node.op, node.args, node.shape, node.glimpse, node.depends)
        self.trace, self.dials = trace, dials

    @property
    def glimpse(self) -> Any:
        return self._data

    @property
    def data(self) -> Any:
        self.trace.looked_at(self.dials)
        return self._data

    @data.setter
    def data(self, data: Any) -> None:
        self._data = data


class Dial(NamedTuple):
    """An override's node. `record` writes such a node as a result keeps it."""

    node: Node
    record: Callable[[Node], Any]

    def turned(self, value: Array) -> Node:
        flat = np.broadcast_to(value.ravel(order="F"), self.node.size).copy()
        return Node("const", (), self.node.shape, flat)


class Trace:
    """What one reading made of the dials in `given`, in `steps`."""

    def __init__(self, given: Mapping[str, Array]) -> None:
        self.given = given
        self.dials: dict[str, Dial] = {}
        self.steps: list[Step] = []
        self._shaping: set[str] = set()
        self._is_making = False

    @property
    def free(self) -> set[str]:
        """The dials that do not shape the model."""
        return self.dials.keys() - self._shaping

    def followed(self, name: str, node: Node, record: Callable[[Node], Any]) -> Node:
        """The node that an override gave, traced if it is a dial's numbers as they stand."""
        value = self.given.get(name)
        if value is None or node.is_sparse or (value.ndim and value.size != node.size):
            return node
        if not (node.values == value.ravel(order="F")).all():
            return node
        self.dials[name] = Dial(Traced(node, self, frozenset([name])), record)
        return self.dials[name].node

    def looked_at(self, dials: frozenset[str]) -> None:
        if not self._is_making:
            self._shaping |= dials

    def derived(self, make: Callable[..., Any], nodes: Sequence[Node]) -> Any:
        dials = frozenset[str]().union(*(each.dials for each in nodes if isinstance(each, Traced)))
        if self._is_making or dials <= self._shaping:
            return make(*nodes)
        self._is_making = True
        try:
            made = make(*nodes)
        finally:
            self._is_making = False
        made = Traced(made, self, dials) if isinstance(made, Node) else made
        self.steps.append(Step(made, make, nodes))
        return made
