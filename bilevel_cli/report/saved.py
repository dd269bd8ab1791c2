"""A saved result, read back for `--result`."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.sources import STANDARD_INPUT
from ..files.text import decode, read_bytes, read_stream
from .flat import csv_cells, nested


def saved_record(file: str, problem: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The record with a point in a json, jsonl or csv file.

    Among several, it is the problem's best checked one, with these parameter values.
    """
    if file == "-":
        file, data = STANDARD_INPUT, read_stream(sys.stdin.buffer, STANDARD_INPUT)
    else:
        data = read_bytes(Path(file))
    records = _records(decode(data, file), file)
    if len(records) > 1:
        records = [each for each in records if each.get("problem") == problem]
        if not records:
            raise InputError(f"none of its results is for the problem '{problem}'", file)
        records = _with_parameters(records, parameters, file)
    records = [each for each in records if isinstance(each.get("point"), dict)]
    if not records:
        raise InputError("the result holds no point", file, "point")
    return min(records, key=_rank)


def _records(text: str, file: str) -> list[dict[str, Any]]:
    lines = [line for line in text.split("\n") if line.strip()]
    try:
        if not text.lstrip().startswith(("{", "[")):
            columns = csv_cells(lines[0])
            found = [nested(csv_cells(line), columns) for line in lines[1:] if "status" in columns]
        elif len(lines) > 1 and all(line[0] + line.rstrip()[-1] == "{}" for line in lines):
            found = [json.loads(line) for line in lines]
        else:
            found = json.loads(text)
    except (ValueError, IndexError, RecursionError):
        found = []
    records = found if isinstance(found, list) else [found]
    if not records or not all(map(_is_record, records)):
        raise InputError("this is not a result saved with --format json, jsonl or csv", file)
    return records


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("parameters") or {}, dict)


def _with_parameters(
    records: list[dict[str, Any]], wanted: Mapping[str, Any], file: str
) -> list[dict[str, Any]]:
    def values(record: dict[str, Any]) -> dict[str, Any]:
        return record.get("parameters") or {}

    if len({repr(values(each)) for each in records}) > 1:
        records = [each for each in records if values(each) | dict(wanted) == values(each)]
        if len({repr(values(each)) for each in records}) != 1:
            cause = "its results are for several parameter values; choose one of them with --param"
            raise InputError(cause, file)
    return records


def _rank(record: Mapping[str, Any]) -> tuple[bool, float]:
    value = record.get("upper_objective")
    if record.get("status") not in ("optimal", "feasible") or not isinstance(value, int | float):
        return True, 0.0
    return False, -value if record.get("upper_sense") == "maximize" else value
