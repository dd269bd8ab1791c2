"""Parses an m-file into its functions and their statements."""

from __future__ import annotations

from ....errors import InputError
from . import syntax
from .expressions import ExpressionParser, ParseError
from .syntax import Node
from .tokens import BLOCK_CLOSERS, BLOCK_OPENERS, Token, tokenize

_SEPARATORS = (";", ",", "\n")


def parse_module(text: str, file: str) -> syntax.Module:
    """The functions of an m-file.

    A statement that cannot be parsed becomes `Unreadable`, so that the code for derivatives,
    which is never needed, cannot stop a conversion. A fault in the blocks is an error at once.
    """
    try:
        return syntax.Module(file, _Parser(tokenize(text, file)).functions())
    except ParseError as error:
        raise InputError(error.cause, file, f"line {error.line}") from None


class _Parser(ExpressionParser):
    def functions(self) -> dict[str, syntax.Function]:
        functions: dict[str, syntax.Function] = {}
        while self._more() or not functions:
            if self.at("end"):
                cause = "this 'end' closes nothing; nested functions cannot be converted"
                raise ParseError(cause, self.token.line)
            function = self._function()
            if functions.setdefault(function.name, function) is not function:
                raise ParseError(f"function '{function.name}' is defined twice", function.line)
        return functions

    def _more(self) -> bool:
        while self.take(*_SEPARATORS):
            pass
        return self.token.kind != "eof"

    def _function(self) -> syntax.Function:
        line, first = self.token.line, self.position
        self.expect("function")
        results = self.names("]") if self.take("[") else [self.name()]
        if self.take("="):
            name = self.name()
        elif len(results) == 1:
            name = results.pop()
        else:
            raise self.unexpected("'='")
        parameters = self.names(")") if self.take("(") else []
        body = self._block()
        self.take("end")
        counts = any(token.text == "nargin" for token in self.tokens[first : self.position])
        return syntax.Function(line, name, parameters, results, body, counts)

    def _block(self) -> list[Node]:
        self.descend()
        statements = []
        while self._more() and not self.at(*BLOCK_CLOSERS):
            statements.append(self._compound() if self.at(*BLOCK_OPENERS) else self._simple())
        self.nesting -= 1
        return statements

    def _simple(self) -> Node:
        if self.at("return", "break", "continue"):
            return syntax.Jump(self.token.line, self.advance().text)
        return self._guarded(statement=True)

    def _guarded(self, statement: bool = False) -> Node:
        """A statement or an expression; or `Unreadable`, with the rest of the statement skipped."""
        nesting = self.nesting
        try:
            return self._assignment() if statement else self.expression()
        except ParseError as error:
            self.nesting, self.in_matrix = nesting, False
            while self.token.kind != "eof" and (self.token.depth or not self.at(*_SEPARATORS)):
                self.advance()
            return syntax.Unreadable(error.line, error.cause)

    def _assignment(self) -> Node:
        if self.token.kind == "keyword":
            raise ParseError(f"cannot convert '{self.token.text}'", self.token.line)
        targets, value = [], self.expression()
        line = value.line
        if self.take("="):
            several = isinstance(value, syntax.Rows) and len(value.rows) == 1
            targets = value.rows[0] if several and isinstance(value, syntax.Rows) else [value]
            value = self.expression()
        if not (self.at(*_SEPARATORS, *BLOCK_CLOSERS) or self.token.kind == "eof"):
            if isinstance(value, syntax.Name) and not targets:
                raise ParseError(f"cannot convert the command '{value.name}'", line)
            raise self.unexpected("an operator or the end of the statement")
        return syntax.Assign(line, targets, value)

    def _compound(self) -> Node:
        opener = self.advance()
        node = self._compound_body(opener)
        if not self.take("end"):
            raise self.unexpected(f"the 'end' of the '{opener.text}' in line {opener.line}")
        return node

    def _compound_body(self, opener: Token) -> Node:
        line = opener.line
        if opener.text == "if":
            branches = [(self._guarded(), self._block()), *self._clauses("elseif")]
            return syntax.If(line, branches, self._block() if self.take("else") else [])
        if opener.text == "switch":
            subject = self._guarded()
            self._more()
            cases = self._clauses("case")
            otherwise = self._block() if self.take("otherwise") else []
            return syntax.Switch(line, subject, cases, otherwise)
        if opener.text == "while":
            return syntax.While(line, self._guarded(), self._block())
        if opener.text == "try":
            self._block()
            if self.take("catch"):
                self._block()
            return syntax.Unreadable(line, "cannot convert 'try'")
        bracketed = self.take("(")
        name = self.name()
        self.expect("=")
        values = self._guarded()
        if bracketed:
            self.take(")")
        return syntax.For(line, name, values, self._block())

    def _clauses(self, keyword: str) -> list[tuple[Node, list[Node]]]:
        clauses = []
        while self.take(keyword):
            clauses.append((self._guarded(), self._block()))
        return clauses
