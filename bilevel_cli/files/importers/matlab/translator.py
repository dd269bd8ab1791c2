"""Follows a function's syntax tree with symbols for x and y, to find the formula it returns.

Nothing is executed: the only things that a file can make happen are the operations on formulas
in `operators` and `library`. An `if` on constants takes one branch. An `if` on the variables
follows both, and joins their results with `if_else`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ....errors import InputError
from . import library, matrices, operators, syntax, terms
from .limits import MAX_NESTING, Budget
from .matrices import as_matrix, scalar
from .syntax import Module, Node
from .terms import Term
from .values import Frame, Handle, Names, case_label, merged, settled

_STEPS_PER_NODE = 2


class Translator:
    def __init__(self, find_module: Callable[[str, Module], Module | None], budget: Budget) -> None:
        self.find_module, self.budget = find_module, budget
        self.depth = 0
        self.library_used: set[str] = set()

    def run(self, module: Module, function: syntax.Function, arguments: list[Any]) -> Names:
        """The names that are set when `function` returns."""
        if len(arguments) > len(function.parameters):
            raise InputError(f"'{function.name}' is given more arguments than it takes")
        frame = Frame(module, dict(zip(function.parameters, arguments, strict=False)))
        frame.names["nargin"] = scalar(terms.number(len(arguments)))
        self._block(function.body, frame)
        for path, names in reversed(frame.exits):
            frame.names = merged(self.budget, path, names, frame.names)
        return frame.names

    def call(self, module: Module, name: str, arguments: list[Any], count: int = 1) -> list[Any]:
        """The first `count` results of the function that `name` means in `module`."""
        owner = module if name in module.functions else self.find_module(name, module)
        if owner is None:
            library.check_known(name)
            self.library_used.add(name)
            result = library.call(self.budget, name, arguments)
            if name == "size" and count == result.size:
                return [scalar(length) for length in result.flat]
            return [result]
        function = module.functions.get(name) or owner.main
        names = self.run(owner, function, arguments)
        for result_name in function.results[:count]:
            if result_name not in names:
                raise InputError(f"'{name}' does not set its result '{result_name}'")
        return [settled(names[result_name]) for result_name in function.results[:count]]

    def call_handle(self, handle: Handle, arguments: list[Any]) -> Any:
        node, frame = handle.node, handle.frame
        if isinstance(node, syntax.Name):
            return _first(self.call(frame.module, node.name, arguments), 1)[0]
        if len(arguments) > len(node.parameters):
            raise InputError("the function handle is given more arguments than it takes")
        matrices.charge_copy(self.budget, len(frame.names))
        names = {name: value for name, value in frame.names.items() if name not in node.parameters}
        names.update(zip(node.parameters, arguments, strict=False))
        return self.evaluate(node.body, Frame(frame.module, names))

    def evaluate(self, node: Node, frame: Frame) -> Any:
        return self._visit(self._value, node, frame)

    def _visit(self, action: Callable[[Node, Frame], Any], node: Node, frame: Frame) -> Any:
        """`action` on `node`, within the limits, and with errors given their file and line."""
        self.depth += 1
        try:
            self.budget.spend(_STEPS_PER_NODE)
            if self.depth > MAX_NESTING:
                raise InputError(f"nested deeper than {MAX_NESTING} levels, the limit")
            if isinstance(node, syntax.Unreadable):
                raise InputError(node.cause)
            return action(node, frame)
        except InputError as error:
            if error.file is None:
                error.file, error.key = frame.module.file, f"line {node.line}"
            raise
        finally:
            self.depth -= 1

    def _block(self, statements: list[Node], frame: Frame) -> str | None:
        """Follow the statements, and give the keyword that left them early, if one did."""
        for statement in statements:
            if jump := self._visit(self._statement, statement, frame):
                return jump
        return None

    def _statement(self, node: Node, frame: Frame) -> str | None:
        match node:
            case syntax.Assign():
                self._assignment(node, frame)
            case syntax.If():
                return self._branches(node, frame)
            case syntax.Switch():
                return self._block(self._chosen_case(node, frame), frame)
            case syntax.For() | syntax.While():
                for _ in self._rounds(node, frame):
                    self.budget.spend(_STEPS_PER_NODE)
                    if (jump := self._block(node.body, frame)) in ("break", "return"):
                        return "return" if jump == "return" else None
            case syntax.Jump():
                return node.keyword
        return None

    def _assignment(self, node: syntax.Assign, frame: Frame) -> None:
        name = _called_name(node.value, frame)
        if name is None:
            values = [self.evaluate(node.value, frame)]
        elif name in library.PRINTING and not node.targets:
            return
        else:
            values = self._results(name, node.value, frame, len(node.targets))
        for target, value in zip(node.targets, _first(values, len(node.targets)), strict=True):
            self._store(target, value, frame)

    def _store(self, target: Node, value: Any, frame: Frame) -> None:
        match target:
            case syntax.Name():
                frame.names[target.name] = value
            case syntax.Field():
                fields = self._present(target.target, frame, {})
                if not isinstance(fields, dict):
                    raise InputError(f"cannot set the field '{target.name}' of a non-structure")
                matrices.charge_copy(self.budget, len(fields))
                self._store(target.target, fields | {target.name: value}, frame)
            case syntax.Call():
                old = self._present(target.target, frame, matrices.filled(0, 0, terms.ZERO))
                indices = self._indices(as_matrix(old), target.arguments, frame)
                new = matrices.assign(self.budget, old, indices, as_matrix(value))
                self._store(target.target, new, frame)
            case _:
                raise InputError("the left side of '=' must be a name, an element or a field")

    def _present(self, target: Node, frame: Frame, default: Any) -> Any:
        """What a name or field holds before a part of it is assigned."""
        if isinstance(target, syntax.Name):
            value = frame.names.get(target.name, default)
        elif isinstance(target, syntax.Field):
            fields = self._present(target.target, frame, {})
            value = fields.get(target.name, default) if isinstance(fields, dict) else default
        else:
            raise InputError("cannot convert an assignment to an array of structures")
        return settled(value)

    def _branches(self, node: syntax.If, frame: Frame) -> str | None:
        for index, (condition, body) in enumerate(node.branches):
            test = operators.holds(self.budget, self.evaluate(condition, frame))
            if test.value is None:
                rest = syntax.If(condition.line, node.branches[index + 1 :], node.otherwise)
                return self._both(test, body, [rest], frame)
            if test.value:
                return self._block(body, frame)
        return self._block(node.otherwise, frame)

    def _both(self, test: Term, then: list[Node], other: list[Node], frame: Frame) -> str | None:
        """Follow both branches of an `if` on the variables."""
        before, path, outcomes = frame.names, frame.path, []
        self.budget.spend(len(before))
        for taken, body in ((test, then), (terms.invert(test), other)):
            frame.names, frame.path = dict(before), terms.connect("and", path, taken)
            jump = self._block(body, frame)
            if jump in ("break", "continue"):
                raise InputError(f"cannot convert '{jump}' inside an 'if' on x or y")
            outcomes.append((jump, frame.path, frame.names))
        frame.path = path
        if outcomes[0][0] == outcomes[1][0]:
            frame.names = merged(self.budget, test, outcomes[0][2], outcomes[1][2])
            return outcomes[0][0]
        returned, going_on = outcomes if outcomes[0][0] else reversed(outcomes)
        frame.exits.append(returned[1:])
        frame.names = going_on[2]
        return None

    def _chosen_case(self, node: syntax.Switch, frame: Frame) -> list[Node]:
        subject = case_label(self.evaluate(node.subject, frame))
        for labels, body in node.cases:
            if subject in self.labels(labels, frame):
                return body
        return node.otherwise

    def labels(self, node: Node, frame: Frame) -> list[str | float | None]:
        """What a `case` matches."""
        value = self.evaluate(node, frame)
        return [case_label(label) for label in (value if isinstance(value, list) else [value])]

    def _rounds(self, node: syntax.For | syntax.While, frame: Frame) -> Iterator[None]:
        if isinstance(node, syntax.For):
            for values in as_matrix(self.evaluate(node.values, frame)).T:
                frame.names[node.name] = values.reshape(-1, 1)
                yield
            return
        while True:
            test = operators.holds(self.budget, self.evaluate(node.condition, frame))
            if not matrices.constant(scalar(test), "the condition of 'while'"):
                return
            yield

    def _value(self, node: Node, frame: Frame) -> Any:
        if (name := _called_name(node, frame)) is not None:
            return _first(self._results(name, node, frame, 1), 1)[0]
        match node:
            case syntax.Literal(value=value):
                return value if isinstance(value, str) else scalar(terms.number(value))
            case syntax.Name():
                return settled(frame.names[node.name])
            case syntax.Chain():
                return self._chain(node, frame)
            case syntax.Unary(sign="@", operand=syntax.Name() as function):
                return Handle(function, frame)
            case syntax.Unary():
                return operators.unary(self.budget, node.sign, self.evaluate(node.operand, frame))
            case syntax.Call():
                return self._applied(self.evaluate(node.target, frame), node.arguments, frame)
            case syntax.Range():
                return self._range(node, frame)
            case syntax.Rows():
                rows = (self._row(row, frame) for row in node.rows)
                return matrices.concatenate(self.budget, rows, 0)
            case syntax.Cell():
                return [self.evaluate(item, frame) for item in node.items]
            case syntax.Field():
                fields = self.evaluate(node.target, frame)
                if not isinstance(fields, dict) or node.name not in fields:
                    raise InputError(f"there is no field '{node.name}'")
                return fields[node.name]
        assert isinstance(node, syntax.Lambda)
        matrices.charge_copy(self.budget, len(frame.names))
        return Handle(node, Frame(frame.module, dict(frame.names)))

    def _results(self, name: str, node: Node, frame: Frame, count: int) -> list[Any]:
        if name not in frame.module.functions and not self.find_module(name, frame.module):
            library.check_known(name)  # before its arguments, which may be at fault only for it
        arguments = node.arguments if isinstance(node, syntax.Call) else []
        return self.call(frame.module, name, [self.evaluate(a, frame) for a in arguments], count)

    def _chain(self, node: syntax.Chain, frame: Frame) -> Any:
        result = self.evaluate(node.first, frame)
        for sign, operand in node.rest:
            if sign in ("&&", "||"):
                result = scalar(operators.holds(self.budget, result))
                if result[0, 0].value == (sign == "||"):
                    continue
            result = operators.binary(self.budget, sign, result, self.evaluate(operand, frame))
        return result

    def _applied(self, target: Any, arguments: list[Node], frame: Frame) -> Any:
        if isinstance(target, Handle):
            return self.call_handle(target, [self.evaluate(each, frame) for each in arguments])
        indices = self._indices(as_matrix(target), arguments, frame)
        return matrices.select(self.budget, target, indices)

    def _indices(self, matrix: np.ndarray, arguments: list[Node], frame: Frame) -> list[Any]:
        outer, indices = frame.names.get("end"), []
        for axis, argument in enumerate(arguments):
            frame.names["end"] = scalar(terms.number(matrices.extent(matrix, axis, len(arguments))))
            indices.append(self.evaluate(argument, frame))
        frame.names["end"] = outer
        if outer is None:
            del frame.names["end"]
        return indices

    def _range(self, node: syntax.Range, frame: Frame) -> np.ndarray:
        first, *step, last = [
            matrices.constant(self.evaluate(part, frame), "a part of a range")
            for part in node.parts
        ]
        return matrices.stepped(self.budget, first, step[0] if step else 1.0, last)

    def _row(self, row: list[Node], frame: Frame) -> np.ndarray:
        blocks = (as_matrix(self.evaluate(item, frame)) for item in row)
        return matrices.concatenate(self.budget, blocks, 1)


def _called_name(node: Node, frame: Frame) -> str | None:
    """The function that `node` calls by name, with or without parentheses."""
    if isinstance(node, syntax.Call):
        node = node.target
    return node.name if isinstance(node, syntax.Name) and node.name not in frame.names else None


def _first(results: list[Any], count: int) -> list[Any]:
    if len(results) < count:
        raise InputError(f"cannot take {count} results from a call that gives {len(results)}")
    return results[:count]
