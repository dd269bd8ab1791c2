"""A batch's runs: problems × parameter values × settings × starts, numbered and made on demand."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any

from ..classes import dataclass
from ..errors import InputError
from ..files.sources import Source
from ..methods.registry import METHODS
from .result import Result
from .settings import Settings

ID_LENGTH = 16
MAX_RUNS = 10_000_000


@dataclass(frozen=True)
class Warm:
    """Where the previous run along a path ended."""

    point: Mapping[str, Any]
    multipliers: Mapping[str, Any]


@dataclass(frozen=True)
class Run:
    """One run. `id` is a hash of all that decides its result; `problem` counts the sources.

    `start` numbers the starts of a sweep. With `at`, the point is checked and no method runs.
    """

    index: int
    id: str
    problem: int
    parameters: dict[str, Any]
    settings: Settings
    start: int | None = None
    at: Mapping[str, Any] | None = None
    warm: Warm | None = None

    @property
    def method(self) -> str:
        return self.settings.method if self.at is None else "verify"

    @property
    def penalty(self) -> float | str | None:
        """The penalty that was asked for, or the method's default."""
        given = self.settings.penalty
        return METHODS[self.settings.method].penalty if given is None else given

    def stamped(self, result: Result) -> Result:
        result.run_id, result.start, result.seed = self.id, self.start, self.settings.seed
        if result.penalty is None and isinstance(self.penalty, float):
            result.penalty = self.penalty
        return result

    def failed(self, source: Source, message: str, stop: str | None = None) -> Result:
        """The record of a run that gave no result: an error, unless it was stopped."""
        result = Result(source.stem, self.method, "unsolved" if stop else "error", message)
        result.stop, result.parameters = stop, dict(self.parameters)
        result.fixed = dict(self.settings.fix)
        return self.stamped(result)


@dataclass(frozen=True)
class Plan:
    """Runs that share a problem and its parameter values are consecutive, and form a group.

    With `warm`, each run starts from the same run of the group before it, along the last
    parameter that has several values.
    """

    sources: Sequence[Source]
    variants: Sequence[Settings]
    axes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    starts: int | None = None
    warm: bool = False
    at: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.size > MAX_RUNS:
            raise InputError(f"this asks for {self.size:,} runs; a batch has at most {MAX_RUNS:,}")

    @cached_property
    def swept(self) -> list[str]:
        return [name for name, values in self.axes.items() if len(values) > 1]

    @cached_property
    def held(self) -> list[str]:
        """What `--fix` holds at several values in turn."""
        first = self.variants[0].fix
        return [key for key in first if any(each.fix[key] != first[key] for each in self.variants)]

    @cached_property
    def compares(self) -> bool:
        return any(each.method != self.variants[0].method for each in self.variants)

    @cached_property
    def sweeps_penalty(self) -> bool:
        return any(each.penalty != self.variants[0].penalty for each in self.variants)

    @cached_property
    def combinations(self) -> int:
        return math.prod(len(values) for values in self.axes.values())

    @cached_property
    def group_size(self) -> int:
        return len(self.variants) * (self.starts or 1)

    @cached_property
    def path_length(self) -> int:
        return len(self.axes[self.swept[-1]]) if self.warm and self.swept else 1

    @property
    def size(self) -> int:
        return len(self.sources) * self.combinations * self.group_size

    def parameters(self, combination: int) -> dict[str, Any]:
        chosen = {}
        for name, values in reversed(list(self.axes.items())):
            combination, position = divmod(combination, len(values))
            chosen[name] = values[position]
        return dict(reversed(chosen.items()))

    def keys(self, run: Run) -> dict[str, Any]:
        """What sets a run apart from the other runs of its problem."""
        keys = {name: run.parameters[name] for name in self.swept}
        keys |= {name: run.settings.fix[name] for name in self.held}
        others: dict[str, Any] = {"method": run.method} if self.compares else {}
        if self.sweeps_penalty or not (keys or others or self.starts or run.penalty is None):
            others["penalty"] = run.penalty
        if run.start is not None:
            others["start"] = run.start
        return keys | {name + "_" * (name in keys): value for name, value in others.items()}

    def successor(self, index: int) -> int | None:
        """The run that starts where this one ends."""
        last = (index // self.group_size + 1) % self.path_length == 0
        return None if last else index + self.group_size

    def run(self, index: int, warm: Warm | None = None) -> Run:
        group, within = divmod(index, self.group_size)
        problem, combination = divmod(group, self.combinations)
        variant, start = divmod(within, self.starts or 1)
        parameters, settings = self.parameters(combination), self.variants[variant]
        numbered = start if self.starts else None
        earlier = self.parameters(combination - 1) if group % self.path_length else None
        identity = [self.sources[problem].digest, parameters, earlier, settings.identity, numbered]
        text = json.dumps([*identity, self.at], sort_keys=True)
        name = hashlib.sha256(text.encode()).hexdigest()[:ID_LENGTH]
        return Run(index, name, problem, parameters, settings, numbered, self.at, warm)
