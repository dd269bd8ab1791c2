"""A key's value to a node: a number, a list, a list of rows, expression text or a data file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.graph import Array, Node, constant
from .. import keys
from ..expressions.evaluator import Evaluator, listed
from ..expressions.functions import numbers, whole_number
from ..expressions.parser import Tree, parse
from ..limits import MAX_DATA_CELLS, MAX_DATA_LINES, MAX_FILE_BYTES
from ..tables.cells import Dialect
from ..tables.inline import Defaulted, is_frame, plain
from ..tables.sheet import Sheet

_NUMBER = re.compile(r" *[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)? *")
DATA_FILE = re.compile(r"[^#\n]*\.(csv|tsv|txt|dat)", re.IGNORECASE)
# What a data file costs to read: steps to open it, and elements for each line and each cell.
FILE_STEPS = 100
LINE_ELEMENTS = 80
CELL_ELEMENTS = 16
# A table with labels is read a column at a time, for this share of that.
LABELLED_SHARE = 0.25


class ValueReader:
    """`read_data` gives the bytes of a data file, by its name in `folder`."""

    def __init__(self, evaluator: Evaluator, folder: Path, read_data: Callable[[str], bytes]):
        self.evaluator, self.folder, self.read_data = evaluator, folder, read_data
        self.data_bytes = 0

    def node(self, value: Any, key: str, depth: int = 0) -> Node:
        with keys.at(key, value):
            self.evaluator.budget.spend()
            if isinstance(value, str):
                return self.evaluator.value(self.tree(value))
            value = value.value if isinstance(value, Defaulted) else value
            if isinstance(value, Mapping) and not depth:
                return constant(self._data(keys.table(value, key, keys.DATA_KEYS), key))
            value = plain(value.to_numpy() if is_frame(value) else value)
            if isinstance(value, list):
                return self._list(value, key, depth)
            if value is None:
                raise InputError("this value is missing; write a number, or inf for no bound")
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError("this must be a number, a list or an expression in quotes")
            if (isinstance(value, int) and value.bit_length() > 1023) or math.isnan(value):
                raise InputError("this is not a number that floating point can hold")
            return constant(value)

    def tree(self, text: str) -> Tree:
        if DATA_FILE.fullmatch(text):
            raise InputError(f'write a data file as {{ file = "{text}" }}')
        return parse(text, self.evaluator.budget)

    def numbers(self, value: Any, key: str, what: str) -> Array:
        with keys.at(key):
            return numbers(self.node(value, key), what)

    def whole_number(self, value: Any, key: str, what: str) -> int:
        with keys.at(key):
            return whole_number(self.node(value, key), what)

    def default(self, table: Mapping[str, Any], key: str) -> float | None:
        if table.get("default") is None:
            return None
        if len(found := self.numbers(table["default"], f"{key}.default", "the default")) != 1:
            raise InputError("the default is one number", key=f"{key}.default")
        return float(found[0])

    def sheet(self, table: Mapping[str, Any], key: str, set_name: str | None = None) -> Sheet:
        """A data file with labels."""
        from ..tables.csv_sheet import read_sheet

        dialect = self._dialect(table, key)._replace(columns=None)
        with self._opened(table, key, LABELLED_SHARE) as (name, content):
            return read_sheet(content, name, dialect, set_name)

    def _list(self, items: Sequence[Any], key: str, depth: int) -> Node:
        if depth > 1:
            raise InputError("a list holds numbers, or rows that are lists of numbers")
        rows = [isinstance(item, list | tuple | np.ndarray) for item in items]
        if not depth and rows and all(type(item) is list for item in items):
            if len(set(map(len, items))) == 1:
                flat = _plain_numbers([each for row in items for each in row])
                if flat is not None and len(flat):
                    return constant(flat.reshape(len(items), -1))
        elif (flat := _plain_numbers(items)) is not None:
            return constant(flat)
        self.evaluator.budget.spend(steps=len(items))
        parts = [self.node(item, f"{key}[{index}]", depth + 1) for index, item in enumerate(items)]
        return self.evaluator.checked(listed(parts, rows), parts)

    def _data(self, table: Mapping[str, Any], key: str) -> Array:
        from ..tables.data import parse_data

        dialect = self._dialect(table, key)
        with self._opened(table, key) as (name, content):
            return parse_data(content, name, dialect)

    @contextmanager
    def _opened(
        self, table: Mapping[str, Any], key: str, share: float = 1
    ) -> Iterator[tuple[str, bytes]]:
        """A data file's name and bytes. An error while it is read is given its name."""
        if not table.get("file"):
            raise InputError('write a data file as { file = "data.csv" }')
        name = keys.text(table["file"], f"{key}.file").replace("\\", "/")
        try:
            path = self.folder / name
            if os.path.exists(path) and not os.path.isfile(path):
                kind = "a folder" if os.path.isdir(path) else "a device or a pipe"
                raise InputError(f"this is {kind}, not a file", name)
            content = self.read_data(name)
            self.data_bytes += len(content)
            if self.data_bytes > MAX_FILE_BYTES:
                cause = f"together, the data files pass the limit of {MAX_FILE_BYTES >> 20} MiB"
                raise InputError(cause, name)
            cells = min(sum(map(content.count, (b",", b";", b"\t", b" "))), MAX_DATA_CELLS)
            lines = min(content.count(b"\n"), MAX_DATA_LINES)
            cost = int(share * (cells * CELL_ELEMENTS + lines * LINE_ELEMENTS))
            self.evaluator.budget.spend(cost, FILE_STEPS)
            yield name, content
        except InputError as error:
            if error.cause.startswith("data file"):
                raise
            place = ", ".join(part for part in (name, error.key) if part)
            cause = f"data file {place}: {error.cause}"
            raise InputError(cause, key=key, text=error.text, position=error.position) from None

    def _dialect(self, table: Mapping[str, Any], key: str) -> Dialect:
        columns = keys.columns(table["columns"], f"{key}.columns") if "columns" in table else None
        if table.get("decimal") not in (None, ".", ","):
            raise InputError('the decimal mark is "." or ","', key=f"{key}.decimal")
        skip = self.whole_number(table.get("skip", 0), f"{key}.skip", "the number of lines")
        if skip < 0:
            raise InputError("this cannot be negative", key=f"{key}.skip")
        header = keys.truth(table["header"], f"{key}.header") if "header" in table else None
        return Dialect(columns, header, skip, table.get("decimal"))


def names_file(table: Mapping[Any, Any]) -> bool:
    return any(
        isinstance(item, str) and isinstance(name, str) and keys.plain_key(name) == "file"
        for name, item in table.items()
    )


def _plain_numbers(items: Sequence[Any]) -> Array | None:
    """Numbers, bare or in quotes, all at once; None if any item needs a closer look."""
    kinds = set(map(type, items))
    if not kinds <= {int, float, str}:
        return None
    texts = [item for item in items if type(item) is str] if str in kinds else []
    if not all(map(_NUMBER.fullmatch, texts)):
        return None
    try:
        values = np.fromiter(map(float, items), float, len(items))
    except OverflowError:
        return None
    return None if np.isnan(values).any() or (texts and np.isinf(values).any()) else values
