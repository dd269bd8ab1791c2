"""A key's value to a node: a number, a list, a list of rows, expression text or a data file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.graph import Array, Node, constant
from . import keys
from .expressions.evaluator import Evaluator, listed
from .expressions.functions import numbers, whole_number
from .expressions.parser import parse
from .limits import MAX_DATA_CELLS, MAX_DATA_LINES, MAX_FILE_BYTES
from .tables.data import Layout, parse_data

_NUMBER = re.compile(r" *[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)? *")
_DATA_FILE = re.compile(r"[^#\n]*\.(csv|tsv|txt|dat)", re.IGNORECASE)
# What a data file costs to read: steps to open it, and elements for each line and each cell.
FILE_STEPS = 100
LINE_ELEMENTS = 80
CELL_ELEMENTS = 16


class ValueReader:
    """`read_data` gives the bytes of a data file, by its name in `folder`."""

    def __init__(self, evaluator: Evaluator, folder: Path, read_data: Callable[[str], bytes]):
        self.evaluator, self.folder, self.read_data = evaluator, folder, read_data
        self.data_bytes = 0

    def node(self, value: Any, key: str, depth: int = 0) -> Node:
        with keys.at(key, value):
            self.evaluator.budget.spend()
            if isinstance(value, str):
                if _DATA_FILE.fullmatch(value):
                    raise InputError(f'write a data file as {{ file = "{value}" }}')
                return self.evaluator.value(parse(value, self.evaluator.budget))
            if isinstance(value, Mapping) and not depth:
                return constant(self._data(keys.table(value, key, keys.DATA_KEYS), key))
            if isinstance(value, np.ndarray | np.generic):
                value = value.tolist()
            if isinstance(value, list | tuple):
                return self._list(value, key, depth)
            if value is None:
                raise InputError("this value is missing; write a number, or inf for no bound")
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError("this must be a number, a list or an expression in quotes")
            if (isinstance(value, int) and value.bit_length() > 1023) or math.isnan(value):
                raise InputError("this is not a number that floating point can hold")
            return constant(value)

    def numbers(self, value: Any, key: str, what: str) -> Array:
        with keys.at(key):
            return numbers(self.node(value, key), what)

    def whole_number(self, value: Any, key: str, what: str) -> int:
        with keys.at(key):
            return whole_number(self.node(value, key), what)

    def override(self, value: Any, original: Any, key: str) -> Node:
        """A parameter's replacement. A data file is named from the current folder."""
        if isinstance(value, str) and _DATA_FILE.fullmatch(value):
            layout = keys.table(original, key, keys.DATA_KEYS) if isinstance(original, dict) else {}
            value = layout | {"file": os.path.abspath(keys.text(value, key))}
        return self.node(value, key)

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
        if not table.get("file"):
            raise InputError('write a data file as { file = "data.csv" }')
        name = keys.text(table["file"], f"{key}.file").replace("\\", "/")
        layout = self._layout(table, key)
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
            self.evaluator.budget.spend(cells * CELL_ELEMENTS + lines * LINE_ELEMENTS, FILE_STEPS)
            return parse_data(content, name, layout)
        except InputError as error:
            place = ", ".join(part for part in (name, error.key) if part)
            cause = f"data file {place}: {error.cause}"
            raise InputError(cause, key=key, text=error.text, position=error.position) from None

    def _layout(self, table: Mapping[str, Any], key: str) -> Layout:
        columns = table.get("columns")
        if columns is not None:
            columns = columns if isinstance(columns, list) else [columns]
            kinds = {type(each) for each in columns}
            if kinds not in ({str}, {int}) or any(kinds == {int} and c >> 32 for c in columns):
                cause = "give the columns' names, or their positions from 0"
                raise InputError(cause, key=f"{key}.columns")
        if table.get("decimal") not in (None, ".", ","):
            raise InputError('the decimal mark is "." or ","', key=f"{key}.decimal")
        skip = self.whole_number(table.get("skip", 0), f"{key}.skip", "the number of lines")
        if skip < 0:
            raise InputError("this cannot be negative", key=f"{key}.skip")
        header = keys.truth(table["header"], f"{key}.header") if "header" in table else None
        return Layout(columns, header, skip, table.get("decimal"))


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
