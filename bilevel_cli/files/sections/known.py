"""The `[known]` section."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ...errors import InputError, suggestion
from ...model import algebra
from ...model.points import read_point
from ...model.problem import Known, Point, Problem
from .. import keys
from ..expressions.functions import numbers
from .values import ValueReader, names_file

KNOWN_STATUSES = ("optimal", "best-known", "infeasible")


def read_known(values: ValueReader, value: Any, problem: Problem) -> Known:
    spec = keys.table(value, "known", keys.KNOWN_KEYS)
    status = None
    if "status" in spec:
        status = keys.text(spec["status"], "known.status").casefold().replace("_", " ")
        if (status := "-".join(status.split())) not in KNOWN_STATUSES:
            cause = f"the status is one of {', '.join(KNOWN_STATUSES)}"
            raise InputError(cause + suggestion(status, KNOWN_STATUSES), key="known.status")

    def objective(name: str) -> float | None:
        if name not in spec:
            return None
        if len(found := values.numbers(spec[name], f"known.{name}", "this")) != 1:
            raise InputError("this must be one number", key=f"known.{name}")
        return float(found[0])

    point = _point(values, spec["point"], problem) if "point" in spec else None
    return Known(status, objective("upper_objective"), objective("lower_objective"), point)


def _point(values: ValueReader, table: Any, problem: Problem) -> Point:
    """An entry that is not given is None."""
    labelled = {each.name for each in problem.variables if each.layout}
    given = {
        name: _value(values, item, f"known.point.{name}", name in labelled)
        for name, item in keys.table(table, "known.point").items()
    }
    with keys.at("known.point"):
        found = read_point(problem.variables, given, partial=True)
    return {each.name: _blanked(each.plain(elements + 0.0)) for each, elements in found.items()}


def _value(values: ValueReader, item: Any, key: str, is_labelled: bool) -> Any:
    """Numbers in place of expressions and data files, with the nesting that the labels need."""
    if isinstance(item, Mapping) and not names_file(item):
        return {name: _value(values, each, f"{key}.{name}", True) for name, each in item.items()}
    if is_labelled and isinstance(item, list):
        return [_value(values, each, key, True) for each in item]
    if is_labelled and (item is None or isinstance(item, int | float)):
        return item
    with keys.at(key):
        node = values.node(item, key)
        found = numbers(node, "a known value")
    if is_labelled and min(node.shape) > 1:
        return algebra.dense(node).matrix
    return found[0] if len(found) == 1 else found


def _blanked(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_blanked, value))
    return None if value is None or math.isnan(value) else value
