"""Parses MATLAB expressions, with MATLAB's precedence and its white space rules for matrices."""

from __future__ import annotations

from . import syntax
from .limits import MAX_NESTING
from .syntax import Node
from .tokens import Token

_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~=", ":", "+ -", "* / \\ .* ./ .\\")
_PRECEDENCE = {sign: rank for rank, signs in enumerate(_LEVELS) for sign in signs.split()}
_PREFIXES = ("+", "-", "~")
_QUOTED_LENGTH = 30


class ParseError(Exception):
    def __init__(self, cause: str, line: int) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line


class ExpressionParser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.position = tokens, 0
        self.token = tokens[0]
        self.nesting = 0
        self.in_matrix = False

    def advance(self) -> Token:
        token = self.token
        if token.kind != "eof":
            self.position += 1
            self.token = self.tokens[self.position]
        return token

    def at(self, *texts: str) -> bool:
        return self.token.text in texts and self.token.kind in ("sign", "keyword", "newline")

    def take(self, *texts: str) -> bool:
        found = self.at(*texts)
        if found:
            self.advance()
        return found

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise self.unexpected(f"'{text}'")

    def unexpected(self, wanted: str) -> ParseError:
        ends = {"newline": "the end of the line", "eof": "the end of the file"}
        found = ends.get(self.token.kind, repr(self.token.text[:_QUOTED_LENGTH]))
        return ParseError(f"expected {wanted}, found {found}", self.token.line)

    def descend(self) -> None:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise ParseError(f"nested deeper than {MAX_NESTING} levels, the limit", self.token.line)

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected("a name")
        return self.advance().text

    def names(self, closer: str) -> list[str]:
        """The parameters or results of a function, up to `closer`."""
        names = []
        while not self.take(closer):
            names.append("~" if self.take("~") else self.name())
            self.take(",")
        return names

    def expression(self, lowest: int = 0) -> Node:
        """An expression whose operators all have at least the precedence `lowest`."""
        self.descend()
        chain = syntax.Chain(self.token.line, self._prefixed(), [])
        while (rank := self._operator_rank()) >= lowest:
            sign = self.advance().text
            operand = self.expression(rank + 1)
            if sign == ":":
                chain = syntax.Chain(chain.line, self._range(_shortened(chain), operand), [])
            else:
                chain.rest.append((sign, operand))
        self.nesting -= 1
        return _shortened(chain)

    def _operator_rank(self) -> int:
        token = self.token
        if token.kind != "sign":
            return -1
        signed = token.text in ("+", "-") and not self.tokens[self.position + 1].spaced
        if signed and self._starts_element():  # [a -b] has two elements, [a - b] one
            return -1
        return _PRECEDENCE.get(token.text, -1)

    def _starts_element(self) -> bool:
        return self.in_matrix and self.token.spaced

    def _range(self, first: Node, second: Node) -> Node:
        parts = [first, second]
        if self.take(":"):
            parts.append(self.expression(_PRECEDENCE[":"] + 1))
        return syntax.Range(first.line, parts)

    def _prefixed(self, exponent: bool = False) -> Node:
        if not self.at(*_PREFIXES):
            return self._indexed() if exponent else self._power()
        sign = self.advance()
        self.descend()
        operand = self._prefixed(exponent)
        self.nesting -= 1
        if exponent and self.at("^", ".^"):
            raise ParseError("a^-b^c needs parentheses to show its order", sign.line)
        return syntax.Unary(sign.line, sign.text, operand)

    def _power(self) -> Node:
        node, nesting = self._indexed(), self.nesting
        while self.at("^", ".^", "'", ".'"):
            self.descend()
            sign = self.advance().text
            if sign.endswith("'"):
                node = syntax.Unary(node.line, "'", node)
            else:
                node = syntax.Chain(node.line, node, [(sign, self._prefixed(exponent=True))])
        self.nesting = nesting
        return node

    def _indexed(self) -> Node:
        node, nesting = self._primary(), self.nesting
        while self.at("(", ".", "{") and not self._starts_element():
            self.descend()
            if self.take("."):
                node = syntax.Field(node.line, node, self.name())
            elif self.take("("):
                node = syntax.Call(node.line, node, self._arguments())
            else:
                raise ParseError("cannot convert an index into a cell array, {…}", node.line)
        self.nesting = nesting
        return node

    def _arguments(self) -> list[Node]:
        in_matrix, self.in_matrix = self.in_matrix, False
        arguments: list[Node] = []
        while not self.take(")"):
            if arguments and not self.take(","):
                raise self.unexpected("',' or ')'")
            line = self.token.line
            arguments.append(syntax.Literal(line, ":") if self.take(":") else self.expression())
        self.in_matrix = in_matrix
        return arguments

    def _primary(self) -> Node:
        line, kind = self.token.line, self.token.kind
        if kind == "number":
            return syntax.Literal(line, float(self.advance().text.lower().replace("d", "e")))
        if kind == "string":
            return syntax.Literal(line, self.advance().text)
        if kind == "name":
            return syntax.Name(line, self.advance().text)
        if self.take("("):
            in_matrix, self.in_matrix = self.in_matrix, False
            node = self.expression()
            self.expect(")")
            self.in_matrix = in_matrix
            return node
        if self.take("["):
            return syntax.Rows(line, self._rows("]"))
        if self.take("{"):
            return syntax.Cell(line, [item for row in self._rows("}") for item in row])
        if self.take("@"):
            if self.take("("):
                return syntax.Lambda(line, self.names(")"), self.expression())
            return syntax.Unary(line, "@", syntax.Name(line, self.name()))
        raise self.unexpected("a value")

    def _rows(self, closer: str) -> list[list[Node]]:
        in_matrix, self.in_matrix = self.in_matrix, True
        rows: list[list[Node]] = [[]]
        while not self.take(closer):
            if self.take(";", "\n"):
                rows.append([])
                continue
            rows[-1].append(self._element())
            if not (self.take(",") or self.token.spaced or self.at(";", closer)):
                raise self.unexpected(f"an operator, ',' or '{closer}'")
        self.in_matrix = in_matrix
        return [row for row in rows if row]

    def _element(self) -> Node:
        if self.at("~") and self.tokens[self.position + 1].text in (",", "]"):
            return syntax.Name(self.advance().line, "~")
        return self.expression()


def _shortened(chain: syntax.Chain) -> Node:
    return chain if chain.rest else chain.first
