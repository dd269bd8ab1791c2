"""An expression's text as tokens. Signs pasted from a paper become their plain spellings."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from ...errors import InputError
from ..limits import MAX_EXPRESSION_CHARACTERS, MAX_TOKENS, Budget

MINUS_SIGNS = "−–—‐‑"
# Signs that a paper uses for a scalar or matrix product, as well as for a product of numbers.
PRODUCT_SIGNS = "×·⋅∙"
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TRANSPOSES = "ᵀ⊤"
_TO_DIGITS = str.maketrans(_SUPERSCRIPTS + "⁻", "0123456789-")
# One character for one, so that positions stay as they are. East Asian keyboards type the
# full-width forms.
TO_PLAIN = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)} | str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-") | {"∗": "*", "÷": "/", "∕": "/", "⁄": "/", "ˆ": "^"}
)
_SPELLINGS = {
    "=": "==",
    "≠": "!=",
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys(PRODUCT_SIGNS, "*"),
}
_NOT_LETTERS = rf"{_SUPERSCRIPTS}{_TRANSPOSES}¼½¾⅐-⅞ⁿⁱ"
_NAME = rf"[^\W\d{_NOT_LETTERS}](?:[^\W{_NOT_LETTERS}]|[\u0300-\u036f])*+"
_TOKEN = re.compile(
    rf"""(?:[\s\u00ad\u200b-\u200f\u2060-\u2063\ufeff]|\\\n|\#[^\n]*)*+
    (?:(?P<sign>\*\*|<=|>=|==|!=|//|[-+*/%@^<>()\[\],:{"".join(_SPELLINGS)}]|\.(?![0-9]))
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_NAME}|∞)
    |(?P<power>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<transpose>[{_TRANSPOSES}])
    |(?P<other>.)
    |(?P<end>\Z))""",
    re.VERBOSE,
)
_HINTS = {
    **dict.fromkeys("'′’", "; write a transpose as .T"),
    **dict.fromkeys('"“”‘`', "; an expression holds no quotes"),
    **dict.fromkeys("¼½¾⅓⅔", "; write a fraction as 1/2"),
    "|": "; write abs(...), or 'or' between conditions",
    "‖": "; write norm_2(...)",
    "{": "; use round brackets",
    ";": "; write a matrix as [[1, 2], [3, 4]], and each constraint on its own",
    "&": "; write 'and', or each constraint on its own",
    "√": "; write sqrt(...)",
    "∑": "; write sum(... for i in range(n))",
    "∈": "; write bounds as 0 <= x <= 1",
    "\\": "; write plain names and functions, without LaTeX",
}


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    position: int
    # The text as it was typed, which has this many characters in the expression.
    typed: str = ""


def normal_name(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and Greek mu."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None and text != "not"


def names_in(text: str) -> list[str]:
    """The names that an expression may use, without parsing it."""
    found = re.findall(rf"#[^\n]*+|(?<![\w.])({_NAME})(?!\()", text[:MAX_EXPRESSION_CHARACTERS])
    return [normal_name(name) for name in dict.fromkeys(found) if name]


def tokenize(text: str, budget: Budget | None = None) -> list[Token]:
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression is longer than the limit of {MAX_EXPRESSION_CHARACTERS:,} characters"
        )
    budget = budget or Budget()
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text if text.isascii() else text.translate(TO_PLAIN)):
        kind = str(match.lastgroup)
        word, position = match[kind], match.start(kind)
        if kind == "sign":
            plain = "^" if word == "**" else _SPELLINGS.get(word, word)
            tokens.append(Token(kind, plain, position, word))
        elif kind in ("name", "number"):
            tokens.append(Token(kind, normal_name(word), position, word))
        elif kind == "power":
            tokens.append(Token("sign", "^", position))
            tokens.append(Token("number", word.translate(_TO_DIGITS), position, word))
        elif kind == "transpose":
            tokens += [Token("sign", ".", position), Token("name", "T", position, word)]
        elif kind == "other":
            cause = f"the character {word!r} has no meaning here{_HINTS.get(word, '')}"
            raise InputError(cause, text=text, position=position)
        if budget.tokens + len(tokens) > MAX_TOKENS:
            raise InputError(
                f"the file's expressions hold more than the limit of {MAX_TOKENS:,} names, "
                "numbers and signs; write them with whole vectors"
            )
    budget.tokens += len(tokens)
    end = tokens[-1].position + len(tokens[-1].typed) if tokens else 0
    return [*tokens, Token("end", "", end)]
