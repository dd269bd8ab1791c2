"""A TOML or JSON file as nested tables, before any meaning is given to them."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import tomli

from ..errors import InputError
from .text import decode, read_bytes


def read_document(path: Path) -> dict[str, Any]:
    return parse_document(read_bytes(path), str(path))


def parse_document(data: bytes, file: str) -> dict[str, Any]:
    """JSON if the name or the first character says so, and otherwise TOML."""
    text = decode(data, file)
    is_json = file.lower().endswith(".json") or text.lstrip().startswith("{")
    try:
        document = json.loads(text, object_pairs_hook=_unique) if is_json else tomli.loads(text)
    except (json.JSONDecodeError, tomli.TOMLDecodeError) as error:
        cause = f"not valid {'JSON' if is_json else 'TOML'}: {error.msg}"
        raise InputError(cause, file, f"line {error.lineno}", text, error.pos) from None
    except InputError as error:
        error.file = file
        raise
    except RecursionError:
        raise InputError("lists or tables are nested too deeply", file) from None
    if not isinstance(document, dict):
        raise InputError("the file must hold one object, with 'upper' and 'lower'", file)
    return document


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError("this key is given twice; keep one", key=key)
        table[key] = value
    return table
