"""Slips in TOML and JSON as people type them: mended where there is one meaning, else explained."""

from __future__ import annotations

import re

from .expressions.parser import comma_in_number
from .text import MINUS_SIGNS

QUOTED = (
    r'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{3,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{3,5}|'[^'\n]*+'?"""
)
# A word or a quoted text, and the sign after it if that makes it a key.
WORD = re.compile(rf"#[^\n]*+|({QUOTED}|[\w$-]++)([ \t]*+[=:.\]])?")
# Only what lies outside quotes and comments is looked at.
_PIECE = re.compile(
    rf"""(?P<kept>{QUOTED}|\#[^\n]*+)
    |(?P<curly>[“”„][^“”"\n]*+[“”"]?|[‘‚][^‘’\n]*+[‘’]?)
    |(?P<space>[\xa0\u2000-\u200b\u202f\u3000\ufeff])
    |(?P<word>[-+.\w\u0300-\u036f∞{MINUS_SIGNS}]++)(?P<key>(?=[^\S\n]*+[=:]))?""",
    re.VERBOSE,
)
_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
_LOOSE_NUMBER = re.compile(r"([-+]?)([0-9]++\.|\.[0-9]++)([eE][-+]?[0-9]++)?")
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
# Mending runs in Python, piece by piece; a larger file was not typed.
LONGEST_MENDED = 2_000_000


def mend(text: str, is_json: bool) -> str:
    """The text with curly quotes, odd spaces, `True`, `.5`, `−1` and bare Greek keys put right."""

    def mended(piece: re.Match[str]) -> str:
        if piece["curly"] and len(piece[0]) > 1 and piece[0][-1] in '“”"‘’':
            return f'"{piece[0][1:-1]}"'
        if piece["word"]:
            return _mended_word(piece, is_json)
        return " " if piece["space"] else piece[0]

    return _PIECE.sub(mended, text) if len(text) <= LONGEST_MENDED else text


def _mended_word(piece: re.Match[str], is_json: bool) -> str:
    word, plain = piece[0], piece[0].translate(_MINUS)
    is_key = piece["key"] is not None
    if not is_key:
        if plain.casefold() in ("true", "false"):
            return plain.casefold()
        if infinity := _INFINITY.fullmatch(plain):
            return "-" * (infinity[1] == "-") + ("Infinity" if is_json else "inf")
        if number := _LOOSE_NUMBER.fullmatch(plain):
            digits = f"0{number[2]}" if number[2][0] == "." else f"{number[2]}0"
            return "-" * (number[1] == "-") + digits + (number[3] or "")
        if re.fullmatch(r"[-+.0-9eE]+", plain):
            return plain
    if is_json or not (is_key or "." in word):
        return word
    return ".".join(part if part.isascii() else f'"{part}"' for part in word.split("."))


def advice(text: str, position: int, message: str, is_json: bool) -> str:
    """What to write instead, for a syntax error at `position`; or nothing."""
    start = text.rfind("\n", 0, position) + 1
    before, after = text[max(start, position - 200) : position], text[position : position + 200]
    around = before[-12:] + after[:12]
    for comma in re.finditer(r"(?<![\w.])([0-9]+),([0-9]+)", around):
        if comma.start() <= len(before[-12:]) <= comma.end() + 1:
            return f"; {comma_in_number(comma[1], comma[2])}"
    if after.startswith("```"):
        return "; remove the Markdown fences round the text"
    if "escape" in message.lower():
        return "; write a path with / in place of \\"
    if "overwrite" in message or "twice" in message or "Duplicate" in message:
        return "; this name is declared twice, so keep one"
    if is_json:
        return _json_advice(text[:position].rstrip(), after)
    if "Illegal character" in message and after.startswith("\n"):
        return '; close the quotes, or put text of several lines between """ and """'
    if "Unclosed" in message:
        return "; is a comma or a closing bracket missing here?"
    if after.startswith(":"):
        return "; write key = value"
    if "Invalid value" in message or "Expected newline" in message:
        return '; an expression or a name goes in quotes, as in size = "n"'
    return ""


def _json_advice(before: str, after: str) -> str:
    if after.startswith(("//", "/*", "#")):
        return "; JSON has no comments"
    if (before.endswith(",") and after.startswith(("}", "]"))) or re.match(r",\s*[}\]]", after):
        return "; remove the trailing comma"
    return "; JSON takes double quotes" if after.startswith("'") else ""
