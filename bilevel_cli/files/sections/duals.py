"""`dual(...)`: each constraint whose duals the leader reads gets variables at the end of x."""

from __future__ import annotations

import numpy as np

from ...errors import InputError, suggestion
from ...model import algebra, graph
from ...model.graph import LEADER, Node
from ...model.problem import Block, Variable
from ..expressions.scope import Scope
from ..text import normal_name
from .constraints import Rows


class Duals:
    """`constraints` has the followers' by name. `offset` is the size of x so far."""

    def __init__(self, scope: Scope, offset: int) -> None:
        self.scope, self.offset = scope, offset
        self.constraints: dict[str, list[Rows]] = {}
        self.leaders: list[str] = []
        self.variables: list[Variable] = []
        self._nodes: dict[Block, Node] = {}

    def add(self, follower: str, name: str, rows: list[Rows]) -> None:
        if name:
            self.constraints[normal_name(name)] = rows
            self.constraints.setdefault(normal_name(f"{follower}.{name}"), rows)

    def __call__(self, name: str) -> Node:
        if (found := self.constraints.get(normal_name(name))) is None:
            raise InputError(self._unknown(name))
        return algebra.vertcat([self._node(rows) for rows in found])

    def _unknown(self, name: str) -> str:
        if several := [each for each in self.constraints if each.endswith(f".{name}")]:
            return f"several followers have a constraint '{name}'; write dual({several[0]})"
        if name in self.leaders:
            return f"'{name}' is the leader's constraint, and only a follower's has a dual"
        hint = suggestion(name, self.constraints) or '; name one as constraints.cap = "..."'
        return f"no follower has a constraint named '{name}'{hint}"

    def _node(self, rows: Rows) -> Node:
        block = rows.block
        if block not in self._nodes:
            node = graph.constant([])
            if size := block.size:
                free, name = np.full(size, np.inf), f"dual({block.name})"
                start = np.zeros(size)
                self.variables.append(
                    Variable(name, self.offset, -free, free, start, False, block.layout, block)
                )
                node = graph.variable(LEADER, self.offset, size)
                self.offset += size
            if rows.domain:
                node = self.scope.indexed(node, rows.domain)
            elif block.layout:  # A plain matrix.
                node = algebra.reshape(node, (block.layout.shape[0], block.layout.shape[1]))
            self._nodes[block] = node
        return self._nodes[block]
