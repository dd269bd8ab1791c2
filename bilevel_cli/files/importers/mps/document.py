"""An instance as the tables of a problem file, with a variable a column and a line a row."""

from __future__ import annotations

import keyword
import math
import re
from typing import Any

import numpy as np

from ....model.graph import Array
from ....numerics.triplets import Matrix
from .program import Instance, Program, unused
from .spelling import linear_text, number

_RESERVED = (*keyword.kwlist, "inf", "pi", "true", "false")


def document(found: Instance) -> dict[str, Any]:
    program = found.program
    columns, width, height = program.columns, len(program.columns.names), len(program.rows.names)
    names, cost = _identifiers(columns.names), np.zeros(width)
    cost[found.columns] = found.cost
    matrix = Matrix.of(*program.entries, (height, width))

    def level(own: Array, rows: Array, sense: int, objective: str) -> dict[str, Any]:
        texts = {program.rows.names[at]: _row(program, matrix, names, at) for at in rows}
        return {
            "variables": {names[at]: _variable(program, at) for at in own},
            "minimize" if sense > 0 else "maximize": objective,
            "constraints": {name: text for name, text in texts.items() if text},
        }

    upper = level(
        np.setdiff1d(np.arange(width), found.columns),
        np.setdiff1d(np.arange(height), found.rows),
        program.sense,
        linear_text(names, columns.cost, program.constant),
    )
    lower = level(found.columns, found.rows, found.sense, linear_text(names, cost))
    return {"name": found.name, "upper": upper, "lower": lower}


def _identifiers(names: list[str]) -> list[str]:
    """Names that an expression can hold. Those that already fit stay as they are."""
    words = [re.sub(r"[^A-Za-z0-9_]+", "_", name).rstrip("_") for name in names]
    words = [word if word[:1].isalpha() and word not in _RESERVED else f"v{word}" for word in words]
    kept = {word for word, name in zip(words, names, strict=True) if word == name}
    others = iter(unused((w for w, name in zip(words, names, strict=True) if w != name), kept))
    return [name if name in kept else next(others) for name in names]


def _variable(program: Program, at: int) -> dict[str, Any]:
    bounds = {"min": float(program.columns.low[at]), "max": float(program.columns.high[at])}
    entry: dict[str, Any] = {
        key: int(value) if value.is_integer() and abs(value) < 2**53 else value
        for key, value in bounds.items()
        if math.isfinite(value)
    }
    return entry | {"integer": True} if program.columns.integer[at] else entry


def _row(program: Program, matrix: Matrix, names: list[str], at: int) -> str:
    columns, values = matrix.row(at)
    text = linear_text([names[column] for column in columns], values)
    low, high = program.rows.low[at], program.rows.high[at]
    if low == high:
        return f"{text} == {number(low)}"
    if math.isinf(high):
        return "" if math.isinf(low) else f"{text} >= {number(low)}"
    return f"{number(low)} <= " * math.isfinite(low) + f"{text} <= {number(high)}"
