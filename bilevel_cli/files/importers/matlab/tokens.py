"""Splits MATLAB text into tokens."""

from __future__ import annotations

import re
from typing import NamedTuple

from ....errors import InputError

BLOCK_OPENERS = frozenset({"if", "switch", "for", "parfor", "while", "try"})
BLOCK_CLOSERS = frozenset({"end", "else", "elseif", "case", "otherwise", "catch", "function"})
KEYWORDS = BLOCK_OPENERS | BLOCK_CLOSERS | {"return", "break", "continue", "global", "persistent"}

_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\xa0]+|%.*)
      | (?P<number>(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
      | (?P<name>[A-Za-z]\w*)
      | (?P<continuation>\.\.\..*)
      | (?P<sign>\.[*/\\^']|[<>=~]=|&&|\|\||.)""",
    re.VERBOSE | re.ASCII,
)
_STRINGS = {"'": re.compile(r"'((?:[^']|'')*+)'"), '"': re.compile(r'"((?:[^"]|"")*+)"')}
_VALUE_ENDS = frozenset({")", "]", "}", "'", ".'"})


class Token(NamedTuple):
    kind: str  # number, name, keyword, string, sign, newline or eof
    text: str
    line: int
    spaced: bool  # after white space, which separates the elements of a matrix
    depth: int  # brackets open before it


def tokenize(text: str, file: str) -> list[Token]:
    """The tokens of `text`, without comments and with continued lines joined."""
    tokens: list[Token] = []
    brackets: list[Token] = []
    comment_depth = number = 0
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        if line.strip() == "%{":
            comment_depth += 1
        elif comment_depth:
            comment_depth -= line.strip() == "%}"
        elif not line.lstrip().startswith("%") and _scan(line, number, tokens, brackets):
            while brackets and brackets[-1].text == "(":  # never spans lines
                brackets.pop()
            tokens.append(Token("newline", "\n", number, True, len(brackets)))
    if brackets:
        raise InputError(f"'{brackets[0].text}' is never closed", file, f"line {brackets[0].line}")
    tokens.append(Token("eof", "", number, True, 0))
    return tokens


def _scan(line: str, number: int, tokens: list[Token], brackets: list[Token]) -> bool:
    """Add one line's tokens; false when it goes on in the next line."""
    position, spaced = 0, True
    while match := _TOKEN.match(line, position):
        kind, text, position = str(match.lastgroup), match.group(), match.end()
        if kind == "continuation":
            return False
        if kind == "space":
            spaced = True
            continue
        if text in _STRINGS and (text == '"' or not _transposes(tokens, brackets, spaced)):
            if string := _STRINGS[text].match(line, match.start()):
                kind, text, position = "string", string[1].replace(text * 2, text), string.end()
            else:
                text, position = line[match.start() :], len(line)
        elif kind == "name" and text in KEYWORDS and not brackets:
            kind = "keyword"
        tokens.append(Token(kind, text, number, spaced, len(brackets)))
        if kind == "sign" and text in ("(", "[", "{"):
            brackets.append(tokens[-1])
        elif kind == "sign" and text in (")", "]", "}") and brackets:
            brackets.pop()
        spaced = False
    return True


def _transposes(tokens: list[Token], brackets: list[Token], spaced: bool) -> bool:
    """Whether a quote here is a transpose, rather than the start of a string."""
    if not tokens or (spaced and brackets and brackets[-1].text != "("):
        return False
    last = tokens[-1]
    return last.kind in ("number", "name") or (last.kind == "sign" and last.text in _VALUE_ENDS)
