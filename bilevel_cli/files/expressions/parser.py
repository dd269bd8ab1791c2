"""Tokens to a syntax tree. Nothing in an expression is ever executed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from ...errors import InputError
from ..limits import MAX_NESTING, Budget
from .tokens import Token, tokenize

RELATIONS = ("<=", ">=", "==", "<", ">", "!=")
# Binary operators from the loosest to the tightest, with the kind of tree that a run of them makes.
_LEVELS = (
    ("logic", ("or",)),
    ("logic", ("and",)),
    ("compare", RELATIONS),
    ("sum", ("+", "-")),
    ("product", ("*", "/", "@", "//", "%")),
)
_DIGITS = re.compile("[0-9]+")
_LEVEL_OF = {sign: level for level, (_, signs) in enumerate(_LEVELS) for sign in signs}


class Tree:
    """A piece of syntax. `names` holds every name used in it.

    | kind | value | children |
    |---|---|---|
    | number, name | itself | |
    | logic, compare, sum, product | the operator tokens | the operands, in a flat run |
    | negate, not, transpose, power | | the operands |
    | call | the function's name | the arguments |
    | index | | the target, then an index or slice for each dimension |
    | slice | | start, stop and step, of kind `none` where left out |
    | list, tuple | | the items |
    | loop | | the body, then its `for` and `if` clauses |
    | for, if | the name, for `for` | what is looped over, or the condition |
    """

    __slots__ = ("_names", "children", "kind", "position", "value")

    def __init__(
        self, kind: str, position: int, value: Any = None, children: Sequence[Tree] = ()
    ) -> None:
        self.kind, self.position, self.value, self.children = kind, position, value, children
        self._names: frozenset[str] | None = None

    @property
    def names(self) -> frozenset[str]:
        if self._names is None:
            own = [self.value] if self.kind == "name" else []
            self._names = frozenset(own).union(*[child.names for child in self.children])
        return self._names


def parse(text: str, budget: Budget | None = None) -> Tree:
    """An expression, or a constraint with its optional `for` clauses."""
    return _Parser(text, budget).whole()


def comma_in_number(whole: str, rest: str) -> str:
    """Why `1,5` or `1,234` is refused, and what to write."""
    grouped = f"{whole}{rest}, " if len(rest) == 3 else ""
    return (
        f"the comma in {whole},{rest} is ambiguous; write {grouped}{whole}.{rest} "
        f"or the list [{whole}, {rest}], as meant"
    )


class _Parser:
    def __init__(self, text: str, budget: Budget | None) -> None:
        self.text, self.tokens = text, tokenize(text, budget)
        self.at = self.depth = 0
        self.next = self.tokens[0]

    def advance(self) -> Token:
        token = self.next
        if token.kind != "end":
            self.at += 1
            self.next = self.tokens[self.at]
        return token

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        if found:
            self.advance()
        return found

    def fail(self, cause: str, token: Token | None = None) -> NoReturn:
        raise InputError(cause, text=self.text, position=(token or self.next).position)

    def whole(self) -> Tree:
        if self.next.kind == "end":
            self.fail("the expression is empty")
        tree = self.looped()
        if self.next.kind != "end":
            self.unexpected()
        return tree

    def unexpected(self) -> NoReturn:
        """Explain a token that follows a complete expression."""
        token, before = self.next, self.tokens[self.at - 1]
        if token.text == ",":
            if before.kind == self.tokens[self.at + 1].kind == "number":
                self.fail(comma_in_number(before.text, self.tokens[self.at + 1].text))
            self.fail("unexpected ','; write each constraint on its own, or a list in [...]")
        if token.text in (")", "]"):
            self.fail(f"this '{token.text}' has no opening bracket to match")
        if token.text == "if":
            self.fail("write a choice as if_else(condition, a, b)")
        if token.text == ":":
            self.fail("':' belongs in an index; write a run of numbers as arange(first, stop)")
        if before.kind == token.kind == "number":
            self.fail("two numbers in a row; write an operator, or a number without gaps")
        if token.kind != "sign" or token.text == "(":
            hint = f"for a product write {before.text}*{token.text}"
            if self.starts_line(self.at):
                hint = "begin the line with one, or give each constraint its own quotes"
            self.fail(f"an operator is missing; {hint}")
        self.fail(f"unexpected '{token.text}'")

    def starts_line(self, at: int) -> bool:
        return "\n" in self.text[self.tokens[at - 1].position : self.tokens[at].position]

    def close(self, opening: Token) -> None:
        if not self.accept(")" if opening.text == "(" else "]"):
            if self.next.kind == "end":
                self.fail(f"this '{opening.text}' is never closed", opening)
            if self.next.text in (")", "]"):
                self.fail(f"this '{self.next.text}' does not match the '{opening.text}' before it")
            self.unexpected()

    def deepen(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"the expression is nested deeper than the limit of {MAX_NESTING}")

    def looped(self) -> Tree:
        body = self.binary()
        clauses: list[Tree] = []
        while self.next.text == "for" or (clauses and self.next.text == "if"):
            keyword = self.advance()
            name = None
            if keyword.text == "for":
                if self.next.kind != "name" or self.tokens[self.at + 1].text != "in":
                    self.fail("write a loop as 'for i in range(n)'")
                name = self.advance().text
                self.advance()
            clauses.append(Tree(keyword.text, keyword.position, name, [self.binary()]))
        return Tree("loop", clauses[0].position, None, [body, *clauses]) if clauses else body

    def binary(self, loosest: int = 0) -> Tree:
        """Operators of one precedence make one flat tree, so a long sum needs no recursion."""
        tree = self.unary()
        while (level := _LEVEL_OF.get(self.next.text, -1)) >= loosest:
            kind, signs = _LEVELS[level]
            operators, operands = [], [tree]
            while self.next.text in signs:
                operators.append(self.advance())
                first = self.at
                if operators[-1].text == "%" and self.next.text in ("+", "-", "*", "/", ")", ""):
                    self.fail("'%' is a remainder; write 5% as 0.05", operators[-1])
                operands.append(self.binary(level + 1))
                if kind == "compare" and self.next.text in signs:
                    self.one_line(first)
            tree = Tree(kind, operators[0].position, operators, operands)
        return tree

    def one_line(self, first: int) -> None:
        """Refuse `a <= 1` over `-b <= 2`, which would read as the chain `a <= 1 - b <= 2`."""
        depth = 0
        for at in range(first + 1, self.at):
            before, token = self.tokens[at - 1], self.tokens[at]
            depth += (before.text in ("(", "[")) - (before.text in (")", "]"))
            if not depth and token.text in ("+", "-") and self.starts_line(at):
                self.fail(
                    "this line could start a new constraint or continue the last; give each "
                    "constraint its own quotes, or put the chain's middle part in brackets",
                    token,
                )

    def unary(self) -> Tree:
        depth, token = self.depth, self.next
        self.deepen()
        if token.text not in ("-", "+", "not"):
            tree = self.postfix(self.atom())
            if self.next.text == "^":
                tree = Tree("power", self.next.position, None, [tree, self.exponent()])
        elif self.advance().text == "not":
            tree = Tree("not", token.position, None, [self.binary(_LEVEL_OF["<"])])
        else:
            tree = self.unary()
            if token.text == "-":
                tree = Tree("negate", token.position, None, [tree])
        self.depth = depth
        return tree

    def exponent(self) -> Tree:
        if self.advance().typed:
            return self.unary()
        tree = self.atom()
        if self.next.text in ("^", "[", "."):
            self.fail("put a value with a superscript in brackets first, as in (x²)[0]")
        return tree

    def atom(self) -> Tree:
        token = self.advance()
        if token.kind == "number":
            if math.isinf(value := float(token.text)):
                self.fail("this number is too large for floating point", token)
            return Tree("number", token.position, value)
        if token.kind == "name" and self.next.text == "(":
            return Tree("call", token.position, token.text, self.items(self.advance(), self.looped))
        if token.kind == "name":
            return Tree("name", token.position, token.text)
        if token.text == "[":
            return Tree("list", token.position, None, self.items(token, self.looped))
        if token.text == "(":
            items = self.items(token, self.looped)
            if not items:
                self.fail("these brackets are empty", token)
            return items[0] if len(items) == 1 else Tree("tuple", token.position, None, items)
        if token.kind == "end":
            self.fail("the expression ends where a value is expected", token)
        pair = self.tokens[self.at - 2].typed + token.text if self.at > 1 else ""
        hint = f"; write '{token.text}='" if pair in ("=<", "=>") else ""
        self.fail(f"expected a value, but found '{token.text}'{hint}", token)

    def items(self, opening: Token, item: Callable[[], Tree]) -> list[Tree]:
        items, commas = [], []
        while self.next.text not in (")", "]", ""):
            items.append(item())
            if not self.accept(","):
                break
            commas.append(self.at - 1)
        self.close(opening)
        if commas:
            self.separators(commas)
        return items

    def separators(self, commas: list[int]) -> None:
        """Refuse a comma that looks like part of a number, as in `[1,000]` or `[1,234, 5]`."""
        spaced = any(self.text.startswith(", ", self.tokens[at].position) for at in commas)
        for at in commas:
            before, comma, after = self.tokens[at - 1 : at + 2]
            tight = before.position + len(before.typed) == comma.position == after.position - 1
            if tight and before.text.isdigit() and (digits := _DIGITS.match(after.text)):
                grouped = spaced and len(digits[0]) == 3 and len(before.text) <= 3
                if grouped or (digits[0][0] == "0" and len(digits[0]) > 1):
                    self.fail(comma_in_number(before.text, after.text), comma)

    def postfix(self, tree: Tree) -> Tree:
        while self.next.text in ("[", "."):
            token = self.advance()
            if token.text == "[":
                if tree.kind == "number":
                    self.fail("a number has no elements; for a product write 2*(...)", token)
                indices = self.items(token, self.index)
                if not 1 <= len(indices) <= 2:
                    self.fail("give one index, or a row and a column", token)
                tree = Tree("index", token.position, None, [tree, *indices])
            elif self.accept("T"):
                tree = Tree("transpose", token.position, None, [tree])
            elif self.next.text in ("*", "/", "^"):
                self.fail(f"write '{self.next.text}' without the dot: it is element-wise", token)
            elif self.next.text in ("shape", "size", "numel"):
                self.fail("write len(x) for a length, and len(A.T) for the columns", token)
            else:
                self.fail("only .T may follow a dot; write functions as exp(x), unprefixed", token)
            self.deepen()
        return tree

    def index(self) -> Tree:
        position = self.next.position
        parts: list[Tree] = []
        while len(parts) < 3 and (not parts or self.accept(":")):
            empty = self.next.text == ":" or (parts and self.next.text in (",", "]"))
            parts.append(Tree("none", position) if empty else self.binary())
        if len(parts) == 1:
            return parts[0]
        return Tree("slice", position, None, [*parts, Tree("none", position)][:3])
