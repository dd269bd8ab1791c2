"""The syntax tree of an m-file."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Node:
    line: int


@dataclass(slots=True)
class Literal(Node):
    value: float | str


@dataclass(slots=True)
class Name(Node):
    name: str


@dataclass(slots=True)
class Unary(Node):
    sign: str  # + - ~ or ' for a transpose
    operand: Node


@dataclass(slots=True)
class Chain(Node):
    """Binary operations applied from left to right; flat, so that a long sum is not deep."""

    first: Node
    rest: list[tuple[str, Node]]


@dataclass(slots=True)
class Range(Node):
    parts: list[Node]  # first and last, or first, step and last


@dataclass(slots=True)
class Rows(Node):
    rows: list[list[Node]]


@dataclass(slots=True)
class Cell(Node):
    items: list[Node]


@dataclass(slots=True)
class Call(Node):
    """A call or an index: MATLAB spells them alike."""

    target: Node
    arguments: list[Node]


@dataclass(slots=True)
class Field(Node):
    target: Node
    name: str


@dataclass(slots=True)
class Lambda(Node):
    parameters: list[str]
    body: Node


@dataclass(slots=True)
class Assign(Node):
    targets: list[Node]  # none for an expression that stands alone
    value: Node


@dataclass(slots=True)
class If(Node):
    branches: list[tuple[Node, list[Node]]]
    otherwise: list[Node]


@dataclass(slots=True)
class Switch(Node):
    subject: Node
    cases: list[tuple[Node, list[Node]]]
    otherwise: list[Node]


@dataclass(slots=True)
class For(Node):
    name: str
    values: Node
    body: list[Node]


@dataclass(slots=True)
class While(Node):
    condition: Node
    body: list[Node]


@dataclass(slots=True)
class Jump(Node):
    keyword: str  # return, break or continue


@dataclass(slots=True)
class Unreadable(Node):
    """Code outside the supported language. It is an error only if a value depends on it."""

    cause: str


@dataclass(slots=True)
class Function(Node):
    name: str
    parameters: list[str]
    results: list[str]
    body: list[Node]
    counts_arguments: bool  # mentions nargin, so it may be called with fewer


@dataclass(slots=True)
class Module:
    """An m-file's functions by name. The first is the one that other files can call."""

    file: str
    functions: dict[str, Function]

    @property
    def main(self) -> Function:
        return next(iter(self.functions.values()))
