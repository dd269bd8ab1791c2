"""CSV data as a vector or a matrix, as spreadsheets and people save it.

A title, a header, a column of labels and empty rows are left out. Where it is in doubt whether
something is data, the file is refused, and the message names the key that settles it.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError, shortened, suggestion
from ...model.graph import Array
from ..limits import MAX_DATA_CELLS, MAX_DATA_LINES
from ..text import decode, normal_name
from .cells import (
    SAMPLE_LINES,
    CellError,
    Dialect,
    is_number,
    is_word,
    reads_as_thousands,
    to_numbers,
)

_DATE = re.compile(
    r"\d{4}[-/ ]?[QWM]\d\d?|\d{4}-\d\d|\d{1,4}([-/.])\w{1,3}\1\d{1,4}\b.*|\d\d?:\d\d.*"
)
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_TRUTHS = ("yes", "no", "true", "false")
# A cell that may be a number among words, such as "about 1.5" or "ca. 12"; a year is not.
_HOLDS_NUMBER = re.compile(r"[0-9][.,][0-9]|(?<![\w(])(?!(?:19|20)\d\d\b)[0-9]+\b")
_COMMENT = re.compile(r"^#(?![A-Z/0]+[!?]|N/A)[^\n]*", re.MULTILINE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # Without the empty ones at the end.


def parse_data(data: bytes, file: str, dialect: Dialect | None = None) -> Array:
    """A matrix, or a vector if the data have one row or one column."""
    try:
        matrix = _Table(decode(data, file), dialect or Dialect()).matrix()
    except InputError as error:
        error.file = file
        raise
    return matrix.ravel() if 1 in matrix.shape else matrix


class _Table:
    def __init__(self, text: str, dialect: Dialect) -> None:
        self.dialect = dialect
        if text.count("\n") > MAX_DATA_LINES:
            raise InputError(f"it has more than the limit of {MAX_DATA_LINES:,} lines")
        self.lines = text.split("\n")
        lines = [""] * min(dialect.skip, len(self.lines)) + self.lines[dialect.skip :]
        stated = re.fullmatch(r'"?sep=(.)"?[,;]*', self.lines[0])
        lines[0] = "" if stated else lines[0]
        text = _COMMENT.sub("", "\n".join(lines)) if "#" in text else "\n".join(lines)
        self.delimiter = stated[1] if stated else _delimiter(text, dialect.decimal)
        self.rows = self.split(text)
        if not self.rows:
            raise InputError("it holds no numbers")

    def error(self, cause: str, row: Row, column: int | None = None) -> InputError:
        text, position, place = self.lines[row.line - 1], 0, f"line {row.line}"
        if column is not None:
            place += f", column {column + 1}"
            for cell in row.cells[:column]:
                position = max(text.find(cell, position), position) + len(cell)
                position = text.find(self.delimiter, position) + 1 or len(text)
        return InputError(cause, None, place, text, position)

    def split(self, text: str) -> list[Row]:
        if self.delimiter == " ":
            text = re.sub(r"[ \t]+", " ", text)
        if text.count(self.delimiter) + text.count("\n") > MAX_DATA_CELLS:
            raise InputError(f"it has more than the limit of {MAX_DATA_CELLS:,} cells")
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        rows: list[Row] = []
        line = 1
        try:
            for given in reader:
                cells = list(map(str.strip, given))
                while cells and not cells[-1]:
                    cells.pop()
                # A lone pair of quotes is how a missing value is written in a single column.
                missing = not cells and rows and self.lines[line - 1] == '""'
                if cells or (missing and not any(map(is_word, rows[-1].cells))):
                    rows.append(Row(line, cells))
                line = reader.line_num + 1
        except csv.Error:
            cause = "a cell is far too long; is a closing quote missing?"
            raise self.error(cause, Row(line, [])) from None
        return rows

    def matrix(self) -> Array:
        header, body = self.parts()
        if not body:
            raise self.error("there are no numbers below this line", self.rows[-1])
        if self.delimiter in ", " and self.dialect.decimal is None:
            self.check_separator(header, body)
        columns = self.columns(header, body)
        if len(columns) * len(body) > MAX_DATA_CELLS:
            raise InputError(f"it has more than the limit of {MAX_DATA_CELLS:,} cells")
        if header and len(header.cells) == 1 and _HOLDS_NUMBER.search(header.cells[0]):
            self.check_header(header, body)
        if header is None and self.dialect.header is None:
            self.check_first_row(body, columns)
        width = max(columns) + 1
        cells: list[str] = []
        for _, row in body:
            if len(row) >= width and isinstance(columns, range):
                cells += row[columns.start : width]
            else:
                cells += [row[column] if column < len(row) else "" for column in columns]
        try:
            values = to_numbers(cells, self.dialect.decimal, self.delimiter)
        except CellError as error:
            index, column = divmod(error.index, len(columns))
            cause = error.cause
            if not cells[error.index] and 0 < len(body[index].cells) <= columns[column]:
                cause += f" (the row has {len(body[index].cells)} of {width} cells)"
            elif not index and header is None and cells[error.index]:
                cause += "; if this row is a header, add header = true"
            raise self.error(cause, body[index], columns[column]) from None
        return values.reshape(len(body), len(columns))

    def parts(self) -> tuple[Row | None, list[Row]]:
        """The header, if there is one, and the rows of data."""
        rows, wanted = self.rows, self.dialect.columns
        if wanted and isinstance(wanted[0], str):
            for index, row in enumerate(rows[:SAMPLE_LINES]):
                if _folded(wanted[0]) in map(_folded, row.cells):
                    return row, rows[index + 1 :]
        if self.dialect.header is False:
            return None, rows
        start = _end_of_words(rows)
        header = rows[start - 1] if start else None
        if header and len(header.cells) != _usual_width(rows):
            is_title = len(header.cells) == 1 or self.delimiter == " "
            header = None if is_title else header
        if (
            header is None
            and start < len(rows)
            and (self.dialect.header or _is_frame(rows[start:]))
        ):
            header, start = rows[start], start + 1
        return header, rows[start:]

    def check_separator(self, header: Row | None, body: list[Row]) -> None:
        """Refuse lines such as `1,5` that may each be one number."""
        if header and len(header.cells) > 1:
            return
        lines = [self.lines[row.line - 1].strip() for row in body[:SAMPLE_LINES]]
        split = [index for index, line in enumerate(lines) if self.delimiter in line]
        if not split or not all(map(is_number, lines)):
            return
        # A spreadsheet pads a title with commas, so a bare word may head a single column.
        above = self.rows[: len(self.rows) - len(body)][-1:]
        headed = any(not self.lines[row.line - 1].rstrip().endswith(",") for row in above)
        if (
            (headed and self.delimiter == ",")
            or len(split) < len(lines)
            or all(reads_as_thousands(line, self.delimiter) for line in lines)
            or any(re.search(f"{self.delimiter}0[0-9]", line) for line in lines)
        ):
            raise self.error(
                f"'{shortened(lines[split[0]])}' is ambiguous: it may be one number or several; "
                'add decimal = "," for a decimal comma, or decimal = "." for separate columns, '
                "and write thousands without a separator",
                body[split[0]],
            )

    def columns(self, header: Row | None, body: list[Row]) -> Sequence[int]:
        """The positions of the columns to read."""
        width = _usual_width(body)
        names = header.cells if header else []
        if header and len(names) < width:
            cause = f"the header names {len(names)} columns, but the rows have {width}"
            advice = f"name each, or add skip = {header.line} if it is a title"
            raise self.error(f"{cause}; {advice}; a decimal comma needs semicolons", header)
        width = len(names) or width
        for row in body:
            if len(row.cells) > width:
                cause = f"this row has {len(row.cells)} cells, and the others have {width}"
                raise self.error(cause, row, width)
        if self.dialect.columns:
            return [_column(each, names, width) for each in self.dialect.columns]
        first = 0
        while first < width - 1 and self.is_label(first, header, body):
            first += 1
        while header and len(body) > 1 and first < width - 1 and _are_remarks(body, width - 1):
            width -= 1
        return range(first, width)

    def is_label(self, column: int, header: Row | None, body: list[Row]) -> bool:
        """Whether a column at the left is a margin, or names or numbers the rows."""
        unnamed = header is not None and not header.cells[column]
        if not unnamed and column < len(body[0].cells) and is_number(body[0].cells[column]):
            return False
        cells = [row.cells[column] if column < len(row.cells) else "" for row in body]
        if not any(cells):
            return unnamed or (header is None and len(body) > 1)
        if unnamed and is_number(cells[0]):
            if _counts(cells) not in (0, 1):
                cause = "this column has no name; name it if it is data, or choose columns = [...]"
                raise self.error(cause, header or body[0], column)
            return True
        if not _are_labels(cells):
            return False
        if cells[-1].casefold().rstrip(":") in _TOTALS and len(body) > 1:
            raise self.error("this row looks like a total, not data; remove it", body[-1])
        return True

    def check_header(self, header: Row, body: list[Row]) -> None:
        """In a single column, nothing else tells a header from a first value with a slip in it."""
        if not (self.dialect.header or self.dialect.columns) and body[0].line == header.line + 1:
            cause = f"'{shortened(header.cells[0])}' is not a number"
            raise self.error(f"{cause}; if this row is a header, add header = true", header, 0)

    def check_first_row(self, body: list[Row], columns: Sequence[int]) -> None:
        """Refuse a first row of years or of column numbers, unlike the rows below it."""
        sample = [
            [row.cells[c] for c in columns if c < len(row.cells)] for row in body[:SAMPLE_LINES]
        ]
        first, rest = sample[0], [cell for row in sample[1:] for cell in row]
        if len(first) < 2 or not rest:
            return
        years = all(map(_is_year, first)) and first == sorted(set(first))
        numbered = _counts(first) in ((0, 1) if len(first) > 2 else (0,))
        fractions = len(body) > 2 and not any(cell.lstrip("+-").isdigit() for cell in rest)
        if (years and not all(map(_is_year, rest))) or (numbered and (fractions or columns[0])):
            cause = "this row may be a header or data; add header = true or header = false"
            raise self.error(f"{cause} beside the file's name", body[0])


def _delimiter(text: str, decimal: str | None) -> str:
    """The separator, judged from the last lines with digits, where no title can mislead."""
    lines = text.rstrip().rsplit("\n", SAMPLE_LINES)[-SAMPLE_LINES:]
    lines = [re.sub(r'"[^"]*"', "0", line[:10_000]).strip(" ") for line in lines]
    lines = [line for line in lines if re.search(r"(?<![\w ])\s*[-+]?[0-9]", line)] or lines
    for mark in "\t;|" if decimal == "," else "\t;|,":
        if 2 * sum(mark in line.strip("\t") for line in lines) >= len(lines):
            return mark
    if any(re.search(r"\S +[-+.0-9]", line) and is_number(line.split()[-1]) for line in lines[-2:]):
        return " "
    return "\t" if decimal == "," and '",' not in text and ',"' not in text else ","


def _end_of_words(rows: list[Row]) -> int:
    """How many rows the titles, the notes and the header take up.

    They end with a row of words. A note above it may hold a number, as `Year,2024` does; but
    where the rows below have labels too, it is a row of data.
    """
    end, noted = 0, False
    for index, row in enumerate(rows[:SAMPLE_LINES]):
        filled = [cell for cell in row.cells[:SAMPLE_LINES] if cell]
        if not filled or is_number(filled[0]):
            break
        if all(map(is_word, filled)):
            below = [cell for each in rows[index + 1 : index + 2] for cell in each.cells[:1]]
            if not noted or any(map(is_number, below)):
                end = index + 1
        else:
            noted |= len(row.cells) == _usual_width(rows)
    return end


def _usual_width(rows: list[Row]) -> int:
    """The most common number of cells among the last rows; of two, the larger."""
    widths = [len(row.cells) for row in rows[-SAMPLE_LINES:] if any(map(is_number, row.cells[:99]))]
    return max(widths, key=lambda width: (widths.count(width), width), default=1)


def _are_labels(cells: list[str]) -> bool:
    """Words or dates, all alike or all different. A few that recur are categories, so data."""
    distinct = set(cells)
    return len(distinct) in (1, len(cells)) and all(
        (is_word(cell) or _DATE.fullmatch(cell)) and cell.casefold() not in _TRUTHS
        for cell in distinct
    )


def _are_remarks(body: list[Row], column: int) -> bool:
    if any(map(is_number, body[0].cells[column : column + 1])):
        return False
    return _are_labels([row.cells[column] if column < len(row.cells) else "" for row in body])


def _counts(cells: Sequence[str]) -> int | None:
    """The first of the cells, if they are whole numbers that go up by one."""
    if not cells or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return None
    return int(cells[0]) if all(int(a) + 1 == int(b) for a, b in pairwise(cells)) else None


def _is_frame(rows: list[Row]) -> bool:
    """Whether rows and columns are both numbered from 0 round an empty corner, as by pandas."""
    corner, *names = rows[0].cells or ["?"]
    if corner or _counts(names) != 0:
        return False
    return _counts([row.cells[0] for row in rows[1:] if row.cells]) == 0


def _is_year(cell: str) -> bool:
    return re.fullmatch("(19|20)[0-9][0-9]", cell) is not None


def _folded(name: object) -> str:
    return " ".join(normal_name(str(name)).casefold().split())


def _column(wanted: str | int, names: list[str], width: int) -> int:
    if isinstance(wanted, int):
        if wanted >= width:
            raise InputError(f"there is no column {wanted}: it has {width}, counted from 0")
        return wanted
    found = [index for index, name in enumerate(names) if _folded(name) == _folded(wanted)]
    if not found:
        listing = f"; the header has {', '.join(names)}" if names else "; it has no header"
        raise InputError(f"there is no column '{wanted}'{suggestion(wanted, names) or listing}")
    if len(found) > 1:
        raise InputError(f"two columns are named '{wanted}'; choose one by its position")
    return found[0]
