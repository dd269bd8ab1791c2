"""A CSV file with labels as a sheet, without its titles, notes, margins and empty rows."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import compress
from operator import itemgetter

from ...errors import InputError
from ..limits import MAX_TABLE_CELLS, MAX_TABLE_LINES
from ..text import decode
from .cells import SAMPLE_LINES, CellError, Dialect, is_number, is_word, to_numbers
from .headings import TITLE_ROWS, Headings, Rows
from .sheet import TOTALS, Sheet, names_set

# A comment or a Markdown fence. `#1` and `#N/A` are cells.
_COMMENT = re.compile(r"^(?:#(?![0-9]|[A-Z/0]+[!?]|N/A)|```)[^\n]*", re.MULTILINE)


def read_sheet(data: bytes, file: str, dialect: Dialect, set_name: str | None = None) -> Sheet:
    """`set_name` is given for a set's file, which may be a single column."""
    text, fault = _decoded(data, file)
    source = text
    if text.count("\n") > MAX_TABLE_LINES:
        raise InputError(f"it has more than the limit of {MAX_TABLE_LINES:,} lines")
    stated = re.match(r'"?sep=(.)"?[,;]*$', text, re.MULTILINE)
    if skip := min(max(dialect.skip, bool(stated)), text.count("\n") + 1):
        text = "\n" * skip + "".join(text.split("\n", skip)[skip:])
    text = _COMMENT.sub("", text) if "#" in text or "```" in text else text
    delimiter = stated[1] if stated else _delimiter(text, set_name is not None)
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    if text.count(delimiter) + text.count("\n") > MAX_TABLE_CELLS:
        raise InputError(f"it has more than the limit of {MAX_TABLE_CELLS:,} cells")
    rows, lines = _split(text, delimiter)
    if not rows:
        raise InputError("it is empty")
    start = _prose(text, rows, lines) if delimiter == "," else 0
    rows, lines = rows[start:], lines[start:]
    start, headed = _start(rows, lines, dialect, file, set_name)
    header, header_line = _trimmed(rows[start]) if headed else [], lines[start]
    if (
        len(header) > 1 and all(map(is_word, _filled(header))) and rows.count(rows[start]) > 1
    ):  # Blocks that each repeat the header.
        kept = [at <= start or row != rows[start] for at, row in enumerate(rows)]
        rows, lines = list(compress(rows, kept)), list(compress(lines, kept))
    end = _end(rows, lines, len(header))
    start += headed + (headed and _are_units(rows[start + 1 : start + 3]))
    rows, lines = rows[start:end], lines[start:end]
    if _is_total(rows):
        del rows[-1], lines[-1]
    width = max(len(header), max(map(len, rows), default=0))
    if width * len(rows) > MAX_TABLE_CELLS:
        raise InputError(f"it has more than the limit of {MAX_TABLE_CELLS:,} cells")
    if min(map(len, rows), default=width) < width:
        rows = [row + [""] * (width - len(row)) for row in rows]
    columns = [list(map(str.strip, map(itemgetter(at), rows))) for at in range(width)]
    named = len(header)
    header += [""] * (width - named)
    places = [at for at in range(width) if header[at] or any(columns[at])]
    sheet = Sheet(
        [header[at] for at in places],
        [columns[at] for at in places],
        *(file, [*lines, header_line], places, source, delimiter, dialect.decimal),
    )
    sheet.encoding_fault = fault
    if headed and places[-1] >= named:
        row = next(at for at, cell in enumerate(sheet.columns[-1]) if cell)
        advice = "; quote a cell that holds a comma" * (delimiter == ",")
        cause = f"this row has {places[-1] + 1} cells, and the header names {named}{advice}"
        raise sheet.error(cause, row, len(places) - 1)
    return sheet


def _decoded(data: bytes, file: str) -> tuple[str, str | None]:
    """The text with one spelling of accents and spaces, and why its letters may be wrong."""
    try:
        text, fault = decode(data, file, strict=True), None
    except InputError as error:
        text, fault = decode(data, file), error.cause
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text, fault


def _delimiter(text: str, may_be_single: bool) -> str:
    """The separator, judged from the last lines, where no title can mislead."""
    lines = text.rstrip().rsplit("\n", SAMPLE_LINES)[-SAMPLE_LINES:]
    lines = [re.sub(r'"[^"]*"', "a", line[:10_000]) for line in lines if line.strip()]
    shares = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    for mark, share in shares.items():
        if 2 * share >= len(lines) and (mark != "|" or share >= shares[","]):
            return mark
    words = [line.split() for line in lines]
    spaced = len(words[-1]) > 1 and is_number(words[-1][-1])
    if spaced and may_be_single:  # Not a column of labels such as `Bus 7`.
        first = [line.split() for line in text.lstrip().split("\n", TITLE_ROWS)[:TITLE_ROWS]]
        headed = any(len(each) == len(words[-1]) and all(map(is_word, each)) for each in first)
        spaced = headed and len({each[0] for each in words}) == len(words)
    if spaced:
        return " "
    mark = max(shares, key=shares.__getitem__)
    return mark if not may_be_single or (shares[mark] > 1 and mark in lines[-1]) else "\t"


def _split(text: str, delimiter: str) -> tuple[Rows, list[int]]:
    """The rows that are not empty, and the line on which each starts."""
    read = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    rows: Rows = []
    with suppress(csv.Error):
        rows = list(read(io.StringIO(text)))
    lines = list(range(1, len(rows) + 1))
    if len(rows) != text.count("\n") + (not text.endswith("\n")):  # A cell has several lines.
        reader, lines = read(io.StringIO(text)), [1]
        try:
            lines.extend(reader.line_num + 1 for _ in reader)
        except csv.Error:
            cause = "a cell is far too long; is a closing quote missing?"
            raise InputError(cause, key=f"line {lines[-1]}") from None
    filled = list(map(bool, map(str.strip, map("".join, rows))))
    return list(compress(rows, filled)), list(compress(lines, filled))


def _trimmed(row: list[str]) -> list[str]:
    cells = list(map(str.strip, row))
    while not cells[-1]:
        cells.pop()
    return cells


def _filled(row: list[str]) -> list[str]:
    return list(filter(None, map(str.strip, row)))


def _prose(text: str, rows: Rows, lines: Sequence[int]) -> int:
    """How many rows are titles such as `Demand, in MW`, whose commas separate no cells."""
    head = text.split("\n", lines[min(TITLE_ROWS, len(lines) - 1)])
    for at in range(1, min(TITLE_ROWS, len(rows) - 1)):
        if ", " in head[lines[at - 1] - 1] and ", " not in head[lines[at] - 1]:
            return at * _heads_numbers([_trimmed(row) for row in rows[at:SAMPLE_LINES]])
    return 0


def _start(
    rows: Rows, lines: list[int], dialect: Dialect, file: str, set_name: str | None
) -> tuple[int, bool]:
    """The table's first row, and whether that is a header."""
    top = [_trimmed(row) for row in rows[:SAMPLE_LINES]]
    if dialect.header is False:
        return 0, False
    headings = Headings(set_name or "", file)
    if all(len(_filled(row)) == 1 for row in [*top[-2:], rows[-1]]) and set_name:
        start = headings.single_start([_filled(row) for row in top], lines)
    else:
        start = _wide_start(top, lines, [_trimmed(row) for row in rows[-SAMPLE_LINES:]])
    if not set_name and len(top) == start + 2 and len(top[start]) > 2:
        return start, True  # Labels across the top, and one row of values.
    is_named = any(names_set(cell, set_name or "") for cell in top[start][:SAMPLE_LINES])
    is_data = not (dialect.header or is_named) and _is_data(top[start], top[start + 1 : start + 3])
    is_guess = set_name and not (dialect.header or is_named or is_data)
    if is_guess and (doubt := headings.doubt(top[start], top[start + 1 :])):
        raise InputError(doubt, key=f"line {lines[start]}")
    return start, not is_data


def _wide_start(top: Rows, lines: Sequence[int], bottom: Rows) -> int:
    widths = Counter(len(row) for row in bottom if len(_filled(row)) > 1)
    width = max(widths, key=lambda each: (widths[each], each), default=1)
    full = [at for at, row in enumerate(top) if len(row) >= width]
    full = [at for at in full if not (top[at][0].endswith(":") and width == 2)] or full
    first = full[0] if full else 0
    # A note such as `Year,2024` may be as wide as the table, and so may a row of group
    # names. A header has numbers below it.
    for at in full[1:TITLE_ROWS]:
        if top[at] == top[first]:
            break  # A second block of the same table.
        above = _filled(top[first])
        has_gaps = len(above) < len(_filled(top[at])) and "" in top[first][1:]
        apart = lines[at] > lines[at - 1] + 1 or has_gaps or not all(map(is_word, above))
        if apart and all(map(is_word, _filled(top[at]))) and _heads_numbers(top[at:]):
            return at
    return first


def _heads_numbers(rows: Rows) -> bool:
    columns = zip(*(row for row in rows if len(row) >= len(rows[0])), strict=False)
    return any(is_word(name) and rest and all(map(is_number, rest)) for name, *rest in columns)


def _is_data(row: list[str], below: Rows) -> bool:
    """Whether a first row is like the next ones: `G1` above `G2`, or a number above numbers."""

    def form(cell: str) -> str:
        return "0" if is_number(cell) else re.sub("[0-9]+", "0", cell)

    at = next(at for at, cell in enumerate(row) if cell)
    if any(any(each[:at]) for each in below):
        return False  # The corner is empty.
    if is_word(row[-1]) and below and not any(is_word(each[-1]) for each in below):
        return False
    alike = all(len(each) > at and form(each[at]) == form(row[at]) for each in below)
    return is_number(row[at]) or (bool(below) and alike and "0" in form(row[at]))


def _end(rows: Rows, lines: Sequence[int], width: int) -> int:
    """Where the notes start that stand apart below a table of several columns."""
    end = len(rows)
    for at in range(len(rows) - 1, max(len(rows) - TITLE_ROWS, 1), -1):
        cells = _filled(rows[at])
        if width < 2 or len(cells) > 1 or " " not in cells[0]:
            break
        if lines[at] > lines[at - 1] + 1:
            end = at
    return end


def _are_units(rows: Rows) -> bool:
    """Whether the first of the rows below a header has neither a label nor a number."""
    if len(rows) < 2:
        return False
    at = next(at for at, cell in enumerate(rows[1]) if cell.strip())
    return not _filled(rows[0][: at + 1]) and not any(map(is_number, _filled(rows[0])))


def _is_total(rows: Rows) -> bool:
    """Whether the last row is named like a total, and one of its cells is that."""
    if len(rows) < 3 or _filled(rows[-1])[0].casefold().rstrip(":") not in TOTALS:
        return False
    for at in range(len(rows[-1])):
        with suppress(CellError):
            cells = ["".join(row[at : at + 1]).strip() or "0" for row in rows]
            values = to_numbers(cells, None, ",")
            if values[-1] and math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-3):
                return True
    return False
