"""A table with labels in it, as a header and columns of text that know their lines."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...classes import dataclass
from ...errors import InputError, suggestion
from ...model.graph import Array
from .cells import CellError, is_number, to_numbers
from .labels import folded

HEADER = -1
# What a column of labels is commonly called, and a row or column of sums.
LABEL_NAMES = ("name", "label", "id", "key", "index")
TOTALS = ("total", "totals", "grand total", "sum")
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "wahr", "vrai", "verdadero"), "1"),
    **dict.fromkeys(("false", "no", "n", "falsch", "faux", "falso"), "0"),
}
# A fraction that cannot be a group of thousands.
_FRACTION = r"^[-+]?(?:0|[0-9]{4,}+|[0-9]++(?![.,][0-9]{3}$))%s[0-9]++$"


@dataclass(eq=False)
class Sheet:
    """`file` is None for a table in the problem itself. Without a header, `header` is blank.

    `lines` has the line of each row and then the header's, and `places` each column's position
    in a line of `text`. Without a file, the rows are counted from `first`.
    """

    header: list[str]
    columns: list[list[str]]
    file: str | None = None
    lines: Sequence[int] = ()
    places: Sequence[int] = ()
    text: str = ""
    delimiter: str = ","
    decimal: str | None = "."
    first: int = 1
    encoding_fault: str | None = None

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def where(self, row: int) -> str:
        if self.file is None:
            return "the header" if row == HEADER else f"item {row + self.first}"
        return f"line {self.lines[row]}"

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """A fault in the table, or in one of its rows or cells."""
        place = [f"data file {self.file}"] if self.file else []
        place += [] if row is None else [self.where(row)]
        if self.file is None or row is None:
            return InputError(f"{', '.join(place)}: {cause}" if place else cause)
        number = self.lines[row]
        line, position = self.text.split("\n", number)[number - 1], 0
        if column is not None:
            place.append(f"column {self.places[column] + 1}")
            cell = rf'(?:"[^"]*+"|.)*?{re.escape(self.delimiter)}+?'
            before = re.match(f"(?>{cell}){{{self.places[column]}}}", line)
            position = before.end() if before else len(line)
        return InputError(f"{', '.join(place)}: {cause}", text=line, position=position)

    def named(self, name: str) -> int | None:
        """The column of this name: as it is spelt, or in any case and with _ for other signs."""
        for spelling in (str, folded, plain_name):
            found = [at for at, each in enumerate(self.header) if spelling(each) == spelling(name)]
            if len(found) > 1 and name:
                raise self.error(f"two columns are named '{name}'; rename one", HEADER, found[1])
            if found and spelling(name):
                return found[0]
        return None

    def column(self, wanted: str | int) -> int:
        """The column of this name, or at this position from 0."""
        if isinstance(wanted, int):
            if not 0 <= wanted < len(self.columns):
                raise self.error(f"there is no column {wanted}: it has {len(self.columns)}")
            return wanted
        if (found := self.named(wanted)) is None:
            raise self.error(f"there is no column '{wanted}'{self.nearest(wanted)}")
        return found

    def nearest(self, name: str) -> str:
        names = [each for each in self.header if each]
        listing = f"; the header has {', '.join(names)}" if names else "; it has no header"
        return suggestion(name, names) or listing

    def numbers(self, cells: Sequence[str]) -> Array:
        """Some of its cells as numbers, with 1 for yes and 0 for no. Raises `CellError`."""
        if not cells:
            return np.zeros(0)
        try:
            return to_numbers(cells, self.decimal, self.delimiter)
        except CellError:
            cells = [_TRUTHS.get(cell.casefold(), cell) for cell in cells]
            return to_numbers(cells, self.decimal or self._mark, self.delimiter)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if the cells of all the columns together show it."""
        text = "\n".join("\n".join(column) for column in self.columns)
        shown = [mark for mark in ".," if re.search(_FRACTION % re.escape(mark), text, re.M)]
        return shown[0] if len(shown) == 1 else None

    def with_header_as_data(self) -> Sheet:
        columns = [[first, *rest] for first, rest in zip(self.header, self.columns, strict=True)]
        lines = [*self.lines[-1:], *self.lines]
        return Sheet(
            [""] * len(columns),
            columns,
            *(self.file, lines, self.places, self.text, self.delimiter, self.decimal),
        )


def is_value(cell: str) -> bool:
    return is_number(cell) or cell.casefold() in _TRUTHS


def plain_name(name: str) -> str:
    """`Max power (MW)` as `max_power_mw`."""
    return re.sub(r"[\W_]+", "_", folded(name)).strip("_")


def names_set(cell: str, set_name: str) -> bool:
    """Whether a header's cell is a set's name, in the singular or the plural."""
    a, b = sorted((plain_name(cell), plain_name(set_name)), key=len)
    return bool(a) and b in (a, f"{a}s", f"{a}es", f"{a[:-1]}ies", f"{a}_id", f"{a}_name")
