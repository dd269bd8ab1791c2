"""In a set's file, which row names the columns, where no numbers below it show that."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...errors import shortened
from .cells import is_number
from .sheet import LABEL_NAMES, names_set, plain_name

# How far down a header is looked for, past a row that could be one.
TITLE_ROWS = 6
# How many labels are read to see whether a word such as `plant` is one of them.
RIVALS = 20
FIRST_YEAR = 1900
Rows = list[list[str]]
# What the labels of a model's sets are commonly called.
_KINDS = (
    "arc area asset bus category city class client code commodity company country customer date "
    "day edge element facility firm fuel generator good group hour item job kind line link "
    "location machine market member month node period place plant player product region resource "
    "scenario sector segment site station supplier task technology time town type unit vertex "
    "week year zone"
)


class Headings:
    """Judges the first rows of the file of one set."""

    def __init__(self, set_name: str, file: str) -> None:
        self.set_name, self.names = set_name, (set_name, Path(file).stem, *LABEL_NAMES)

    def single_start(self, top: Rows, lines: Sequence[int]) -> int:
        """In one column, the first row below the titles."""
        cells = [" ".join(row) for row in top]
        if len(top[0]) > 1:
            return 0
        for at, cell in enumerate(cells[:TITLE_ROWS]):
            is_titled = at > 0 and all(" " in each for each in cells[:at])
            if names_set(cell, self.set_name) or (
                is_titled and self._is_kind(cell, cells[at + 1 :])
            ):
                # A title may be the set's name too, as `Buses` above `bus` is.
                return at + (len(cells) > at + 2 and self._is_name(cells[at + 1]))
        if len(cells) > 2 and self._is_name(cells[1]) and self._is_name(cells[0]):
            return 1
        start, longest = 0, max(len(cell.split()) for cell in cells[-2:])
        for at, cell in enumerate(cells[:-2][:TITLE_ROWS]):
            words = len(cell.split())
            if not ((words > 1 and lines[at + 1] > lines[at] + 1) or words > 2 + longest):
                break
            start = at + 1
        return start

    def doubt(self, header: list[str], below: Rows) -> str | None:
        """Why a row that would be the header may be something else."""
        at = next(at for at, cell in enumerate(header) if cell)
        first, labels = header[at], [row[at] for row in below if len(row) > at and row[at]]
        if not labels or any(any(row[:at]) for row in below) or self._is_name(first):
            return None
        if len(header) > at + 1:
            if not _may_be_values(header[at + 1 :], [row[at + 1 :] for row in below]):
                return None
        elif " " in first and len(labels) > 2 and _stands_out(labels[0], labels[1:]):
            return (
                f"'{shortened(first)}' may be a title above the column's name; leave an empty "
                "row below a title, or add header = true if this is the column's name"
            )
        if _stands_out(first, labels) or self._is_kind(first, labels):
            return None
        return (
            f"'{shortened(first)}' may be the column's name or its first label; add "
            f"header = true or header = false, or name the column {self.set_name}"
        )

    def _is_name(self, cell: str) -> bool:
        return any(names_set(cell, name) for name in self.names)

    def _is_kind(self, cell: str, labels: Sequence[str]) -> bool:
        """Whether a cell, unlike those below it, is words such as `town` or `customer id`."""

        def is_kind(text: str) -> bool:
            words = plain_name(text[:100]).split("_")
            return all(any(names_set(word, kind) for kind in kinds) for word in words)

        kinds = [*self.names, *_KINDS.split()]
        return bool(labels) and is_kind(cell) and not any(map(is_kind, labels[:RIVALS]))


def _stands_out(cell: str, labels: Sequence[str]) -> bool:
    """Whether a cell alone has no digit, or alone has no capital."""
    digits = [any(map(str.isdigit, each)) for each in (cell, *labels)]
    return (not digits[0] and all(digits[1:])) or (
        cell.islower() and not any(map(str.islower, labels))
    )


def _may_be_values(cells: list[str], below: Rows) -> bool:
    """Whether a first row is like the next in its numbers, or else repeats their words."""
    # Rising years or counts are the names of a wide table's columns.
    if len(cells) > 1 and all(cell.isdecimal() and len(cell) < 5 for cell in cells):
        first, *_ = numbers = list(map(int, cells))
        if numbers == sorted(set(numbers)) and (first <= 1 or first >= FIRST_YEAR):
            return False
    columns = [[row[at] for row in below if len(row) > at] for at in range(len(cells))]
    pairs = list(zip(cells, columns, strict=True))
    numeric = [is_number(cell) for cell, column in pairs if any(map(is_number, column))]
    return all(numeric) if numeric else all(cell in column for cell, column in pairs)
