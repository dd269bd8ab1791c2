"""Values given by name or by label, read into each variable's elements."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, suggestion
from .graph import Array
from .labels import EVERY, Layout, split_key

if TYPE_CHECKING:
    from .problem import Problem, Variable

VALUE = "value"


def read_point(
    variables: Sequence[Variable], point: Mapping[str, Any], partial: bool = False
) -> dict[Variable, Array]:
    """The elements of each variable that has a value. With `partial`, the missing ones are NaN.

    A key is a name, or a name with labels: `toll[C3-C4]`, `use[k1, *]`. A value is a number, a
    list in the sets' order, nested lists, or a dict or pandas object by label. Labelled keys win
    over the name alone.
    """
    if not hasattr(point, "items"):
        raise InputError("give the values by name, as in {'price': 6}")
    by_name = {unicodedata.normalize("NFKC", each.name): each for each in variables}
    by_name |= {each.name: each for each in variables}
    keyed: dict[Variable, list[tuple[str | None, Any]]] = {}
    for key, value in point.items():
        name, inside = (key, None) if key in by_name else split_key(str(key))
        if (
            variable := by_name.get(name, by_name.get(unicodedata.normalize("NFKC", name)))
        ) is None:
            raise InputError(f"there is no variable '{name}'{suggestion(name, by_name)}")
        keyed.setdefault(variable, []).append((inside, value))
    given = {variable: _elements(variable, parts, partial) for variable, parts in keyed.items()}
    for variable in () if partial else variables:
        if variable not in given:
            raise InputError(f"'{variable.name}' has no value")
        if (missing := np.isnan(given[variable])).any():
            raise InputError(f"'{variable.label(int(missing.argmax()))}' has no value")
    return given


def dual_key(constraint: str) -> str:
    return f"dual({constraint})"


def stated_point(problem: Problem, point: Mapping[str, Any], key: str) -> tuple[Array, Array, bool]:
    """x and y, and whether x has all the duals that the leader reads, from keys `dual(NAME)`."""
    duals = [
        replace(each, name=dual_key(each.dual_of.name)) for each in problem.duals if each.dual_of
    ]
    names = {each.name for each in duals}
    stated = {name: point[name] for name in point if split_key(name)[0] in names} if duals else {}
    if not stated:
        return *problem.flattened(point, key), not duals
    x, y = problem.flattened({name: point[name] for name in point if name not in stated}, key)
    try:
        for variable, values in read_point(duals, stated).items():
            x[variable.span] = values
    except InputError as error:
        raise InputError(error.cause, problem.file, key) from None
    return x, y, True


def _elements(variable: Variable, parts: list[tuple[str | None, Any]], partial: bool) -> Array:
    if variable.size == len(parts) == 1 and parts[0][0] is None and isinstance(parts[0][1], float):
        return _finite(variable.name, np.array([parts[0][1]]))  # An MPS file has many of these.
    name, layout = variable.name, variable.layout or Layout.numbered(variable.size)
    values = np.full(variable.size, math.nan)
    fills = partial or len(parts) > 1 or variable.layout is not None
    for inside, given in sorted(parts, key=lambda part: part[0] is not None):
        value = _untidied(given, len(layout.labels))
        if inside is not None:
            chosen = layout.select(name, inside)
            values[chosen] = _listed(f"{name}[{inside}]", value, len(chosen), fills=True)
        elif isinstance(value, Mapping) or (variable.layout and hasattr(value, "items")):
            for pieces, item in _labelled(layout, value):
                labels = layout.grouped(pieces, whole=False)
                rest = (EVERY[0],) * (len(layout.labels) - len(labels))
                chosen = layout.select(name, (*labels, *rest))
                values[chosen] = _listed(name, item, len(chosen), fills=True)
        elif len(layout.labels) > 1 and _array(name, value).ndim > 1:
            values = _nested(name, layout, value)
        elif variable.size < math.prod(layout.shape) == _array(name, value).size:
            values = _nested(name, layout, _array(name, value).reshape(layout.shape))
        else:
            values[layout.order] = _listed(name, value, variable.size, fills)
    return values


def _untidied(value: Any, indices: int) -> Any:
    """The rows that `Result.table` gives, or a frame of them, as a dict by label."""
    rows = value
    if hasattr(value, "columns") and list(value.columns)[indices:] == [VALUE]:
        rows = value.to_dict("records")
    if not (isinstance(rows, list) and rows and isinstance(rows[0], Mapping)):
        return value
    if not all(isinstance(row, Mapping) and list(row)[-1:] == [VALUE] for row in rows):
        raise InputError(f"each row must have its labels, and then '{VALUE}'")
    return {tuple(row.values())[:-1]: row[VALUE] for row in rows}


def _labelled(layout: Layout, value: Any) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """The labels and values in nested dicts, dicts with tuples for keys, a Series or a frame."""
    if hasattr(value, "columns"):
        sides = (",".join(map(str, _pieces(label))) for label in value.index)
        rows_first = all(layout.position(0, label) is not None for label in sides)
        is_column = value.shape[1] == 1 and len(layout.labels) <= value.index.nlevels
        for column, series in value.items():
            for row, item in series.items():
                if not (isinstance(item, float) and math.isnan(item)):
                    down, across = _pieces(row), () if is_column else _pieces(column)
                    yield (*down, *across) if rows_first else (*across, *down), item
        return
    for key, item in value.items():
        labels = _pieces(key)
        if hasattr(item, "items"):
            yield from (((*labels, *rest), each) for rest, each in _labelled(layout, item))
        elif item is not None:
            yield labels, item


def _pieces(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _array(name: str, value: Any) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"'{name}' must be finite numbers") from None


def _finite(name: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"'{name}' must be finite numbers")
    return values


def _listed(name: str, value: Any, size: int, fills: bool) -> Array:
    values = _finite(name, _array(name, value).ravel())
    if len(values) != size and not (fills and len(values) == 1):
        cause = f"'{name}' has size {size}, but is given {len(values)}"
        raise InputError(f"{cause} value{'s' * (len(values) != 1)}")
    return values


def _nested(name: str, layout: Layout, value: Any) -> Array:
    """Whatever stands where the header's condition leaves an entry out is passed over."""
    grid = _array(name, value)
    if grid.shape != layout.shape:
        wanted, given = (" x ".join(map(str, each)) for each in (layout.shape, grid.shape))
        raise InputError(f"'{name}' is {wanted}, but is given {given} values")
    return _finite(name, layout.unnested(grid))
