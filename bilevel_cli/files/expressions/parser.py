"""Tokens to a syntax tree. Nothing in an expression is ever executed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NoReturn

from ...errors import InputError
from ..limits import MAX_NESTING, MAX_TOKENS, Budget
from .tokens import Token, tokenize
from .tree import Tree

RELATIONS = ("<=", ">=", "==", "<", ">", "!=")
MEMBERSHIP = ("in", "not")
# Binary operators from the loosest to the tightest, with the kind of tree that a run of them makes.
_LEVELS = (
    ("logic", ("or",)),
    ("logic", ("and",)),
    ("compare", (*RELATIONS, *MEMBERSHIP)),
    ("sum", ("+", "-")),
    ("product", ("*", "/", "@", "//", "%")),
)
_A_RUN = "range(first, last + 1)"
_ONE_ARGUMENT = ("sum", "prod", "mean")
_BEFORE_CONDITION = ("where", "when", "forall", "over")
SIZE_WORDS = ("shape", "size", "numel")
FOR_A_SIZE = "write len(x) for a length, and len(A.T) for the columns"
AFTER_A_DOT = "only .T may follow a dot, or an attribute of a set's element"
# A sweep builds one file again and again, so this many short expressions are parsed only once.
REMEMBERED, REMEMBERED_CHARACTERS = 256, 1000
_DIGITS = re.compile("[0-9]+")
_LEVEL_OF = {sign: level for level, (_, signs) in enumerate(_LEVELS) for sign in signs}


def parse(text: str, budget: Budget | None = None) -> Tree:
    """An expression, or a constraint with its optional `for` clauses."""
    budget = budget or Budget()
    if len(text) > REMEMBERED_CHARACTERS or budget.tokens + len(text) > MAX_TOKENS:
        return _Parser(text, budget).whole()
    tree, tokens = _remembered(text)
    budget.tokens += tokens
    return tree


@lru_cache(REMEMBERED)
def _remembered(text: str) -> tuple[Tree, int]:
    return _Parser(text, budget := Budget()).whole(), budget.tokens


def parse_header(text: str, budget: Budget | None = None) -> list[Tree]:
    """The clauses of `name[i in SET, OTHER if condition]`. A bare item's `for` has no name."""
    return _Parser(text, budget, text.index("[")).header()


def comma_in_number(whole: str, rest: str) -> str:
    """Why `1,5` or `1,234` is refused, and what to write."""
    grouped = f"{whole}{rest}, " if len(rest) == 3 else ""
    return (
        f"the comma in {whole},{rest} is ambiguous; write {grouped}{whole}.{rest} "
        f"or the list [{whole}, {rest}], as meant"
    )


class _Parser:
    def __init__(self, text: str, budget: Budget | None, start: int = 0) -> None:
        try:
            self.text, self.tokens = text, tokenize(" " * start + text[start:], budget)
        except InputError as error:
            error.text = error.text and text
            raise
        self.at = self.depth = self.indexing = 0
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
            self.check_comma()
            if before.kind == self.tokens[self.at + 1].kind == "number":
                self.fail(comma_in_number(before.text, self.tokens[self.at + 1].text))
            self.fail("unexpected ','; write each constraint on its own, or a list in [...]")
        if token.text in (")", "]"):
            self.fail(f"this '{token.text}' has no opening bracket to match")
        if token.text == "if":
            self.fail("write a choice as if_else(condition, a, b), and a loop's 'if' after 'for'")
        if self.binding_length():
            self.fail(f"'for' is missing before '{token.text}'")
        if token.text in _BEFORE_CONDITION and self.tokens[self.at + 1].kind != "end":
            self.fail("write 'for' before an index, and 'if' before a condition")
        if token.text == ":":
            self.fail("':' belongs in an index; write a run of numbers as arange(first, last + 1)")
        if token.text in ("diff", "union", "inter"):
            self.fail(f"write {token.text}(A, B)")
        if before.kind == token.kind == "number":
            self.fail("two numbers in a row; write an operator, or a number without gaps")
        if token.kind != "sign" or token.text == "(":
            hint = f"for a product write {before.text}*{token.text}"
            if self.starts_line(self.at):
                hint = "begin the line with one, or give each constraint its own quotes"
            self.fail(f"an operator is missing; {hint}")
        self.fail(f"unexpected '{token.text}'")

    def check_comma(self) -> None:
        """Refuse `x[i] <= 1, i in SET`, where the comma was meant as `for`."""
        if self.binding_length(1):
            self.fail("write 'for' in place of this comma")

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
        while True:
            keyword = self.next
            if clauses and self.accept("if"):
                clauses.append(Tree("if", keyword.position, None, [self.binary()]))
            elif keyword.text == "for" or (
                clauses and keyword.text == "," and self.binding_length(1)
            ):
                self.advance()
                if not self.binding_length(bare=True):
                    self.fail("write a loop as 'for i in SET' or 'for i in range(n)'")
                clauses.append(Tree("for", keyword.position, self.binding(), [self.binary()]))
            elif clauses:
                return Tree("loop", clauses[0].position, None, [body, *clauses])
            else:
                return body

    def binding_length(self, ahead: int = 0, bare: bool = False) -> int:
        """How many tokens `i in` or `(i, j) in` takes up here, or 0. `bare` allows `i, j in`."""
        first = at = self.at + ahead
        bracketed = self.tokens[at].text == "("
        at += bracketed
        while self.tokens[at].kind == "name":
            after = self.tokens[at + 1].text
            if after == "," and (bracketed or bare):
                at += 2
                continue
            at += 1 + (bracketed and after == ")")
            closed = not bracketed or after == ")"
            return at + 1 - first if closed and self.tokens[at].text == "in" else 0
        return 0

    def binding(self) -> str | tuple[str, ...]:
        tokens = [self.advance() for _ in range(self.binding_length(bare=True))]
        names = tuple(token.text for token in tokens[:-1] if token.kind == "name")
        return names if len(names) > 1 else names[0]

    def header(self) -> list[Tree]:
        opening, clauses = self.advance(), []
        while True:
            position = self.next.position
            if self.next.kind == "name" and self.tokens[self.at + 1].typed == "=":
                self.fail("write an index as 'i in SET'")
            name = self.binding() if self.binding_length() else None
            clauses.append(Tree("for", position, name, [self.binary()]))
            while self.next.text == "if":
                clauses.append(Tree("if", self.advance().position, None, [self.binary()]))
            if self.next.text == ":":
                self.fail(f"write 'if' before a condition, and a run of numbers as {_A_RUN}")
            if not (self.accept(",") or self.accept("for")):
                break
        self.close(opening)
        if self.next.kind != "end":
            self.fail("put all the indices in one pair of brackets, as in x[i in A, j in B]")
        return clauses

    def binary(self, loosest: int = 0) -> Tree:
        """Operators of one precedence make one flat tree, so a long sum needs no recursion."""
        tree = self.unary()
        while (level := _LEVEL_OF.get(self.next.text, -1)) >= loosest:
            kind, signs = _LEVELS[level]
            operators, operands = [], [tree]
            while self.next.text in signs:
                operators.append(self.advance())
                if operators[-1].text == "not" and not self.accept("in"):
                    self.fail("write 'not in', or 'and not' between conditions", operators[-1])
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
            if token.text.endswith(".") and self.text.startswith(
                ".", token.position + len(token.typed)
            ):
                self.fail(f"write a run of numbers as {_A_RUN}", token)
            return Tree("number", token.position, value)
        if token.kind == "name" and self.next.text == "(":
            call = Tree("call", token.position, token.text, self.items(self.advance(), self.looped))
            return self.dual(call, token) if token.text == "dual" else call
        if token.kind == "label":
            return Tree("label", token.position, token.text[1:-1])
        if token.kind == "name":
            name = Tree("name", token.position, token.text)
            name.is_index = self.indexing > 0 or self.next.text == "."
            return name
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

    def dual(self, call: Tree, token: Token) -> Tree:
        """`dual(balance[b, t])` is an index into the duals of `balance`."""
        target = call.children[0] if len(call.children) == 1 else call
        indices: Sequence[Tree] = ()
        if target.kind == "index":
            target, indices = target.children[0], target.children[1:]
        if target.kind == "attribute" and target.children[0].kind == "name":
            name = f"{target.children[0].value}.{target.value}"
        elif target.kind in ("name", "label"):
            name = target.value
        else:
            self.fail("dual takes the name of a follower's constraint, as in dual(balance)", token)
        whole = Tree("dual", call.position, name)
        return (
            Tree("index", call.children[0].position, None, [whole, *indices]) if indices else whole
        )

    def items(self, opening: Token, item: Callable[[], Tree]) -> list[Tree]:
        items, commas, first = [], [], self.at
        while self.next.text not in (")", "]", ""):
            items.append(item())
            if self.next.text == "," and self.tokens[first - 2].text in _ONE_ARGUMENT:
                self.check_comma()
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
                self.indexing += 1
                indices = self.items(token, self.index)
                self.indexing -= 1
                if not indices:
                    self.fail("give one index, or a row and a column", token)
                tree = Tree("index", token.position, None, [tree, *indices])
            elif self.accept("T"):
                tree = Tree("transpose", token.position, "T", [tree])
            elif self.next.text in ("*", "/", "^"):
                self.fail(f"write '{self.next.text}' without the dot: it is element-wise", token)
            elif self.next.kind in ("name", "label") and self.tokens[self.at + 1].text != "(":
                name = self.advance()
                text = name.text if name.kind == "name" else name.text[1:-1]
                tree = Tree("attribute", token.position, text, [tree])
            elif self.next.text in SIZE_WORDS:
                self.fail(FOR_A_SIZE, token)
            else:
                self.fail(f"{AFTER_A_DOT}; write functions as exp(x), unprefixed", token)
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
