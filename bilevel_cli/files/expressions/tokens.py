"""An expression's text as tokens. Signs pasted from a paper become their plain spellings."""

from __future__ import annotations

import re
from typing import NamedTuple

from ...errors import InputError
from ..limits import MAX_EXPRESSION_CHARACTERS, MAX_TOKENS, Budget
from ..text import TO_PLAIN, normal_name

# Signs that a paper uses for a scalar or matrix product, as well as for a product of numbers.
PRODUCT_SIGNS = "×·⋅∙"
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TRANSPOSES = "ᵀ⊤"
_TO_DIGITS = str.maketrans(_SUPERSCRIPTS + "⁻", "0123456789-")
_SPELLINGS = {
    "=": "==",
    "≠": "!=",
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys(PRODUCT_SIGNS, "*"),
}
_NOT_LETTERS = rf"{_SUPERSCRIPTS}{_TRANSPOSES}¼½¾⅐-⅞ⁿⁱ"
_NAME = rf"[^\W\d{_NOT_LETTERS}](?:[^\W{_NOT_LETTERS}]|[\u0300-\u036f])*+"
# A quote straight after a value is a transpose in other languages, and opens no label.
_LABEL = r"""(?<![\w)\]])(?:'[^'\n]*+'|"[^"\n]*+"|‘[^’\n]*+’|“[^”\n]*+”)"""
_TOKEN = re.compile(
    rf"""(?:[\s\u00ad\u200b-\u200f\u2060-\u2063\ufeff]|\\\n|\#[^\n]*)*+
    (?:(?P<sign>\*\*|<=|>=|==|!=|//|[-+*/%@^<>()\[\],:{"".join(_SPELLINGS)}]|\.(?![0-9]))
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_NAME}|∞)
    |(?P<label>{_LABEL})
    |(?P<power>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<transpose>[{_TRANSPOSES}])
    |(?P<other>.)
    |(?P<end>\Z))""",
    re.VERBOSE,
)
_HINTS = {
    **dict.fromkeys("'′’", "; write a transpose as .T, and a label as 'North'"),
    **dict.fromkeys('"“”‘`', "; write a label as 'North'"),
    **dict.fromkeys("¼½¾⅓⅔", "; write a fraction as 1/2"),
    "|": "; write abs(...), or 'or' between conditions",
    "‖": "; write norm_2(...)",
    "{": "; use round brackets, as in sum(x[i] for i in SET), or square ones for a list",
    "&": "; write 'and', or each constraint on its own",
    "√": "; write sqrt(...)",
    "∑": "; write sum(... for i in range(n))",
    "∈": "; write 'in' for a set, and bounds as 0 <= x <= 1",
    "∀": "; write 'for', as in x[i] <= 1 for i in SET",
    "\\": "; write plain names and functions, without LaTeX",
}


class Token(NamedTuple):
    kind: str  # number, name, label, sign or end
    text: str
    position: int
    # The text as it was typed, which has this many characters in the expression.
    typed: str = ""


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None and text != "not"


def names_in(text: str) -> list[str]:
    """The names that an expression may use, without parsing it."""
    pattern = rf"#[^\n]*+|{_LABEL}|(?<![\w.])({_NAME})(?!\()"
    found = re.findall(pattern, text[:MAX_EXPRESSION_CHARACTERS])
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
        elif kind == "label":
            word = text[position : match.end()]
            tokens.append(Token(kind, word, position, word))
        elif kind == "power":
            tokens.append(Token("sign", "^", position))
            tokens.append(Token("number", word.translate(_TO_DIGITS), position, word))
        elif kind == "transpose":
            tokens += [Token("sign", ".", position), Token("name", "T", position, word)]
        elif kind == "other":
            hint = _semicolon(tokens, text[match.end() :]) if word == ";" else _HINTS.get(word, "")
            cause = f"the character {word!r} has no meaning here{hint}"
            raise InputError(cause, text=text, position=position)
        if budget.tokens + len(tokens) > MAX_TOKENS:
            raise InputError(
                f"the file's expressions hold more than the limit of {MAX_TOKENS:,} names, "
                "numbers and signs; write them with whole vectors"
            )
    budget.tokens += len(tokens)
    end = tokens[-1].position + len(tokens[-1].typed) if tokens else 0
    return [*tokens, Token("end", "", end)]


def _semicolon(before: list[Token], after: str) -> str:
    """What a semicolon was meant for, judged by where it stands."""
    if not after.partition("#")[0].strip("; \t\n"):
        return "; remove it, as nothing needs to end an expression"
    opened: list[int] = []
    for index, token in enumerate(before):
        if token.text in ("(", "["):
            opened.append(index)
        elif token.text in (")", "]"):
            del opened[-1:]
    inside = before[opened[-1] if opened else 0 :]
    if any(token.text == "in" for token in inside):
        return "; write 'if' before a condition, and a comma between indices"
    if not opened:
        return "; give each constraint or definition its own quotes"
    if inside[0].text == "(" or (opened[-1] and before[opened[-1] - 1].kind == "name"):
        return "; write a comma between arguments or indices"
    return "; write a vector as [1, 2], and a matrix as [[1, 2], [3, 4]]"


def texts_in(value: object) -> str:
    """The expressions in a key's value, one a line."""
    if isinstance(value, list):
        return "\n".join(texts_in(item) for item in value if isinstance(item, str | list))
    return value if isinstance(value, str) else ""
