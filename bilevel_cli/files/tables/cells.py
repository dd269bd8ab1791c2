"""The text of a data file's cells as numbers, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import shortened
from ...model.graph import Array
from ..text import TO_PLAIN

# How many lines are looked at to find the delimiter, and to find the header.
SAMPLE_LINES = 50
_CURRENCIES = "$€£¥"
_GAPS = "\xa0\u202f\u2009'’"
_PLAIN = TO_PLAIN | str.maketrans(dict.fromkeys(_GAPS, "'"))
_MISSING = re.compile(r"n/?a|nan|nat|null|none|nil|missing|[-?.]+|#[a-z/0]+[!?]?", re.IGNORECASE)
# It begins as a number does, and has no long word in it: "1.O", "12 kg", "5%".
_NEARLY = re.compile(rf"[-+(<>=~{_CURRENCIES} ]*[.,]?[0-9](?!.*[^\W\d]{{4}})|[Ool][.,][0-9]")
# Either a decimal fraction or a group of thousands.
_EITHER = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}"


def _pattern(decimal: str) -> str:
    mark, groups = re.escape(decimal), "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:{groups}[0-9]{{3}})++|[0-9]++)"
    return (
        rf"[-+]?(?:(?:{whole}(?:{mark}[0-9]*+)?|{mark}[0-9]++)(?:[eE][-+]?[0-9]++)?"
        r"|(?i:inf(?:inity)?))"
    )


_NUMBER = re.compile(f"{_pattern('.')}|{_pattern(',')}")
_SIMPLE = re.compile(r"[-.0-9\n]*+")


class Dialect(NamedTuple):
    """What the problem file says of a data file. None leaves it to be detected."""

    columns: Sequence[str | int] | None = None
    header: bool | None = None
    skip: int = 0
    decimal: str | None = None


class CellError(ValueError):
    """The cell at `index` cannot be read, for this cause."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index, self.cause = index, cause


def _plain(text: str) -> str:
    """Cells, one a line, without currency signs and with plain minus signs."""
    if text.isascii() and "$" not in text:
        return text
    text = re.sub(rf"(?m)^([-+−]?)[{_CURRENCIES}][^\S\n]?|[^\S\n]?[{_CURRENCIES}]$", r"\1", text)
    return text.translate(_PLAIN).replace("∞", "inf")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell)) is not None


def is_word(cell: str) -> bool:
    """Whether the cell is clearly text: not a number, a mistyped one or a missing one."""
    cell = _plain(cell[:200])
    return bool(cell) and not (is_number(cell) or _NEARLY.match(cell) or _MISSING.fullmatch(cell))


def reads_as_thousands(text: str, mark: str) -> bool:
    return (
        re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})*(?:\.[0-9]+)?", text) is not None
    )


def to_numbers(cells: Sequence[str], decimal: str | None, delimiter: str) -> Array:
    """The cells' values. Without `decimal`, they must show which mark they use."""
    text = _plain("\n".join(cells))
    if text.count("\n") != len(cells) - 1:
        broken = next(index for index, cell in enumerate(cells) if "\n" in cell)
        raise CellError(broken, _why_not(cells[broken], "."))

    if decimal != "," and delimiter != ";" and _SIMPLE.fullmatch(text):
        with suppress(ValueError):
            if np.isfinite(values := np.fromiter(map(float, cells), float, len(cells))).all():
                return values

    def first(pattern: str) -> int | None:
        found = re.search(f"(?m)^{pattern}", text)
        return text.count("\n", 0, found.start()) if found else None

    mark = decimal or "."
    if not decimal and "," in text:
        commas_only = first(f"(?!(?:{_pattern('.')})$)(?:{_pattern(',')})$")
        points_only = (
            first(f"(?!(?:{_pattern(',')})$)(?:{_pattern('.')})$") if "." in text else None
        )
        if commas_only is not None and (points_only is None or commas_only < points_only):
            mark = ","
    if (index := first(f"(?!(?:{_pattern(mark)})$)")) is not None:
        raise CellError(index, _why_not(cells[index], mark))
    group = "," if mark == "." else "."
    if not decimal:
        # Thousands are believed only beside a cell such as 1,234.5; and where semicolons suggest
        # a decimal comma, 1.234 is believed only beside a cell such as 1.5.
        index = first(_EITHER % re.escape(group) + "$") if group in text else None
        if index is not None and first(rf"[^\n{group}]*+[{group}][^\n]*[.,]") is not None:
            index = None
        if index is None and delimiter == ";" and mark == ".":
            either = _EITHER % r"\."
            index = first(f"{either}$") if first(rf"(?!{either}$)[^\n.]*+\.") is None else None
        if index is not None:
            raise CellError(index, ambiguous(cells[index]))
    for gap in (group, "'", " "):
        text = text.replace(gap, "")
    values = np.fromiter(map(float, text.replace(",", ".").split("\n")), float, len(cells))
    for at in np.flatnonzero(np.isinf(values)).tolist():
        if cells[at][-1].isdigit():
            raise CellError(at, "this number is too large for floating point")
    return values


def ambiguous(cell: str) -> str:
    return (
        f"'{shortened(cell)}' is ambiguous: it may have a decimal mark or a thousands separator; "
        'add decimal = "," or decimal = "." beside the file\'s name'
    )


def _why_not(cell: str, mark: str) -> str:
    shown = f"'{shortened(cell)}'"
    if not cell:
        return "the cell is empty; write its value, or 0 if that is meant"
    if _MISSING.fullmatch(cell):
        return f"{shown} is a missing value; write a number, or remove the row"
    if is_number(cell):
        return f"{shown} does not fit the file's decimal mark '{mark}'; use one mark throughout"
    if is_number(bare := cell.strip("()").removesuffix("-")) and cell[-1] in ")-":
        return f"{shown} is not a number; write -{bare} if it is negative"
    if cell.endswith("%"):
        return f"{shown} is a percentage; write 5% as 0.05 or as 5, as meant"
    return (
        f"{shown} is not a number; correct it, or choose the columns to read with columns = [...]"
    )
