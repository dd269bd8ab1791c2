"""A TOML or JSON file as nested tables, before any meaning is given to them."""

from __future__ import annotations

import json
import re
from graphlib import CycleError, TopologicalSorter
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import tomli

from ..errors import InputError
from .expressions.tokens import names_in, texts_in
from .keys import SECOND_FOLLOWER
from .limits import (
    MAX_DOCUMENT_CHARACTERS,
    MAX_DOCUMENT_DEPTH,
    MAX_DOCUMENT_KEYS,
    MAX_DOCUMENT_VALUES,
    without_collection,
)
from .text import decode, line_of, normal_name, read_bytes

_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_TOML_KEY = re.compile(
    rf"^[ \t\[]*+((?:{_KEY_PART}[ \t]*+\.[ \t]*+)*+){_KEY_PART}[ \t]*+[=\]]", re.M
)
_AFTER_KEY = re.compile(r"(?:\[\d+\])*(?:\.|$)")
_ANY_KEY = re.compile(r"""(?<![\w-])([\w-]{1,100}+)["']?[ \t]*+[=:](?!=)""")
_TOO_DEEP = f"lists or tables are nested deeper than the limit of {MAX_DOCUMENT_DEPTH}"


class Document(dict[str, Any]):
    """A file's top table. It keeps the text, so that a message can point at a key."""

    text = ""

    def position_of(self, key: str) -> int | None:
        """Where the dotted `key` is written, or the last of its tables that is."""
        from .slips import WORD

        rest, position = _folded(key), None
        for word in WORD.finditer(self.text):
            name = _folded(word[1].strip("\"'")) if word[2] else None
            if name and rest.startswith(name) and (after := _AFTER_KEY.match(rest, len(name))):
                position, rest = word.start(), rest[after.end() :]
                if not rest:
                    break
        return position


def _folded(key: str) -> str:
    return key.casefold().replace("imise", "imize")


def read_document(path: Path) -> dict[str, Any]:
    return parse_document(read_bytes(path), str(path))


def parse_document(data: bytes, file: str) -> dict[str, Any]:
    """JSON if the name or the first character says so, and otherwise TOML."""
    text = decode(data, file, strict=True)
    is_json = file.lower().endswith(".json") or text.lstrip().startswith("{")
    try:
        _check_size(text, is_json)
        with without_collection():
            tables, text = _parsed(text, is_json)
        if not isinstance(tables, dict):
            raise InputError("the file must hold one object, with 'upper' and 'lower'")
        _check_tables(tables, "", 0)
    except InputError as error:
        error.file = file
        raise
    for key, table in tables.items():
        if is_json and key.casefold() in ("parameters", "definitions") and isinstance(table, dict):
            tables[key] = _in_order_of_use(table)
    document = Document(tables)
    document.text = text
    return document


def _in_order_of_use(table: dict[str, Any]) -> dict[str, Any]:
    """Tools sort a JSON object's keys at will, so put each name after those that it uses."""
    keys = {normal_name(key.partition("[")[0].strip()): key for key in table}
    needs = {
        key: [keys[name] for name in names_in(_uses(key, value)) if name in keys]
        for key, value in table.items()
    }
    rank = {key: index for index, key in enumerate(table)}
    if all(rank[needed] < rank[key] for key in table for needed in needs[key]):
        return table
    try:
        return {key: table[key] for key in TopologicalSorter(needs).static_order()}
    except CycleError:
        return table


def _uses(key: str, value: Any) -> str:
    return f"{key.partition('[')[2]}\n{texts_in(value)}"


def _check_size(text: str, is_json: bool) -> None:
    if not text.strip():
        raise InputError("the file is empty; `bilevel init` writes one to start from")
    advice = "; keep large data in CSV files"
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        limit = MAX_DOCUMENT_CHARACTERS >> 20
        raise InputError(
            f"the file is larger than the limit of {limit} MiB{advice}", key=_bulkiest(text)
        )
    if max(sum(map(text.count, ",[{")), text.count("\n")) > MAX_DOCUMENT_VALUES:
        limit = MAX_DOCUMENT_VALUES
        raise InputError(
            f"the file has more than the limit of {limit:,} values or lines{advice}",
            key=_bulkiest(text),
        )
    if is_json:
        return
    for count, key in enumerate(_TOML_KEY.finditer(text)):
        if key[1].count(".") > MAX_DOCUMENT_DEPTH:
            raise InputError(_TOO_DEEP, key=f"line {line_of(text, key.start())}")
        if count >= MAX_DOCUMENT_KEYS:
            raise InputError(f"the file has more than the limit of {MAX_DOCUMENT_KEYS:,} keys")


def _bulkiest(text: str) -> str | None:
    """The key with the most text after it, in a file that cannot be parsed."""
    found = islice(_ANY_KEY.finditer(text, 0, MAX_DOCUMENT_VALUES), MAX_DOCUMENT_KEYS)
    starts = [*((key.start(), key[1]) for key in found), (len(text), "")]
    lengths = ((end - start, name) for (start, name), (end, _) in pairwise(starts))
    return max(lengths, default=(0, None))[1]


def _parsed(text: str, is_json: bool, mended: bool = False) -> tuple[Any, str]:
    """The text's tables, and the text that gave them, which may have had slips mended."""
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_json_table, strict=False), text
        return tomli.loads(text), text
    except (json.JSONDecodeError, tomli.TOMLDecodeError) as error:
        from . import slips

        if not mended and (better := slips.mend(text, is_json)) != text:
            _check_size(better, is_json)
            return _parsed(better, is_json, mended=True)
        hint = slips.advice(text, error.pos, error.msg, is_json)
        cause = f"not valid {'JSON' if is_json else 'TOML'}: {error.msg.removesuffix(' at')}{hint}"
        if "('lower',) twice" in error.msg:
            cause = f"[lower] is declared twice; {SECOND_FOLLOWER}"
        position = min(error.pos, len(text.rstrip()))
        raise InputError(cause, None, f"line {line_of(text, position)}", text, position) from None
    except RecursionError:
        raise InputError(_TOO_DEEP, key=_bulkiest(text)) from None
    except ValueError:  # Python refuses to convert an integer of thousands of digits.
        digits = re.search("(?<![0-9_])[0-9_]{600}", text)
        position = digits.start() if digits else 0
        cause = "this number is too large for floating point"
        raise InputError(cause, None, f"line {line_of(text, position)}", text, position) from None


class _Twice(dict[str, Any]):
    """A JSON object that gives `key` twice."""

    key = ""


def _json_table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) == len(pairs):
        return table
    twice = _Twice()
    for twice.key, value in pairs:
        if twice.key in twice:
            break
        twice[twice.key] = value
    return twice


def _check_tables(value: dict[str, Any] | list[Any], key: str, depth: int) -> None:
    if depth > MAX_DOCUMENT_DEPTH:
        raise InputError(_TOO_DEEP, key=key)
    if isinstance(value, _Twice):
        place = f"{key}.{value.key}".lstrip(".")
        advice = SECOND_FOLLOWER if place == "lower" else "keep one"
        raise InputError(f"this key is a duplicate: it is given twice; {advice}", key=place)
    if isinstance(value, list):
        for item in value:
            if item and isinstance(item, dict | list):
                _check_tables(item, key, depth + 1)
        return
    if len(value) > MAX_DOCUMENT_KEYS:
        raise InputError(f"this has more than the limit of {MAX_DOCUMENT_KEYS:,} keys", key=key)
    for name, item in value.items():
        if isinstance(item, dict | list):
            _check_tables(item, f"{key}.{name}".lstrip("."), depth + 1)
