"""A method's options: declared as a dataclass, and changed with `--set name=value`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, suggestion

_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "off", "0"), False)


def option(
    default: Any,
    help: str,
    choices: tuple[str, ...] = (),
    above: float = -math.inf,
    below: float = math.inf,
) -> Any:
    """A field of an `Options` dataclass. Its type is that of `default`: bool, int, float or str.

    A number may not be negative, and must lie strictly between `above` and `below`.
    """
    metadata = {"help": help, "choices": choices, "above": above, "below": below}
    return dataclasses.field(default=default, metadata=metadata)


def option_names(options: type) -> list[str]:
    return [field.name.replace("_", "-") for field in dataclasses.fields(options)]


def read_options(options: type, given: Mapping[str, Any], method: str) -> Any:
    """An instance of `options` with the given values, which may be text."""
    fields = dict(zip(option_names(options), dataclasses.fields(options), strict=True))
    values = {}
    for name, value in given.items():
        field = fields.get(name.replace("_", "-").casefold())
        if field is None:
            hint = suggestion(name, fields) or f"; its options are {', '.join(fields)}"
            raise InputError(f"{method} has no option '{name}'{hint}", key="--set")
        try:
            values[field.name] = _convert(field, str(value).strip().casefold())
        except ValueError as error:
            raise InputError(f"'{value}' is not {error}", key=f"--set {name}") from None
    return options(**values)


def _convert(field: dataclasses.Field[Any], text: str) -> Any:
    kind: Any = type(field.default)
    limits = field.metadata
    if kind is bool:
        if text not in _TRUTH:
            raise ValueError("true or false")
        return _TRUTH[text]
    if kind is str:
        if text not in limits["choices"]:
            raise ValueError(f"one of {', '.join(limits['choices'])}")
        return text
    try:
        number = float(text)
    except ValueError:
        raise ValueError("a number") from None
    if not math.isfinite(number) or number < 0:
        raise ValueError("a finite number of at least 0")
    if kind is int and not number.is_integer():
        raise ValueError("a whole number")
    if number <= limits["above"]:
        raise ValueError(f"above {limits['above']:g}")
    if number >= limits["below"]:
        raise ValueError(f"below {limits['below']:g}")
    return kind(number)
