"""A document's tables to a Problem."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..model import algebra, graph
from ..model.algebra import describe
from ..model.graph import FOLLOWER, LEADER, Array, Node
from ..model.problem import Constraint, Known, Level, Problem, Variable
from . import keys
from .constraints import read_constraint
from .document import Document
from .expressions.evaluator import Evaluator
from .expressions.functions import numbers
from .expressions.parser import parse
from .expressions.tokens import is_name, normal_name
from .keys import KNOWN_KEYS, LEVEL_KEYS, SECTIONS, VARIABLE_KEYS, at, table
from .limits import MAX_NESTING, MAX_VARIABLES, Budget, without_collection
from .text import read_bytes
from .values import ValueReader

FORMAT = 1
KNOWN_STATUSES = ("optimal", "best-known", "infeasible")
# Python frames that one pair of brackets can need, with an operator of every precedence inside.
FRAMES_PER_BRACKET = 50
_ONLY_PARAMETERS = "only parameters can be used here"


def build_problem(
    document: Mapping[str, Any],
    file: str = "<document>",
    folder: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    read_data: Callable[[str], bytes] | None = None,
) -> Problem:
    """Check a document and make its problem.

    `overrides` replaces parameters, by numbers, lists, expression text or a data file's name.
    Data files are found in `folder` (by default the file's), or come from `read_data`, which
    takes the name that the document gives.
    """
    home, evaluator = folder or Path(file).parent, Evaluator()
    read_data = read_data or (lambda name: read_bytes(home / name))
    try:
        with _metered(evaluator.budget), without_collection(), np.errstate(all="ignore"):
            reader = _Reader(file, ValueReader(evaluator, home, read_data))
            return reader.problem(document, overrides or {})
    except InputError as error:
        error.file = file
        if error.text is None and error.key and isinstance(document, Document):
            error.text, error.position = document.text, document.position_of(error.key)
        raise


@contextmanager
def _metered(budget: Budget) -> Iterator[None]:
    """Charge what the algebra writes out to the budget, and give nested brackets their stack."""
    meter = algebra.on_expansion.set(lambda count: budget.spend(2 * count, 0))
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + FRAMES_PER_BRACKET * MAX_NESTING)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
        algebra.on_expansion.reset(meter)


class _Reader:
    def __init__(self, file: str, values: ValueReader) -> None:
        self.file, self.values, self.evaluator = file, values, values.evaluator
        self.declared: dict[str, str] = {}

    def problem(self, document: Mapping[str, Any], overrides: Mapping[str, Any]) -> Problem:
        top = table(document, "", SECTIONS)
        if self.values.numbers(top.get("format", FORMAT), "format", "it").tolist() != [FORMAT]:
            raise InputError(f"this version reads format {FORMAT} only", key="format")
        for key in ("upper", "lower"):
            if key not in top:
                raise InputError(f"the [{key}] table is missing", key=key)
        upper, lower = (table(top[key], key, LEVEL_KEYS) for key in ("upper", "lower"))
        given = self.declare(top, "parameters", "is used before it is defined")
        x = self.declare(upper, "upper.variables", f"is a variable; {_ONLY_PARAMETERS}")
        y = self.declare(lower, "lower.variables", f"is a variable; {_ONLY_PARAMETERS}")
        definitions = self.declare(top, "definitions", f"is a definition; {_ONLY_PARAMETERS}")

        parameters = self.parameters(given, overrides)
        leader, follower = self.variables(x, "upper"), self.variables(y, "lower")
        if not follower:
            raise InputError("the follower needs at least one variable", key="lower.variables")
        for level, variables in ((LEADER, leader), (FOLLOWER, follower)):
            for each in variables:
                self.bind(each.name, graph.variable(level, each.offset, each.size))
        for name in definitions:
            self.evaluator.unavailable[normal_name(name)] = "is used before it is defined"
        for name, value in definitions.items():
            self.bind(name, self.values.node(value, f"definitions.{name}"))
        problem = Problem(
            name=keys.text(top.get("name", ""), "name") or Path(self.file).stem,
            upper=self.level(upper, "upper", leader),
            lower=self.level(lower, "lower", follower),
            description=keys.text(top.get("description", ""), "description"),
            source=keys.text(top.get("source", ""), "source"),
            file=self.file,
            parameters=parameters,
            overrides={
                name: _plain(parameters[normal_name(name)], value)
                for name, value in overrides.items()
            },
        )
        # The known answer belongs to the file's own parameters.
        if "known" in top and not overrides:
            problem.known = self.known(top["known"], problem)
        return problem

    def declare(self, parent: Mapping[str, Any], section: str, reason: str) -> dict[str, Any]:
        """A table of names. Until each has its value, using it is an error for this reason."""
        names = table(parent.get(section.rpartition(".")[2], {}), section)
        for name in names:
            key = f"{section}.{name}"
            if not is_name(name):
                cause = "a name is a letter, then letters, digits and _, and is not the word 'not'"
                raise InputError(cause + "; for a vector, give a size" * ("[" in name), key=key)
            if (plain := normal_name(name)) in self.declared:
                cause = f"'{name}' is declared twice, here and as {self.declared[plain]}"
                raise InputError(f"{cause}; rename one", key=key)
            self.declared[plain] = key
            self.evaluator.unavailable[plain] = reason
        return names

    def bind(self, name: str, node: Node) -> None:
        self.evaluator.names[normal_name(name)] = node

    def parameters(self, given: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Node]:
        replaced = {normal_name(name): value for name, value in overrides.items()}
        for name in sorted(replaced.keys() - map(normal_name, given)):
            listing = f"; the file has {', '.join(given) or 'none'}"
            cause = f"there is no parameter '{name}'{suggestion(name, given) or listing}"
            raise InputError(cause, key="--param")
        for name, value in given.items():
            if normal_name(name) in replaced:
                node = self.values.override(replaced[normal_name(name)], value, f"--param {name}")
            else:
                node = self.values.node(value, f"parameters.{name}")
            self.bind(name, node)
        return dict(self.evaluator.names)

    def variables(self, specs: dict[str, Any], level: str) -> tuple[Variable, ...]:
        variables, offset = [], 0
        for name, spec in specs.items():
            variables.append(self.variable(name, spec, f"{level}.variables.{name}", offset))
            offset += variables[-1].size
        return tuple(variables)

    def size(self, value: Any, key: str, offset: int) -> int:
        if isinstance(value, list) and len(value) == 2:
            cause = "a variable is a vector; for a matrix, reshape it in [definitions]"
            raise InputError(cause, key=key)
        size = self.values.whole_number(value, key, "the size")
        if size < 1:
            raise InputError(f"the size must be at least 1, not {size}", key=key)
        if offset + size > MAX_VARIABLES:
            cause = f"this is past the limit of {MAX_VARIABLES:,} variables a level"
            raise InputError(cause, key=key)
        return size

    def variable(self, name: str, spec: Any, key: str, offset: int) -> Variable:
        spec = table(spec, key, VARIABLE_KEYS)
        size = self.size(spec.get("size", 1), f"{key}.size", offset)

        def vector(part: str, default: float) -> Array:
            value = spec.get(part, default)
            if isinstance(value, list) and part != "start":  # JSON has null, and no infinity.
                value = [default if each is None else each for each in value]
            node = self.values.node(value, f"{key}.{part}")
            with at(f"{key}.{part}"):
                is_list = isinstance(value, list)
                if (node.size != 1 or is_list) and (node.size != size or 1 not in node.shape):
                    given = "a list of 1" if is_list and node.size == 1 else describe(node.shape)
                    raise InputError(f"{name} has size {size}, but this is {given}")
                return np.broadcast_to(numbers(node, part), size)

        low, high, start = vector("min", -np.inf), vector("max", np.inf), vector("start", 1)
        low = np.where(np.isinf(low), -np.inf, low)  # `min = inf` also means no bound.
        if (crossed := (low > high) | (high == -np.inf)).any():
            index = int(np.argmax(crossed))
            cause = f"min ({low[index]:.15g}) is above max ({high[index]:.15g})"
            cause = cause if low[index] > high[index] else "max is -inf; write inf for no bound"
            raise InputError(cause + f" at index {index}" * (size > 1), key=key)
        if not np.isfinite(start).all():
            raise InputError("the start must be finite", key=f"{key}.start")
        integer = keys.truth(spec.get("integer", False), f"{key}.integer")
        return Variable(name, offset, low, high.copy(), np.clip(start, low, high), integer)

    def level(self, spec: dict[str, Any], key: str, variables: tuple[Variable, ...]) -> Level:
        senses = [sense for sense in ("minimize", "maximize") if sense in spec]
        if len(senses) != 1:
            raise InputError("give exactly one of minimize and maximize", key=key)
        objective = self.objective(spec[senses[0]], f"{key}.{senses[0]}")
        sense = 1 if senses[0] == "minimize" else -1
        return Level(
            variables,
            objective if sense > 0 else algebra.negate(objective),
            sense,
            " ".join(str(spec[senses[0]]).split()),
            tuple(self.constraints(spec.get("constraints", []), f"{key}.constraints")),
        )

    def objective(self, value: Any, key: str) -> Node:
        with at(key, value):
            if isinstance(value, str):
                if (tree := parse(value, self.evaluator.budget)).kind == "compare":
                    raise InputError("an objective has no comparison", position=tree.position)
                node = self.evaluator.value(tree)
            else:
                node = self.values.node(value, key)
            if node.size != 1:
                cause = f"the objective must be one number, but is {describe(node.shape)}"
                raise InputError(f"{cause}; use sum(...)", position=0)
            if not node.depends and not np.isfinite(node.data[0]):
                raise InputError("the objective is infinite", position=0)
        return node

    def constraints(self, given: Any, key: str, name: str | None = None) -> Iterator[Constraint]:
        """A constraint, a list of them, or a table of either by name."""
        if isinstance(given, Mapping) and name is None:
            for label, item in table(given, key).items():
                yield from self.constraints(item, f"{key}.{label}", keys.text(label, key))
            return
        is_list = isinstance(given, list | tuple)
        for index, text in enumerate(given if is_list else [given]):
            suffix = f"[{index}]" * is_list
            with at(key + suffix, text):
                if not isinstance(text, str):
                    raise InputError('a constraint is text in quotes, such as "x + y <= 1"')
                title = name + suffix if name else None
                found = read_constraint(self.evaluator, keys.text(text, key + suffix), title)
            yield from found

    def known(self, value: Any, problem: Problem) -> Known:
        spec = table(value, "known", KNOWN_KEYS)
        status = None
        if "status" in spec:
            status = keys.text(spec["status"], "known.status").casefold().replace("_", " ")
            if (status := "-".join(status.split())) not in KNOWN_STATUSES:
                cause = f"the status is one of {', '.join(KNOWN_STATUSES)}"
                raise InputError(cause + suggestion(status, KNOWN_STATUSES), key="known.status")

        def objective(name: str) -> float | None:
            if name not in spec:
                return None
            if len(found := self.values.numbers(spec[name], f"known.{name}", "this")) != 1:
                raise InputError("this must be one number", key=f"known.{name}")
            return float(found[0])

        point = None
        if "point" in spec:
            variables = (*problem.upper.variables, *problem.lower.variables)
            names = {normal_name(each.name): each.name for each in variables}
            read = {
                names.get(normal_name(name), name): self.values.numbers(
                    item, f"known.point.{name}", "a known value"
                )
                for name, item in table(spec["point"], "known.point").items()
            }
            whole = problem.named(*problem.flattened(read, "known.point", partial=True))
            point = {name: whole[name] for name in read}
        return Known(status, objective("upper_objective"), objective("lower_objective"), point)


def _plain(node: Node, given: Any) -> Any:
    """An override for the record: a number, a list or a list of rows; a matrix's text stays."""
    if node.size == 1:
        value = float(node.values[0])
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if node.shape[1] == 1:
        return node.values.tolist()
    return given if isinstance(given, str) or node.is_sparse else node.matrix.tolist()
