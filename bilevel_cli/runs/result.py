"""The record of one run."""

from __future__ import annotations

import math
from dataclasses import field, fields, is_dataclass
from typing import Any, Literal

from ..classes import dataclass
from ..errors import InputError
from ..follower.verdict import Check
from ..model.problem import Point
from .table import Table, find_table

SCHEMA = 1
Status = Literal["optimal", "feasible", "unsolved", "infeasible", "error"]


@dataclass
class Result:
    """Objectives and the bound are in the file's own sense. docs/results.md has each field."""

    problem: str
    method: str
    status: Status
    message: str = ""
    point: Point | None = None
    upper_objective: float | None = None
    lower_objective: float | None = None
    bound: float | None = None
    check: Check = field(default_factory=Check)
    stop: str | None = None
    iterations: int | None = None
    residual: float | None = None
    eoc: float | None = None
    last_step: float | None = None
    penalty: float | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    seconds: float = 0.0
    method_seconds: float = 0.0
    gap: float | None = None
    upper_sense: str | None = None
    known: dict[str, Any] | None = None
    multipliers: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    start: int | None = None
    warm_start: bool = False
    run_id: str | None = None
    axes: dict[str, list[list[Any]]] = field(default_factory=dict)
    duals: dict[str, Any] | None = None
    followers: list[dict[str, Any]] | None = None
    worst_case: float | None = None
    fixed: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # The point's variables, definitions and named constraints. They are no part of the record.
        self.tables: dict[str, Table] = {}

    def table(self, name: str) -> list[dict[str, Any]]:
        """The rows of a variable, definition or named constraint, as `pandas.DataFrame` takes them.

        Each has a key for each index, and then `value`, or `slack` and `dual`.
        """
        if self.point is None:
            raise InputError(f"this result has no point: its status is {self.status}")
        saved = (Table.of(k, v, self.axes.get(k, ())) for k, v in self.point.items())
        return find_table(self.tables or {each.name: each for each in saved}, name).rows()

    @property
    def solved(self) -> bool:
        """Whether the point passed the check."""
        return self.status in ("optimal", "feasible")

    def to_dict(self) -> dict[str, Any]:
        """The record as strict JSON values: a number that is not finite is None."""
        return {"schema": SCHEMA, **strict(self)}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> Result:
        """The result that a saved record describes. A TypeError if it is not a record."""
        check = Check(**_own_fields(Check, record.get("check") or {}))
        values: dict[str, Any] = _own_fields(cls, record) | {"check": check}
        return cls(**values)


def _own_fields(kind: type, record: dict[str, Any]) -> dict[str, Any]:
    names = (each.name for each in fields(kind))
    return {name: record[name] for name in names if record.get(name) is not None}


def strict(value: Any) -> Any:
    """Plain JSON values for nested dataclasses, containers, arrays and numbers."""
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if is_dataclass(value):
        return {each.name: strict(getattr(value, each.name)) for each in fields(value)}
    return strict(value.tolist()) if hasattr(value, "tolist") else value
