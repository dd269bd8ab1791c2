"""An instance as an MPS file and an AUX file, in BOBILib's form.

Both levels minimise there, and MibS ignores OBJSENSE. So a level that maximises has its costs
negated, and a comment lets our own reader report its objective as the model did.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from .lines import NEGATED
from .program import Instance, Program, unused
from .spelling import number

# Other readers keep a name in a buffer of 160 bytes.
LONGEST_NAME = 100


def pair_texts(found: Instance, mps_name: str) -> tuple[str, str]:
    """The MPS file, and the AUX file that refers to it as `mps_name`."""
    program = found.program
    columns = _words(program.columns.names)
    *rows, objective = _words([*program.rows.names, "objective"])
    name = " ".join(found.name.split()).lstrip("@#* ") or "model"
    senses = {"leader": program.sense, "follower": found.sense}
    mps = [
        *(NEGATED[level] for level, sense in senses.items() if sense < 0),
        f"NAME          {_words([name])[0]}",
        *_sections(program, columns, rows, objective),
        "ENDATA",
    ]
    costs = zip(found.columns, found.sense * found.cost, strict=True)
    aux = [
        *("@NUMVARS", str(len(found.columns)), "@NUMCONSTRS", str(len(found.rows))),
        *("@VARSBEGIN", *(f"{columns[at]} {number(cost)}" for at, cost in costs), "@VARSEND"),
        *("@CONSTRSBEGIN", *(rows[at] for at in found.rows), "@CONSTRSEND"),
        *("@NAME", name, "@MPS", mps_name),
    ]
    return "\n".join(mps) + "\n", "\n".join(aux) + "\n"


def _words(names: list[str]) -> list[str]:
    """Distinct names with no spaces, that do not start as a comment or a key does."""
    words = (re.sub(r"\s", "_", name.replace(", ", ","))[:LONGEST_NAME] for name in names)
    return unused(re.sub(r"^(?=[@#*$'\"]|$)", "_", word) for word in words)


def _line(kind: str, first: str, second: str, value: float | None = None) -> str:
    """Short names stand in the fixed format's columns too."""
    last = "" if value is None else number(value)
    return f" {kind:<2} {first:<8}  {second:<8}  {last}".rstrip()


def _sections(
    program: Program, columns: list[str], rows: list[str], objective: str
) -> Iterator[str]:
    stated = list(map(_stated, program.rows.low.tolist(), program.rows.high.tolist()))
    yield from ("ROWS", _line("N", objective, ""))
    yield from (_line(kind, name, "") for name, (kind, _, _) in zip(rows, stated, strict=True))
    yield "COLUMNS"
    yield from _columns(program, columns, rows, objective)
    yield "RHS"
    if program.constant:
        yield _line("", "RHS", objective, -program.sense * program.constant)
    yield from (_line("", "RHS", rows[at], each[1]) for at, each in enumerate(stated) if each[1])
    if ranges := [_line("", "RNG", rows[at], each[2]) for at, each in enumerate(stated) if each[2]]:
        yield from ("RANGES", *ranges)
    yield "BOUNDS"
    for name, *bounds in zip(columns, *program.columns[2:], strict=True):
        yield from (_line(kind, "BND", name, value) for kind, value in _bounds(*bounds))


def _stated(low: float, high: float) -> tuple[str, float, float]:
    """A row's type, right-hand side and range."""
    if low == high:
        return "E", low, 0.0
    if math.isinf(low):
        return "L", min(high, 1e30), 0.0
    if math.isinf(high):
        return "G", low, 0.0
    return ("G", low, high - low) if low + (high - low) == high else ("L", high, high - low)


def _columns(program: Program, names: list[str], rows: list[str], objective: str) -> Iterator[str]:
    order = np.lexsort(program.entries[:2])
    row, column, value = (part[order].tolist() for part in program.entries)
    starts = np.searchsorted(column, np.arange(len(names) + 1))
    marked = False
    for at, name in enumerate(names):
        if program.columns.integer[at] != marked:
            yield _marker(marked := not marked)
        own = range(starts[at], starts[at + 1])
        if (cost := program.sense * program.columns.cost[at]) or not own:
            yield _line("", name, objective, cost)
        yield from (_line("", name, rows[row[entry]], value[entry]) for entry in own)
    if marked:
        yield _marker(False)


def _marker(begins: bool) -> str:
    return _line("", "MARKER", "'MARKER'").ljust(39) + ("'INTORG'" if begins else "'INTEND'")


def _bounds(low: float, high: float, integer: bool) -> Iterator[tuple[str, float | None]]:
    """An integer's bounds are always written, since readers differ on its defaults."""
    if low == high:
        yield "FX", low
    elif math.isinf(low) and math.isinf(high):
        yield "FR", None
    else:
        if low or integer:
            yield ("MI", None) if math.isinf(low) else ("LO", low)
        if math.isfinite(high) or integer:
            yield ("PL", None) if math.isinf(high) else ("UP", high)
