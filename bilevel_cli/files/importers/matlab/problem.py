"""One MATLAB problem, `w = Name(x, y, keyf, keyxy)`, as the tables of a problem file."""

from __future__ import annotations

import math
import re
from typing import Any

from ....errors import InputError
from . import matrices, terms
from .catalogue import Entry
from .limits import MAX_ELEMENTS, MAX_FORMULA_SIZE
from .matrices import Matrix
from .piecewise import without_jumps
from .spelling import sides, spell, spell_constraint
from .syntax import Module
from .terms import Term
from .translator import Translator
from .values import settled

KEYS = ("F", "G", "f", "g")
PLAIN_PARAMETERS = 4  # x, y, keyf and keyxy; any more carry data
_SIZES_COMMENT = re.compile(r"dim_x\b[^\]\n]{0,80}\]\s{0,9}=\s{0,9}\[([\d ,\t]{1,80})\]")
_WALL_NOTE = (
    "The m-file sets an objective to a huge constant outside the problem's bounds. "
    "That branch is left out, as no feasible point reaches it."
)
_REAL_NOTE = (
    "The m-file takes real parts. "
    "Where its formulas are complex, as with a root of a negative number, these are undefined."
)


def commented_sizes(text: str) -> list[int] | None:
    """The numbers of a comment such as `% [dim_x dim_y dim_G dim_g] = [2 1 0 4]`."""
    match = _SIZES_COMMENT.search(text)
    sizes = [int(part) for part in re.findall(r"\d+", match[1])] if match else []
    return sizes if len(sizes) >= 2 else None


def problem_document(
    name: str, module: Module, entry: Entry, translator: Translator
) -> tuple[dict[str, Any], list[str]]:
    """The problem's tables, and remarks on where the entry and the code disagree."""
    x_size, y_size = entry.sizes[:2]
    if not (0 <= x_size <= MAX_ELEMENTS and 1 <= y_size <= MAX_ELEMENTS):
        raise InputError(
            f"x needs 0 to {MAX_ELEMENTS:,} elements and y 1 to {MAX_ELEMENTS:,}, the limit; "
            f"the dimensions say {x_size} and {y_size}"
        )
    x, y = _symbols("x", x_size), _symbols("y", y_size)
    parts = {key: _formulas(module, entry, translator, [x, y, key]) for key in KEYS}
    # A constraint gains two symbols, "<= 0".
    if sum(term.size + 2 for part in parts.values() for term in part) > MAX_FORMULA_SIZE:
        raise InputError(f"the formulas have more than {MAX_FORMULA_SIZE:,} symbols, the limit")
    # The leader's bounds on y do not bind the follower.
    leader_symbols = set(x.flat)
    binding = [*parts["g"], *(row for row in parts["G"] if sides(row)[0] in leader_symbols)]
    upper, upper_wall = without_jumps(parts["F"][0], binding)
    lower, lower_wall = without_jumps(parts["f"][0], binding)
    start, start_remarks = _start(entry)
    notes = {_WALL_NOTE: upper_wall or lower_wall, _REAL_NOTE: "real" in translator.library_used}
    document = {
        "name": name,
        "description": " ".join(note for note, applies in notes.items() if applies),
        "source": entry.source,
        "upper": _level("x", x_size, start[:x_size], upper, parts["G"]),
        "lower": _level("y", y_size, start[x_size:], lower, parts["g"]),
        "known": _known(entry.published),
    }
    remarks = [
        f"the dimensions give {key} {stated} rows; the {len(parts[key])} of the code are used"
        for key, stated in zip("Gg", entry.sizes[2:], strict=False)
        if stated != len(parts[key])
    ]
    return {key: value for key, value in document.items() if value}, remarks + start_remarks


def _symbols(name: str, size: int) -> Matrix:
    names = [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]
    return matrices.column(map(terms.variable, names))


def _formulas(module: Module, entry: Entry, translator: Translator, given: list[Any]) -> list[Term]:
    """The elements of the function's value for the arguments x, y and keyf."""
    function, key = module.main, given[-1]
    no_derivative = matrices.filled(0, 0, terms.ZERO)
    try:
        if entry.handle is not None:
            value = translator.call_handle(entry.handle, [*given, no_derivative])
        else:
            short = function.counts_arguments or len(function.parameters) < PLAIN_PARAMETERS
            names = translator.run(module, function, given if short else [*given, no_derivative])
            if (value := settled(names.get(function.results[0]))) is None:
                hint = f"; write {function.results[0]} = [] for no constraints" * (key in "Gg")
                raise InputError(f"the function returns nothing for this key{hint}")
        matrix = matrices.as_matrix(value)
        if key in "Ff" and matrix.size != 1:
            raise InputError(f"an objective must be one number, not {matrices.shape_text(matrix)}")
    except InputError as error:
        error.cause += f" (reading '{key}')"
        raise
    return [terms.numeric(term) for term in matrices.elements(matrix)]


def _start(entry: Entry) -> tuple[list[float], list[str]]:
    start, size = entry.start, sum(entry.sizes[:2])
    if not start or (len(start) == size and all(map(math.isfinite, start))):
        return start, []
    if len(start) > size and all(map(math.isfinite, start)):
        return start[:size], [f"the start has {len(start)} numbers; the first {size} are used"]
    return [], [f"the start is not {size} finite numbers, and is left out"]


def _level(
    name: str, size: int, start: list[float], objective: Term, constraints: list[Term]
) -> dict[str, Any]:
    variable: dict[str, Any] = {"size": size}
    if start:
        variable["start"] = start if size > 1 else start[0]
        if size == 1:
            del variable["size"]
    level = {
        "variables": {name: variable} if size else {},
        "minimize": spell(objective),
        "constraints": [spell_constraint(row) for row in constraints],
    }
    return {key: value for key, value in level.items() if value}


def _known(published: list[float]) -> dict[str, Any]:
    """Never `optimal`, because some values that BOLIB gives as optimal are not."""
    if not published or not math.isfinite(published[0]):
        return {}
    values = zip(("upper_objective", "lower_objective"), published, strict=True)
    return {"status": "best-known"} | {key: value for key, value in values if math.isfinite(value)}
