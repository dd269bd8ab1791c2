"""An expression's text as tokens. Signs pasted from a paper become their plain spellings."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from ..errors import InputError
from .limits import MAX_EXPRESSION_CHARACTERS

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TO_PLAIN = str.maketrans(_SUPERSCRIPTS + "⁻−", "0123456789--")
_SPELLINGS = {
    "**": "^",
    "=": "==",
    "≠": "!=",
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕", "/"),
}
_NAME = rf"[^\W\d{_SUPERSCRIPTS}¼½¾](?:[^\W{_SUPERSCRIPTS}¼½¾]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    rf"""(?P<space>(?:[\s\u200b\ufeff]|\\\n|\#[^\n]*)+)
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    |(?P<power>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<name>{_NAME}|∞)
    |(?P<sign>\*\*|<=|>=|==|!=|//|[-+*/%@^<>()\[\],:.{"".join(_SPELLINGS)[2:]}])
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_HINTS = {
    "'": "; write a transpose as .T",
    "|": "; write an absolute value as abs(...)",
    "{": "; use round brackets",
    ";": "; write a matrix as [[1, 2], [3, 4]], and each constraint on its own",
    "&": "; write 'and', or each constraint on its own",
    "√": "; write sqrt(...)",
}


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    position: int


def normal_name(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and Greek mu."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None and text != "not"


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression is longer than the limit of {MAX_EXPRESSION_CHARACTERS:,} characters"
        )
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word, position = str(match.lastgroup), match.group(), match.start()
        if kind == "sign":
            tokens.append(Token(kind, _SPELLINGS.get(word, word), position))
        elif kind == "name":
            tokens.append(Token(kind, normal_name(word), position))
        elif kind == "number":
            tokens.append(Token(kind, word.translate(_TO_PLAIN), position))
        elif kind == "power":
            tokens.append(Token("sign", "^", position))
            tokens.append(Token("number", word.translate(_TO_PLAIN), position))
        elif kind == "other":
            cause = f"the character {word!r} has no meaning here{_HINTS.get(word, '')}"
            raise InputError(cause, text=text, position=position)
    return [*tokens, Token("end", "", len(text.rstrip()))]
