"""The text of options, read into numbers, lists, ranges and points."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..methods.registry import GROWING

if TYPE_CHECKING:
    from ..files.sources import Source
    from ..model.problem import Problem

MAX_RANGE = 1_000_000
# A label may hold any character, an equals sign too.
_LABELLED = re.compile(r"([^=\[]+\[.*?\]\s*)=(.*)", re.DOTALL)


def assignments(texts: Iterable[str], key: str) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeated option."""
    pairs: dict[str, str] = {}
    for text in texts:
        labelled = _LABELLED.fullmatch(text)
        name, value = map(str.strip, labelled.groups() if labelled else text.partition("=")[::2])
        if not name or not value:
            raise InputError(f"write '{text}' as NAME=VALUE", key=key)
        if name in pairs:
            raise InputError(f"'{name}' is given twice; keep one", key=key)
        pairs[name] = value
    return pairs


def split(text: str, separator: str, key: str, brackets: str = "([)]") -> list[str]:
    """Cut at the separators that stand outside all brackets."""
    parts, depth, start = [], 0, 0
    for position, character in enumerate(text):
        depth += (character in brackets[:2]) - (character in brackets[2:])
        if character == separator and depth == 0:
            parts.append(text[start:position].strip())
            start = position + 1
    parts.append(text[start:].strip())
    if not all(parts):
        raise InputError(f"'{text}' has an empty item", key=key)
    return parts


def number(text: str, key: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        raise InputError(f"'{text}' is not a number", key=key) from None
    if not math.isfinite(value):
        raise InputError(f"'{text}' is not a finite number", key=key)
    return value


def read_share(text: str | None, key: str) -> float | None:
    """A number, or a percentage."""
    if text is None:
        return None
    return number(text.removesuffix("%"), key) / (100 if text.endswith("%") else 1)


def _numbers(text: str, key: str, name: str) -> list[float]:
    """The numbers of `1,2`, `[1, 2]` or, row by row, `[[1, 2], [3, 4]]`."""
    if "=" in text:
        raise InputError(f"give each variable its own {key}, as in {key} x=1 {key} y=2")
    return [number(item.strip("[]() "), f"{key} {name}") for item in split(text, ",", key, "")]


def read_point(texts: Iterable[str], key: str) -> dict[str, list[float]]:
    """Values by name or label, from the likes of `x=1`, `y=0,2` and `toll[A-B]=13`."""
    return {name: _numbers(text, key, name) for name, text in assignments(texts, key).items()}


def _held(text: str, name: str) -> float | list[float]:
    values = list(map(_whole_if_so, _numbers(text, "--fix", name)))
    return values[0] if len(values) == 1 else values


def read_held(texts: Iterable[str]) -> dict[str, Any]:
    """One value a variable; commas make a vector."""
    pairs = assignments(texts, "--fix")
    for name, text in pairs.items():
        if ":" in text:
            raise InputError("only `bilevel sweep` takes a range of values", key=f"--fix {name}")
    return {name: _held(text, name) for name, text in pairs.items()}


def read_held_axes(texts: Iterable[str]) -> dict[str, list[Any]]:
    """The values to hold each variable at in turn; brackets make a vector."""
    return {
        name: [_held(item, name) for item in _spread(text, f"--fix {name}")]
        for name, text in assignments(texts, "--fix").items()
    }


def _parameter(text: str) -> Any:
    """A number if the text is one; otherwise the text, which the reader takes as an expression."""
    try:
        return _whole_if_so(number(text, "--param"))
    except InputError:
        return text


def _whole_if_so(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def read_parameters(texts: Iterable[str]) -> dict[str, Any]:
    """One value a parameter; commas make a vector."""
    parameters = {}
    for name, text in assignments(texts, "--param").items():
        key = f"--param {name}"
        if len(split(text, ":", key)) > 1:
            raise InputError("only `bilevel sweep` takes a range of values", key=key)
        parameters[name] = f"[{text}]" if len(split(text, ",", key)) > 1 else _parameter(text)
    return parameters


def range_items(item: str, key: str) -> list[str]:
    """first:last:count written out."""
    from decimal import Decimal

    if len(parts := split(item, ":", key)) != 3:
        raise InputError(f"write the range '{item}' as first:last:count", key=key)
    first, last, count = (number(part, key) for part in parts)
    if not count.is_integer() or not 1 <= count <= MAX_RANGE:
        cause = "a range is first:last:count, with no step: its count is a whole number from 1 to"
        raise InputError(f"{cause} {MAX_RANGE:,}, not {parts[2]}", key=key)
    # In decimal arithmetic 0:1:11 gives 0.3, as it would be typed.
    low, span = Decimal(repr(first)), Decimal(repr(last)) - Decimal(repr(first))
    return [str(low + span * step / max(int(count) - 1, 1)) for step in range(int(count))]


def _spread(text: str, key: str) -> list[str]:
    """The items of a list, with each range written out."""
    return [
        each
        for item in split(text, ",", key)
        for each in (range_items(item, key) if len(split(item, ":", key)) > 1 else [item])
    ]


def read_parameter_axes(texts: Iterable[str]) -> dict[str, list[Any]]:
    """The values to sweep each parameter over; brackets make a vector."""
    return {
        name: [_parameter(item) for item in _spread(text, f"--param {name}")]
        for name, text in assignments(texts, "--param").items()
    }


def read_penalties(texts: Iterable[str]) -> list[float | str]:
    """Numbers and ranges, and the words `growing` and `paper`."""
    from ..runs.variants import PAPER

    items = [item.casefold() for text in texts for item in _spread(text, "--penalty")]
    read = [item if item in (GROWING, PAPER) else number(item, "--penalty") for item in items]
    return list(dict.fromkeys(read))


def read_penalty(text: str | None) -> float | str | None:
    if text is None:
        return None
    first, *others = read_penalties([text])
    if others or (isinstance(first, str) and first != GROWING):
        raise InputError("give one penalty here; `bilevel sweep` takes several", key="--penalty")
    return first


def one_source(argument: str) -> Source:
    from ..files.sources import find_sources

    first, *others = find_sources([argument])
    if others:
        raise InputError("this command takes one problem, but the folder holds several", argument)
    return first


def given_point(
    argument: str, param: Iterable[str], at: Iterable[str], result: str | None
) -> tuple[Source, Problem, dict[str, Any] | None, dict[str, Any] | None]:
    """A problem, the point that `--at` and `--result` give (or None), and the saved record.

    A saved record brings its parameters, unless `--param` overrides them; `--at` overrides
    single variables of its point.
    """
    from ..report.saved import saved_record

    source, parameters = one_source(argument), read_parameters(param)
    point: dict[str, Any] = read_point(at, "--at")
    if result is None:
        return source, source.load(parameters), point or None, None
    record = saved_record(result, source.name, parameters)
    problem = source.load((record.get("parameters") or {}) | parameters)
    return source, problem, _by_label(record, problem) | point, record


def _by_label(record: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """A record's point. Where a table has been sorted since, its values follow their labels."""
    from ..model.labels import entries

    point, axes = dict(record["point"]), record.get("axes")
    for variable in problem.variables:
        saved = axes.get(variable.name) if isinstance(axes, dict) else None
        if saved and variable.layout and saved != variable.layout.axes:
            try:
                point |= dict(entries(variable.name, point.pop(variable.name, []), saved))
            except (TypeError, ValueError):
                cause = f"the values of '{variable.name}' do not fit its axes"
                raise InputError(cause, key="--result") from None
    return point
