"""A document's tables to a Problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..model import algebra, graph
from ..model.algebra import ShapeError, describe
from ..model.graph import FOLLOWER, LEADER, Array, Node, constant
from ..model.problem import Constraint, Known, Level, Problem, Variable
from .data import parse_data
from .evaluator import Evaluator, Passes, located
from .functions import numbers, whole_number
from .limits import MAX_VARIABLES
from .parser import Tree, parse
from .text import read_bytes
from .tokens import is_name, normal_name

FORMAT = 1
SECTIONS = (
    *("format", "name", "description", "source", "$schema"),
    *("parameters", "definitions", "upper", "lower", "known"),
)
LEVEL_KEYS = ("variables", "minimize", "maximize", "constraints")
VARIABLE_KEYS = ("size", "min", "max", "start", "integer")
KNOWN_KEYS = ("status", "upper_objective", "lower_objective", "point")
KNOWN_STATUSES = ("optimal", "best-known", "infeasible")
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}


def build_problem(
    document: Mapping[str, Any],
    file: str = "<document>",
    folder: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    read_data: Callable[[str], bytes] | None = None,
) -> Problem:
    """Check a document and make its problem.

    `overrides` replaces parameters, by numbers, lists or expression text. Data files are found
    in `folder`, or come from `read_data`, which takes the name that the document gives.
    """
    read_data = read_data or (lambda name: read_bytes((folder or Path()) / name))
    try:
        return _Reader(file, read_data).problem(document, overrides or {})
    except InputError as error:
        error.file = file
        raise


@contextmanager
def _at(key: str, text: str | None = None) -> Iterator[None]:
    """Give an error the key, and the text, that was being read."""
    try:
        yield
    except ShapeError as error:
        raise InputError(str(error), key=key) from None
    except InputError as error:
        error.key, error.text = error.key or key, error.text or text
        raise


def _table(value: Any, key: str, allowed: Sequence[str] | None = None) -> dict[str, Any]:
    """A table; with `allowed`, its keys in their plain spelling."""
    if not isinstance(value, Mapping):
        raise InputError("this must be a table", key=key)
    if allowed is None:
        return dict(value)
    table: dict[str, Any] = {}
    for given, item in value.items():
        name = given.strip().casefold()
        name = _SPELLINGS.get(name, name)
        place = f"{key}.{given}".lstrip(".")
        if name not in allowed:
            hint = suggestion(name, allowed) or f"; the keys here are {', '.join(allowed)}"
            raise InputError(f"unknown key{hint}", key=place)
        if name in table:
            raise InputError(f"'{name}' is given twice; keep one", key=place)
        table[name] = item
    return table


def _text(table: Mapping[str, Any], key: str, default: str = "") -> str:
    value = table.get(key, default)
    if not isinstance(value, str):
        raise InputError("this must be text in quotes", key=key)
    return value


class _Reader:
    def __init__(self, file: str, read_data: Callable[[str], bytes]) -> None:
        self.file, self.read_data = file, read_data
        self.evaluator = Evaluator()
        self.declared: dict[str, str] = {}

    def problem(self, document: Mapping[str, Any], overrides: Mapping[str, Any]) -> Problem:
        top = _table(document, "", SECTIONS)
        if top.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
            cause = f"this version reads format {FORMAT}, not {top['format']!r}"
            raise InputError(cause, key="format")
        for key in ("upper", "lower"):
            if key not in top:
                raise InputError(f"the [{key}] table is missing", key=key)
        upper, lower = (_table(top[key], key, LEVEL_KEYS) for key in ("upper", "lower"))
        given = _table(top.get("parameters", {}), "parameters")
        definitions = _table(top.get("definitions", {}), "definitions")
        x = _table(upper.get("variables", {}), "upper.variables")
        y = _table(lower.get("variables", {}), "lower.variables")
        self.declare("parameters", given, "is used before it is defined")
        self.declare("upper.variables", x, "is a variable; only parameters can be used here")
        self.declare("lower.variables", y, "is a variable; only parameters can be used here")
        self.declare("definitions", definitions, "is used before it is defined")

        parameters = self.parameters(given, overrides)
        leader, follower = self.variables(x, "upper"), self.variables(y, "lower")
        if not follower:
            raise InputError("the follower needs at least one variable", key="lower.variables")
        for level, variables in ((LEADER, leader), (FOLLOWER, follower)):
            for each in variables:
                self.bind(each.name, graph.variable(level, each.offset, each.size))
        for name, value in definitions.items():
            self.bind(name, self.value(value, f"definitions.{name}"))
        problem = Problem(
            name=_text(top, "name") or Path(self.file).stem,
            upper=self.level(upper, "upper", leader),
            lower=self.level(lower, "lower", follower),
            description=_text(top, "description"),
            source=_text(top, "source"),
            file=self.file,
            parameters=parameters,
            overrides={name: _plain(parameters[normal_name(name)]) for name in overrides},
        )
        # The known answer belongs to the file's own parameters.
        if "known" in top and not overrides:
            problem.known = self.known(top["known"], problem)
        return problem

    def declare(self, section: str, names: Mapping[str, Any], reason: str) -> None:
        for name in names:
            key = f"{section}.{name}"
            if not is_name(name):
                raise InputError("a name is a letter, then letters, digits and _", key=key)
            if (plain := normal_name(name)) in self.declared:
                cause = f"'{name}' is declared twice, here and as {self.declared[plain]}"
                raise InputError(f"{cause}; rename one", key=key)
            self.declared[plain] = key
            self.evaluator.unavailable[plain] = reason

    def bind(self, name: str, node: Node) -> None:
        self.evaluator.names[normal_name(name)] = node

    def parameters(self, given: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Node]:
        replaced = {normal_name(name): value for name, value in overrides.items()}
        for name in replaced.keys() - map(normal_name, given):
            cause = f"there is no parameter '{name}'{suggestion(name, given)}"
            raise InputError(cause, key="--param")
        for name, value in given.items():
            if normal_name(name) in replaced:
                node = self.value(replaced[normal_name(name)], f"--param {name}")
            else:
                node = self.value(value, f"parameters.{name}")
            self.bind(name, node)
        return dict(self.evaluator.names)

    def value(self, value: Any, key: str) -> Node:
        """A number, a list, a list of lists, expression text or a data file."""
        with _at(key, value if isinstance(value, str) else None):
            if isinstance(value, str):
                return self.evaluator.value(parse(value))
            if isinstance(value, Mapping):
                return constant(self.data(_table(value, key, ("file",))))
            if isinstance(value, np.ndarray):
                value = value.tolist()
            if isinstance(value, list | tuple):
                return self.listed(value, key)
            if isinstance(value, bool) or not isinstance(value, int | float | np.number):
                raise InputError("this must be a number, a list or an expression in quotes")
            if value != value or (isinstance(value, int) and abs(value) > 1e308):
                raise InputError("this is not a number that floating point can hold")
            return constant(value)

    def listed(self, items: Sequence[Any], key: str) -> Node:
        if all(type(item) is float or (type(item) is int and abs(item) < 1e308) for item in items):
            if not np.isnan(values := np.array(items, dtype=float)).any():
                return constant(values)
        parts = [self.value(item, f"{key}[{index}]") for index, item in enumerate(items)]
        rows = [isinstance(item, list | tuple) for item in items]
        if any(rows) and (not all(rows) or any(part.shape[1] > 1 for part in parts)):
            raise InputError("a list holds numbers, or rows that are lists of numbers")
        return algebra.vertcat([algebra.transpose(part) for part in parts] if any(rows) else parts)

    def data(self, table: Mapping[str, Any]) -> Array:
        if not isinstance(name := table.get("file"), str):
            raise InputError('write a data file as { file = "data.csv" }')
        try:
            return parse_data(self.read_data(name), name)
        except InputError as error:
            raise InputError(f"data file {error}") from None

    def variables(self, table: dict[str, Any], level: str) -> tuple[Variable, ...]:
        variables, offset = [], 0
        for name, spec in table.items():
            variables.append(self.variable(name, spec, f"{level}.variables.{name}", offset))
            offset += variables[-1].size
        return tuple(variables)

    def variable(self, name: str, spec: Any, key: str, offset: int) -> Variable:
        spec = _table(spec, key, VARIABLE_KEYS)
        with _at(f"{key}.size"):
            size = whole_number(self.value(spec.get("size", 1), f"{key}.size"), "the size")
            if size < 1:
                raise InputError(f"the size must be at least 1, not {size}")
            if offset + size > MAX_VARIABLES:
                raise InputError(f"a level may have at most {MAX_VARIABLES:,} variables")

        def vector(part: str, default: float) -> Array:
            value = spec.get(part)
            node = self.value(default if value is None else value, f"{key}.{part}")
            with _at(f"{key}.{part}"):
                if node.size != 1 and (node.size != size or 1 not in node.shape):
                    raise InputError(f"{name} has size {size}, but this is {describe(node.shape)}")
                return np.broadcast_to(numbers(node, part), size)

        low, high, start = vector("min", -np.inf), vector("max", np.inf), vector("start", 1)
        # An infinity of either sign means no bound.
        low, high = np.where(np.isinf(low), -np.inf, low), np.where(np.isinf(high), np.inf, high)
        if (low > high).any():
            at = int(np.argmax(low > high))
            where = f" at index {at}" if size > 1 else ""
            raise InputError(f"min ({low[at]:g}) is above max ({high[at]:g}){where}", key=key)
        if not np.isfinite(start).all():
            raise InputError("the start must be finite", key=f"{key}.start")
        integer = spec.get("integer", False)
        if not isinstance(integer, bool):
            raise InputError("this must be true or false", key=f"{key}.integer")
        return Variable(name, offset, low, high, np.clip(start, low, high), integer)

    def level(self, table: dict[str, Any], key: str, variables: tuple[Variable, ...]) -> Level:
        senses = [sense for sense in ("minimize", "maximize") if sense in table]
        if len(senses) != 1:
            raise InputError("give exactly one of minimize and maximize", key=key)
        objective = self.objective(table[senses[0]], f"{key}.{senses[0]}")
        sense = 1 if senses[0] == "minimize" else -1
        given = table.get("constraints", [])
        if isinstance(given, Mapping):
            entries = [(f"{key}.constraints.{name}", name, text) for name, text in given.items()]
        else:
            texts = given if isinstance(given, list) else [given]
            entries = [(f"{key}.constraints[{i}]", None, text) for i, text in enumerate(texts)]
        return Level(
            variables,
            objective if sense > 0 else algebra.negate(objective),
            sense,
            " ".join(str(table[senses[0]]).split()),
            tuple(each for entry in entries for each in self.constraints(*entry)),
        )

    def objective(self, value: Any, key: str) -> Node:
        if isinstance(value, str):
            with _at(key, value):
                if (tree := parse(value)).kind == "compare":
                    raise InputError("an objective has no comparison", position=tree.position)
                node = self.evaluator.value(tree)
        else:
            node = self.value(value, key)
        if node.size != 1:
            cause = f"the objective must be one number, but is {describe(node.shape)}"
            raise InputError(f"{cause}; use sum(...)", key=key, text=str(value), position=0)
        return node

    def constraints(self, key: str, name: str | None, text: Any) -> Iterator[Constraint]:
        """One constraint for each comparison of a chain."""
        with _at(key, text if isinstance(text, str) else None):
            if not isinstance(text, str):
                raise InputError('a constraint is text in quotes, such as "x + y <= 1"')
            tree = parse(text)
            chain = tree.children[0] if tree.kind == "loop" else tree
            _check_comparison(chain, text)
            if tree.kind == "loop":
                passes = self.evaluator.repeated(tree, lambda each: self.rows(chain, each))
            else:
                passes = [self.rows(chain, {})]
            for part, operator in enumerate(chain.value):
                label = name or " ".join(text.split())
                if len(chain.value) > 1:
                    label += f" (part {part + 1})"
                rows = algebra.vertcat([each[part] for each in passes])
                yield Constraint(label, _without_infinite(rows), operator.text == "==")

    def rows(self, chain: Tree, passes: Passes) -> list[Node]:
        sides = [self.evaluator.value(side, passes) for side in chain.children]
        rows = []
        for operator, left, right in zip(chain.value, sides, sides[1:], strict=False):
            with located(operator):
                row = algebra.subtract(*((right, left) if operator.text == ">=" else (left, right)))
                rows.append(algebra.reshape(algebra.dense(row), (row.size, 1)))
        return rows

    def known(self, value: Any, problem: Problem) -> Known:
        table = _table(value, "known", KNOWN_KEYS)
        status = table.get("status")
        if status is not None and (status := str(status).casefold()) not in KNOWN_STATUSES:
            cause = f"the status is one of {', '.join(KNOWN_STATUSES)}"
            raise InputError(cause + suggestion(status, KNOWN_STATUSES), key="known.status")

        def values(item: Any, key: str) -> Array:
            with _at(key):
                return numbers(self.value(item, key), "a known value")

        def objective(name: str) -> float | None:
            if table.get(name) is None:
                return None
            if len(found := values(table[name], f"known.{name}")) != 1:
                raise InputError("this must be one number", key=f"known.{name}")
            return float(found[0])

        point = None
        if "point" in table:
            given = _table(table["point"], "known.point")
            read = {name: values(item, f"known.point.{name}") for name, item in given.items()}
            whole = problem.named(*problem.flattened(read, "known.point", partial=True))
            point = {name: whole[name] for name in read}
        return Known(status, objective("upper_objective"), objective("lower_objective"), point)


def _check_comparison(chain: Tree, text: str) -> None:
    if chain.kind == "logic":
        raise InputError("write each comparison as its own constraint", position=chain.position)
    if chain.kind != "compare":
        cause = "a constraint needs a comparison: <=, >= or =="
        raise InputError(cause, position=len(text.rstrip()))
    for operator in chain.value:
        if operator.text == "!=":
            raise InputError("'!=' cannot be a constraint", position=operator.position)
        if operator.text in ("<", ">"):
            raise InputError(
                f"a strict '{operator.text}' has no optimum on its boundary; "
                f"write '{operator.text}=', with a margin if you need one",
                position=operator.position,
            )


def _without_infinite(rows: Node) -> Node:
    """Drop the rows of `a <= b` whose b is `inf`, or whose a is `-inf`."""
    if rows.op != "add":
        return rows
    void = np.zeros(rows.size, dtype=bool)
    for sign, side in zip(rows.data, rows.args, strict=True):
        if not side.depends:
            void |= sign * side.values == -np.inf
    return algebra.take(rows, np.flatnonzero(~void)) if void.any() else rows


def _plain(node: Node) -> Any:
    """A constant as a number, a list or a list of rows."""
    if node.size == 1:
        value = float(node.values[0])
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return (node.values if node.shape[1] == 1 else algebra.dense(node).matrix).tolist()
