"""An MPS file, fixed or free, with its rows and columns in the file's order.

AUX files count rows and columns in that order, which SCIP's reader does not keep. Where solvers
read a file in different ways, as with a repeated entry, it is refused.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ....errors import InputError, suggestion
from ...limits import MAX_VARIABLES
from .lines import NEGATED, LineError, coefficient, limit, quoted, read_lines, sense
from .program import Columns, Entries, Program, Rows

_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_HEADINGS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME")
_NOT_LINEAR = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "INDICATORS")
_VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI", "SC", "SI")
_BARE_BOUNDS = ("FR", "MI", "PL", "BV")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49))


class Mps(NamedTuple):
    """`free` names the N rows, which are no rows of the program. The `switched` columns are
    semi-continuous: zero, or within their bounds. `negated` names the levels whose costs our
    writer negated."""

    program: Program
    free: list[str]
    switched: list[int]
    negated: list[str]


def read_mps(content: bytes, file: str) -> Mps:
    """Fields are words. Failing that they stand in fixed columns, and names may hold spaces."""
    lines = read_lines(content, file)
    try:
        return _Reader(file).read(lines, str.split)
    except LineError as free:
        try:
            return _Reader(file).read(lines, _fixed_fields)
        except LineError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


def _fixed_fields(line: str) -> list[str]:
    if not line.startswith(" ") or any(line[a:b].strip() for a, b in _FIXED_GAPS):
        return line.split()
    if line[_FIXED_FIELDS[-1][1] :][:1].strip():
        return line.split()
    return [field for a, b in _FIXED_FIELDS if (field := line[a:b].strip())]


class _Reader:
    def __init__(self, file: str) -> None:
        self.file, self.line, self.sense = file, 0, 1
        self.objective: str | None = None
        self.seen: list[str] = []
        self.sets: dict[str, str] = {}
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.columns: dict[str, int] = {}
        self.entries: list[dict[int, float]] = []
        self.name, self.marked = "", False
        self.integer: list[bool] = []
        self.low: dict[int, float] = {}
        self.high: dict[int, float] = {}
        self.bounded_at: dict[int, int] = {}
        self.switched: set[int] = set()

    def read(self, lines: list[str], split: Callable[[str], list[str]]) -> Mps:
        take: Callable[[list[str]], None] = self.stray
        try:
            for self.line, line in enumerate(lines, 1):
                if not (fields := split(line)) or line[0] == "*":
                    continue
                if line[0] in " \t" or not self.is_heading(fields):
                    take(_uncommented(fields) if "$" in line else fields)
                else:
                    take = self.section(fields[0].upper(), fields[1:])
            if "ENDATA" not in self.seen:
                raise InputError("the file ends without ENDATA, so it seems to be cut short")
            return self.finished(lines[: len(NEGATED)])
        except InputError as error:
            raise LineError(error.cause, self.file, self.line) from None

    def is_heading(self, fields: list[str]) -> bool:
        """In a free file, data may start at the margin too."""
        word = fields[0].upper()
        if len(fields) == 1:
            return self.seen[-1:] not in (["OBJSENSE"], ["OBJSENS"], ["OBJNAME"]) or (
                word in _SECTIONS + _HEADINGS
            )
        return (len(fields) == 2 and word in _NOT_LINEAR) or (
            word in _HEADINGS and not self.columns
        )

    def section(self, word: str, rest: list[str]) -> Callable[[list[str]], None]:
        if word in _NOT_LINEAR:
            raise InputError(f"{word} is not read: a pair holds linear rows and objectives only")
        if word not in _SECTIONS + _HEADINGS:
            if self.seen:
                raise InputError(f"{quoted(word)} is no section{suggestion(word, _SECTIONS)}")
            self.stray(rest)
        if word in self.seen or "ENDATA" in self.seen:
            raise InputError(f"{word} comes {'twice' if word in self.seen else 'after ENDATA'}")
        for needed in _SECTIONS[: min(_SECTIONS.index(word), 2)] if word in _SECTIONS else ():
            if needed not in self.seen:
                raise InputError(f"{word} comes before any {needed} section")
        self.seen.append(word)
        takers = {"ROWS": self.row, "COLUMNS": self.column, "BOUNDS": self.bound}
        takers |= {"RHS": self.side, "RANGES": self.side, "OBJNAME": self.objective_name}
        takers |= {"OBJSENSE": self.objective_sense, "OBJSENS": self.objective_sense}
        if rest and word != "NAME":
            takers[word](rest)
        return takers.get(word, self.stray)

    def stray(self, fields: list[str]) -> None:
        if "ENDATA" in self.seen:
            raise InputError("there is more after ENDATA")
        raise InputError("this stands before ROWS, where an MPS file has only NAME and OBJSENSE")

    def objective_sense(self, fields: list[str]) -> None:
        self.sense = sense(" ".join(fields))

    def objective_name(self, fields: list[str]) -> None:
        self.objective = " ".join(fields)

    def row(self, fields: list[str]) -> None:
        if len(fields) != 2 or (kind := fields[0].upper()) not in ("N", "L", "G", "E"):
            raise InputError("a row is N, L, G or E, and then a name")
        if fields[1] in self.rows:
            raise InputError(f"there is already a row {quoted(fields[1])}")
        self.rows[fields[1]] = len(self.kinds)
        self.kinds.append(kind)

    def column(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            raise InputError("expected a column's name, then one or two of: a row and a number")
        if fields[1] not in self.rows and fields[1].strip("'\"").upper() == "MARKER":
            return self.marker(fields[2].strip("'\"").upper())
        if fields[0] != self.name:
            self.new_column(fields[0])
        entries = self.entries[-1]
        for at in range(1, len(fields), 2):
            if (row := self.rows.get(fields[at])) is None:
                raise _unknown("row", fields[at], self.rows)
            if row in entries:
                raise InputError(f"{quoted(self.name)} is in row {quoted(fields[at])} twice")
            entries[row] = coefficient(fields[at + 1])
        return None

    def marker(self, kind: str) -> None:
        if kind not in ("INTORG", "INTEND"):
            raise InputError(f"a marker is 'INTORG' or 'INTEND', but not {quoted(kind)}")
        self.marked = kind == "INTORG"

    def new_column(self, name: str) -> None:
        if name in self.columns:
            raise InputError(f"column {quoted(name)} comes again, after other columns")
        if len(self.columns) >= MAX_VARIABLES:
            raise InputError(f"this is past the limit of {MAX_VARIABLES:,} columns")
        self.name, self.columns[name] = name, len(self.entries)
        self.entries.append({})
        self.integer.append(self.marked)

    def side(self, fields: list[str]) -> None:
        section = self.seen[-1]
        if not 2 <= len(fields) <= 5:
            raise InputError("expected a set's name, then one or two of: a row and a number")
        if len(fields) % 2:
            self.one_set(fields.pop(0))
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            if (row := self.rows.get(name)) is None:
                raise _unknown("row", name, self.rows)
            if row in self.sides[section]:
                raise InputError(f"row {quoted(name)} is in {section} twice")
            value, kind = limit(word), self.kinds[row]
            if section == "RANGES" and kind == "N":
                raise InputError(f"{quoted(name)} is an N row, which has no range")
            if section == "RHS" and math.isinf(value) and kind != "LG"[value < 0]:
                raise InputError(f"row {quoted(name)} cannot have an infinite right-hand side")
            self.sides[section][row] = value

    def one_set(self, name: str) -> None:
        if (first := self.sets.setdefault(self.seen[-1], name)) != name:
            cause = f"{self.seen[-1]} has a second set, {quoted(name)} after {quoted(first)}"
            raise InputError(f"{cause}; keep one")

    def bound(self, fields: list[str]) -> None:
        kind, *rest = fields
        if (kind := kind.upper()) not in _VALUED_BOUNDS + _BARE_BOUNDS:
            known = ", ".join(_VALUED_BOUNDS + _BARE_BOUNDS)
            raise InputError(f"{quoted(kind)} is no type of bound; they are {known}")
        valued = kind in _VALUED_BOUNDS
        # The set's name may be left out, and a bound that needs no value may have one.
        if len(rest) == 3 or (
            len(rest) == 2
            and not valued
            and (rest[1] in self.columns or rest[0] not in self.columns)
        ):
            self.one_set(rest.pop(0))
        if not 1 + valued <= len(rest) <= 2 or (
            valued and rest[0] not in self.columns and rest[1] in self.columns
        ):
            raise InputError(f"expected {kind}, a set's name, a column{' and a number' * valued}")
        if (column := self.columns.get(rest[0])) is None:
            raise _unknown("column", rest[0], self.columns)
        self.set_bound(column, kind, limit(rest[1]) if len(rest) == 2 else 0.0)

    def set_bound(self, column: int, kind: str, value: float) -> None:
        self.bounded_at[column] = self.line
        if kind in ("LO", "LI", "FX"):
            self.low[column] = value
        if kind in ("UP", "UI", "FX", "SC", "SI"):
            self.high[column] = value
        if kind in ("FR", "MI"):
            self.low[column] = -math.inf
        if kind in ("FR", "PL"):
            self.high[column] = math.inf
        if kind == "BV":
            self.low[column], self.high[column] = 0.0, 1.0
        if kind in ("SC", "SI"):
            self.switched.add(column)
        self.integer[column] |= kind in ("BV", "LI", "UI", "SI")

    def finished(self, head: list[str]) -> Mps:
        names, kinds = list(self.rows), np.array(self.kinds, dtype=str)
        free = [name for name, kind in zip(names, self.kinds, strict=True) if kind == "N"]
        if self.objective is not None and self.objective not in free:
            raise InputError(f"OBJNAME is {quoted(self.objective)}, which is no N row")
        objective = self.rows[self.objective or free[0]] if free else -1
        row = np.array([row for column in self.entries for row in column], dtype=int)
        value = np.array([value for column in self.entries for value in column.values()])
        column = np.repeat(np.arange(len(self.entries)), list(map(len, self.entries)) or 0)
        cost = np.zeros(len(self.entries))
        cost[column[row == objective]] = value[row == objective]
        real = kinds != "N"
        kept = real[row] & (value != 0)
        low, high = self.row_bounds(kinds)
        program = Program(
            self.bounded_columns(cost),
            Rows([names[at] for at in np.flatnonzero(real)], low[real], high[real]),
            Entries((np.cumsum(real) - 1)[row[kept]], column[kept], value[kept]),
            0.0 - self.sides["RHS"].get(objective, 0.0),
            self.sense,
        )
        negated = [level for level, comment in NEGATED.items() if comment in head]
        return Mps(program, free, sorted(self.switched), negated)

    def row_bounds(self, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        side = _filled(np.zeros(len(kinds)), self.sides["RHS"])
        low, high = np.where(kinds == "L", -np.inf, side), np.where(kinds == "G", np.inf, side)
        for row, width in self.sides["RANGES"].items():
            if not math.isfinite(side[row]):
                continue
            if kinds[row] == "L" or (kinds[row] == "E" and width < 0):
                low[row] = side[row] - abs(width)
            else:
                high[row] = side[row] + abs(width)
        return low, high

    def bounded_columns(self, cost: np.ndarray) -> Columns:
        """A marked column with no bound at all is binary. A negative upper bound, with no lower
        one, leaves the column unbounded below."""
        names, integer = list(self.columns), np.array(self.integer, dtype=bool)
        binary = integer.copy()
        binary[list(self.bounded_at)] = False
        high = _filled(np.where(binary, 1.0, np.inf), self.high)
        low = _filled(np.where(high < 0, -np.inf, 0.0), self.low)
        for column in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)).tolist():
            self.line = self.bounded_at[column]
            bounds = f"{low[column]:g} and {high[column]:g}"
            raise InputError(
                f"nothing lies between the bounds of {quoted(names[column])}, {bounds}"
            )
        for column in self.switched:
            if math.isinf(high[column] - low[column]):
                self.line = self.bounded_at[column]
                raise InputError(f"semi-continuous {quoted(names[column])} needs finite bounds")
        return Columns(names, cost, low, high, integer)


def _uncommented(fields: list[str]) -> list[str]:
    """A lone $ starts a comment. Names may start with one, so nothing else does."""
    return fields[: fields.index("$", 1)] if "$" in fields[1:] else fields


def _filled(array: np.ndarray, values: Mapping[int, float]) -> np.ndarray:
    array[list(values)] = list(values.values())
    return array


def _unknown(what: str, name: str, names: Mapping[str, int]) -> InputError:
    return InputError(f"there is no {what} {quoted(name)}{suggestion(name, names)}")
