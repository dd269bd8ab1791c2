"""Numbers and linear expressions as text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.graph import Array


def number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def linear_text(
    names: Sequence[str], factors: Array, constant: float = 0.0, most: int | None = None
) -> str:
    """Such as `3*a - b + 1`. Terms past `most` are only counted."""
    used = np.flatnonzero(factors)
    terms = [
        (factors[at], f"{number(abs(factors[at]))}*" * int(abs(factors[at]) != 1) + names[at])
        for at in used[:most]
    ]
    if left := len(used) - len(terms):
        terms.append((1, f"… ({left:,} more)"))
    if constant or not terms:
        terms.append((constant, number(abs(constant))))
    text = "".join(f" {'-' if factor < 0 else '+'} {term}" for factor, term in terms)
    return text[3:] if text[1] == "+" else f"-{text[3:]}"
