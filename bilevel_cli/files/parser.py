"""Tokens to a syntax tree. Nothing in an expression is ever executed."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from ..errors import InputError
from .limits import MAX_NESTING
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
    | list | | the items |
    | loop | | the body, then its `for` and `if` clauses |
    | for, if | the name, for `for` | what is looped over, or the condition |
    """

    __slots__ = ("children", "kind", "names", "position", "value")

    def __init__(
        self, kind: str, position: int, value: Any = None, children: Sequence[Tree] = ()
    ) -> None:
        self.kind, self.position, self.value, self.children = kind, position, value, children
        self.names: frozenset[str] = (
            frozenset([value])
            if kind == "name"
            else frozenset().union(*(child.names for child in children))
        )


def parse(text: str) -> Tree:
    """An expression, or a constraint with its optional `for` clauses."""
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens = text, tokenize(text)
        self.at = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def advance(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        self.at += found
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
                self.fail("a comma in a number is ambiguous; write 1234 or 1.234, as meant")
            self.fail("unexpected ','; write each constraint on its own, or a list in [...]")
        if token.text in (")", "]"):
            self.fail(f"this '{token.text}' has no opening bracket to match")
        if token.text == "if":
            self.fail("write a choice as if_else(condition, a, b)")
        if before.kind == token.kind == "number":
            self.fail("two numbers in a row; write an operator, or a number without gaps")
        if token.kind != "sign" or token.text == "(":
            self.fail(f"an operator is missing; for a product write {before.text}*{token.text}")
        self.fail(f"unexpected '{token.text}'")

    def close(self, opening: Token) -> None:
        if not self.accept(")" if opening.text == "(" else "]"):
            if self.next.kind == "end":
                self.fail(f"this '{opening.text}' is never closed", opening)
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
                operands.append(self.binary(level + 1))
            tree = Tree(kind, operators[0].position, operators, operands)
        return tree

    def unary(self) -> Tree:
        depth, token = self.depth, self.next
        self.deepen()
        if self.accept("-"):
            tree = Tree("negate", token.position, None, [self.unary()])
        elif self.accept("+"):
            tree = self.unary()
        elif self.accept("not"):
            tree = Tree("not", token.position, None, [self.binary(_LEVEL_OF["<"])])
        else:
            tree = self.postfix(self.atom())
            if self.next.text == "^":
                tree = Tree("power", self.advance().position, None, [tree, self.unary()])
        self.depth = depth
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
            tree = self.looped()
            self.close(token)
            return tree
        if token.kind == "end":
            self.fail("the expression ends where a value is expected", token)
        pair = self.tokens[self.at - 2].text[:1] + token.text if self.at > 1 else ""
        hint = f"; write '{token.text}='" if pair in ("=<", "=>") else ""
        self.fail(f"expected a value, but found '{token.text}'{hint}", token)

    def items(self, opening: Token, item: Callable[[], Tree]) -> list[Tree]:
        items = []
        while self.next.text not in (")", "]", ""):
            items.append(item())
            if not self.accept(","):
                break
        self.close(opening)
        return items

    def postfix(self, tree: Tree) -> Tree:
        while self.next.text in ("[", "."):
            token = self.advance()
            if token.text == "[":
                indices = self.items(token, self.index)
                if not 1 <= len(indices) <= 2:
                    self.fail("give one index, or a row and a column", token)
                tree = Tree("index", token.position, None, [tree, *indices])
            elif self.accept("T"):
                tree = Tree("transpose", token.position, None, [tree])
            elif self.next.text in ("*", "/", "^"):
                self.fail(f"write '{self.next.text}' without the dot: it is element-wise", token)
            else:
                self.fail("only .T may follow a dot; write functions with no prefix", token)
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
