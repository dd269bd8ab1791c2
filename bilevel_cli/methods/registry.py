"""The methods by name. It feeds `--method`, `compare`, `list`, the help and the tests."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ..classes import dataclass
from ..errors import InputError, suggestion

if TYPE_CHECKING:
    from ..model.problem import Problem
    from .base import Outcome, Request

GROWING = "growing"


@dataclass(frozen=True)
class Method:
    """A method's entry. Its module has a dataclass `Options`, and `solve(problem, request)`.

    `penalty` is the default for a method that takes one, and `penalties` its paper's grid. A
    method that is `general` also takes coupled followers, duals and pessimistic ties.
    """

    name: str
    summary: str
    penalty: float | str | None = None
    penalties: tuple[float | str, ...] = ()
    general: bool = False

    def load(self) -> ModuleType:
        module = "global_" if self.name == "global" else self.name.replace("-", "_")
        return import_module(f"{__package__}.{module}")

    def solve(self, problem: Problem, request: Request) -> Outcome:
        if not (self.general or problem.is_plain):
            from ..model.plain import why_not_plain
            from .base import not_applicable

            return not_applicable(f"{why_not_plain(problem, self.name)} Use auto or global.")
        outcome: Outcome = self.load().solve(problem, request)
        return outcome


_GAUSS_NEWTON_GRID = (0.01, 0.1, 1.0, 10.0, 100.0)
METHODS = {
    method.name: method
    for method in (
        Method(
            "auto", "Find a good point fast, then try to prove it globally optimal", general=True
        ),
        Method("global", "Adaptive discretisation on SCIP, with a lower bound", general=True),
        Method("kkt", "Relaxed KKT conditions on IPOPT: the fast local method"),
        Method(
            "gauss-newton",
            "Gauss-Newton steps on the value-function optimality system",
            1.0,
            _GAUSS_NEWTON_GRID,
        ),
        Method(
            "pseudo-newton",
            "Newton steps on the same system, through the pseudo-inverse",
            1.0,
            _GAUSS_NEWTON_GRID,
        ),
        Method(
            "levenberg-marquardt",
            "Damped least squares on the same system, with a fixed or growing penalty",
            1.0,
            tuple(10.0**power for power in range(-3, 7)),
        ),
        Method(
            "semismooth-newton",
            "Semismooth Newton on a square system with a second copy of the follower",
            1.0,
            tuple(2.0**power for power in range(-1, 8)),
        ),
        Method(
            "smoothing-lagrangian",
            "Smoothing augmented Lagrangian, for a nonconvex follower over a box",
        ),
        Method("barrier-smoothing", "Barrier smoothing of the follower's primal-dual map"),
        Method(
            "scipy-lm",
            "Baseline: SciPy's least squares on the Gauss-Newton system",
            1.0,
            _GAUSS_NEWTON_GRID,
        ),
    )
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        hint = suggestion(name, METHODS) or f"; the methods are {', '.join(METHODS)}"
        raise InputError(f"there is no method '{name}'{hint}", key="--method")
    return METHODS[name]
