"""The keys of a problem file's tables, and the plain values that they hold."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, suggestion
from ..model.algebra import ShapeError

SECTIONS = (
    *("format", "name", "description", "source", "$schema"),
    *("sets", "parameters", "definitions", "upper", "lower", "known"),
)
SENSES = {"minimize": 1, "maximize": -1}
LEVEL_KEYS = ("variables", *SENSES, "constraints")
UPPER_KEYS = (*LEVEL_KEYS, "ties")
TIES = ("optimistic", "pessimistic")
VARIABLE_KEYS = ("size", "min", "max", "start", "integer", "binary")
# The most numbers in a variable's size.
MOST_AXES = 8
DATA_KEYS = ("file", "columns", "header", "skip", "decimal")
TABLE_KEYS = (*DATA_KEYS, "key", "default", "rows")
KNOWN_KEYS = ("status", "upper_objective", "lower_objective", "point")

SECOND_FOLLOWER = (
    "for a second follower, give each a table of its own, as [lower.first] and [lower.second], "
    "and [lower] itself no key; a third level cannot be read"
)
ANOTHER_LEVEL = re.compile(r"(lower|follower)(_?\d+|_[a-z]|s)|middle|(second|third).*")
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize", "column": "columns"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# The key to write in place of one that other tools use.
_ELSEWHERE = {
    "upper": ("leader", "outer"),
    "lower": ("follower", "inner"),
    "parameters": ("data", "constants", "params"),
    "minimize": ("objective", "min", "sense"),
    "maximize": ("max",),
    "constraints": ("subject_to", "st", "s.t."),
    "variables": ("var", "vars"),
    "min": ("lb", "lower", "low", "lower_bound", "minimum", "bounds"),
    "max": ("ub", "upper", "high", "upper_bound", "maximum"),
    "size": ("dim", "length", "n", "shape"),
    "start": ("init", "initial", "guess", "value", "x0"),
    "integer": ("int",),
    "binary": ("bin", "bool", "boolean"),
    "sets": ("set", "indices"),
    "default": ("missing", "fill"),
    "file": ("path", "csv"),
}


@contextmanager
def at(key: str, text: Any = None) -> Iterator[None]:
    """Give an error the key, and the expression, that was being read."""
    try:
        yield
    except ShapeError as error:
        raise InputError(str(error), key=key) from None
    except MemoryError:
        raise InputError("there is not enough memory to read this", key=key) from None
    except InputError as error:
        if error.key is None and error.text is None and error.position is not None:
            error.text = text if isinstance(text, str) else None
        error.key = error.key or key
        raise


def table(value: Any, key: str, allowed: Sequence[str] | None = None) -> dict[str, Any]:
    """A table. With `allowed`, its keys are in their plain spelling, and null ones are left out."""
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise InputError(_not_a_table(value, key, allowed), key=key)
    if allowed is None:
        return dict(value)
    found: dict[str, Any] = {}
    for given, item in value.items():
        name = plain_key(given)
        place = f"{key}.{given}".lstrip(".")
        if name not in allowed:
            raise InputError(_unknown(name, item, key, allowed), key=place)
        if name in found:
            twice = f"'{name}' is given twice; keep one"
            raise InputError(SECOND_FOLLOWER if name == "lower" else twice, key=place)
        found[name] = item
    return {name: item for name, item in found.items() if item is not None}


def plain_key(given: str) -> str:
    name = re.sub(r"[-\s]", "_", given.strip().casefold())
    return _SPELLINGS.get(name, name)


def _not_a_table(value: Any, key: str, allowed: Sequence[str] | None) -> str:
    if key == "lower" and isinstance(value, list):
        return SECOND_FOLLOWER if len(value) > 1 else "write [lower], in single brackets"
    if key.endswith(".variables") or allowed == VARIABLE_KEYS:
        if key.rpartition(".")[2].casefold() in LEVEL_KEYS[1:]:
            return f"this belongs directly under [{key.partition('.')[0]}], above the variables"
        return (
            "write each variable as a table, such as variables.x = { min = 0 } or variables.x = {}"
        )
    return "this must be a table"


def _unknown(name: str, item: Any, key: str, allowed: Sequence[str]) -> str:
    nested = key.partition(".")[0] == "lower" and isinstance(item, Mapping) and "variables" in item
    if nested or (not key and ANOTHER_LEVEL.fullmatch(name)):
        return SECOND_FOLLOWER
    if name in ("pessimistic", "optimistic"):
        return f'unknown key; write ties = "{name}" under [upper]'
    if name == "ties":
        return "this key belongs directly under [upper]"
    if name in ("type", "domain", "cat", "vtype") and allowed == VARIABLE_KEYS:
        return "unknown key; write integer = true, or binary = true"
    if name in TABLE_KEYS and allowed == DATA_KEYS:
        return 'this key is for a table with labels; give the name its sets, as in "cost[GEN]"'
    for meant in allowed:
        if name in _ELSEWHERE.get(meant, ()):
            return f"unknown key; did you mean '{meant}'?"
    if name in LEVEL_KEYS:
        return "this key belongs directly under [upper] or [lower]"
    if name in SECTIONS:
        return "this key belongs at the top of the file, outside every table"
    return "unknown key" + (
        suggestion(name, allowed) or f"; the keys here are {', '.join(allowed)}"
    )


def text(value: Any, key: str) -> str:
    if not isinstance(value, str):
        raise InputError("this must be text in quotes", key=key)
    if re.search("[\0\ud800-\udfff]", value):
        raise InputError("this text holds a null or half of a character", key=key)
    return value


def columns(value: Any, key: str) -> Sequence[str | int]:
    found = list(value) if isinstance(value, list | tuple) else [value]
    kinds = {type(each) for each in found}
    if kinds not in ({str}, {int}) or any(kinds == {int} and each >> 32 for each in found):
        raise InputError("give the columns' names, or their positions from 0", key=key)
    return found


def truth(value: Any, key: str) -> bool:
    if isinstance(value, int | float) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and (word := value.strip().casefold()) in _TRUTH:
        return _TRUTH[word]
    raise InputError("this must be true or false", key=key)
