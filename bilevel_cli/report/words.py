"""Numbers, vectors and names, written short for people."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..model.figures import figure, rounded

NOTHING = "-"
# A smaller gap is rounding.
LEAST_SHARE = 1e-6
# A longer vector shows only its ends.
VECTOR_LENGTH = 10


def plain(text: Any) -> str:
    """Users' text without the control characters that a terminal would obey."""
    if isinstance(text, str) and text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return NOTHING
    return rounded(value, digits)


def small(value: float | None) -> str:
    """A residual or a violation, as the check's own sentences write it."""
    return NOTHING if value is None or math.isnan(value) else figure(value)


def share(value: float | None) -> str:
    """A gap between F and its bound, as a percentage."""
    if value is None:
        return NOTHING
    return "0%" if value < LEAST_SHARE else f"{number(100 * value, 2)}%"


def seconds(value: float | None) -> str:
    if value is None:
        return NOTHING
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.{2 if value < 100 else 0}f} s"


def count(amount: int, noun: str, plural: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def value(item: Any, digits: int = 6, length: int = VECTOR_LENGTH) -> str:
    """A number, a word, or a vector with its middle left out if it is long."""
    if isinstance(item, bool):
        return "yes" if item else "no"
    if item is None or isinstance(item, int | float):
        return str(item) if isinstance(item, int) else number(item, digits)
    if isinstance(item, Mapping):
        return f"({assignments(item, digits)})"
    if not isinstance(item, list | tuple):
        return plain(item)
    if len(item) <= length:
        return f"[{', '.join(value(each, digits) for each in item)}]"
    head, tail = value(item[:4], digits)[:-1], value(item[-2:], digits)[1:]
    return f"{head}, ..., {tail} ({len(item):,} values)"


def assignments(values: Mapping[str, Any], digits: int = 6) -> str:
    return ", ".join(f"{plain(name)} = {value(each, digits)}" for name, each in values.items())
