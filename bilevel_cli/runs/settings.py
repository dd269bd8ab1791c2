"""What a run is asked to do. It imports no solver, so a command can check it at once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import field
from typing import Any

from ..classes import dataclass
from ..errors import InputError
from ..follower.engine import FEASIBILITY_TOL
from ..methods.options import read_options
from ..methods.registry import GROWING, Method, find_method


@dataclass(frozen=True)
class Settings:
    """Everything about a run but the problem."""

    method: str = "auto"
    penalty: float | str | None = None
    start: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    polish: bool = False
    time_limit: float | None = None
    feasibility_tol: float = FEASIBILITY_TOL
    seed: int = 0
    multipliers: Mapping[str, Any] | None = None
    gap: float | None = None
    fix: Mapping[str, Any] = field(default_factory=dict)

    @property
    def identity(self) -> dict[str, Any]:
        """What a run's id is made from. Later settings count only where they are given, so that
        the runs saved by an earlier version keep their ids."""
        unset = {"gap": self.gap is None, "fix": not self.fix}
        return {name: value for name, value in vars(self).items() if not unset.get(name)}

    def validate(self) -> tuple[Method, Any]:
        """The method and its options; an InputError if the settings do not fit it."""
        method = find_method(self.method)
        if self.penalty is not None:
            if method.penalty is None:
                raise InputError(f"{method.name} takes no penalty", key="--penalty")
            if self.penalty == GROWING and method.name != "levenberg-marquardt":
                raise InputError("only levenberg-marquardt has a growing penalty", key="--penalty")
            if self.penalty != GROWING:
                _require_positive(self.penalty, "--penalty")
        if self.gap is not None and (isinstance(self.gap, str) or not 0 <= self.gap < math.inf):
            cause = f"this must be a share of 1 + |F|, such as 0.01, not {self.gap!r}"
            raise InputError(cause, key="--gap")
        self.validate_check()
        return method, read_options(method.load().Options, self.options, method.name)

    def validate_check(self) -> None:
        """The settings that the check reads too."""
        if self.time_limit is not None:
            _require_positive(self.time_limit, "--time-limit")
        _require_positive(self.feasibility_tol, "--feasibility-tol")
        if self.seed < 0:
            raise InputError("the seed cannot be negative", key="--seed")


def _require_positive(value: Any, key: str) -> None:
    if isinstance(value, str) or not 0 < value < math.inf:
        raise InputError(f"this must be a positive number, not {value!r}", key=key)
