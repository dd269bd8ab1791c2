"""The one loop of the Newton-type methods. It owns limits, non-finite values and the record."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any, ClassVar

from ...model.graph import Array
from ...model.problem import Problem
from ...numerics.phases import DERIVATIVES, iterated, phase
from ..base import Iteration, Outcome, Request, Stop, not_applicable
from .iterate import NOT_FINITE, Halt, Iterate
from .systems import System

# The most steps that are spent on refining a root.
REFINEMENT_STEPS = 25


class NewtonMethod:
    """One run. A method supplies its system, its first multipliers, a step and its stall rules.

    `norms` holds the residual's norm at the start and after each iteration.
    """

    title: ClassVar[str]

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request, self.options = problem, request, request.options
        with phase(DERIVATIVES):
            self.system = self.build_system()
        self.iterate = Iterate(self.system, self._start(), self.first_penalty())
        self.norms: list[float] = []
        self.last_step: float | None = None
        self.refining = False
        self.details: dict[str, Any] = {}
        self.note = ""

    def build_system(self) -> System:
        raise NotImplementedError

    def first_multipliers(self, constraints: Array) -> Array:
        """The multipliers to start from, given their constraints' values."""
        raise NotImplementedError

    def step(self, index: int) -> float:
        """Move the iterate, and return the step size. Raises Halt where there is no step."""
        raise NotImplementedError

    def stall(self, index: int) -> str | None:
        """Why to give up after `index` iterations, if there is a reason."""
        return None

    def conclude(self, outcome: Outcome) -> None:
        """Add the method's own measures to the outcome."""

    def first_penalty(self) -> float:
        return float(self.request.penalty or 1.0)

    @classmethod
    def solve(cls, problem: Problem, request: Request) -> Outcome:
        if problem.has_integers:
            return not_applicable(
                f"{cls.title} needs continuous variables; for integers use auto or global."
            )
        try:
            method = cls(problem, request)
        except KeyboardInterrupt:
            return Outcome(request.x, request.y, "interrupted", "Interrupted.", seconds=0.0)
        with phase("Newton's method"):
            return method.run()

    def run(self) -> Outcome:
        started = time.perf_counter()
        stop: Stop
        self.request.leave(self._so_far)
        try:
            self.record(None)
            self.converge()
            stop, message = "converged", "Found a root of the optimality system."
        except Halt as halt:
            stop, message = halt.stop, halt.message
        except KeyboardInterrupt:
            stop, message = "interrupted", "Interrupted."
        outcome = self._outcome(stop, message, time.perf_counter() - started)
        try:
            self.conclude(outcome)
        except KeyboardInterrupt:
            outcome.stop = "interrupted"
        return outcome

    def converge(self) -> None:
        """Iterate until the residual is within the tolerance, or raise Halt."""
        iterate, tolerance = self.iterate, self.options.tolerance
        index = 0
        while not iterate.norm <= tolerance:
            if index and (reason := self.stall(index)):
                raise Halt("stalled", reason)
            self.check_limits(index)
            self.record(self.step(index))
            index += 1
        self._refine(tolerance * getattr(self.options, "refinement", 1.0))

    def check_limits(self, index: int) -> None:
        if not self.iterate.norm < math.inf:
            raise Halt("not-finite", NOT_FINITE)
        if index >= self.options.max_iterations:
            raise Halt("iteration-limit", f"No root within {index} iterations.")
        if self.request.clock.expired:
            raise Halt("time-limit", "The time ran out.")

    def _refine(self, target: float) -> None:
        """Take further steps, without smoothing, for as long as they lower the residual.

        A residual of 1e-5 can leave a constraint violated by as much, which the check refuses.
        """
        iterate, first = self.iterate, len(self.norms)
        self.refining = True
        while iterate.norm > target and len(self.norms) < first + REFINEMENT_STEPS:
            index, before = len(self.norms) - 1, iterate.point.copy()
            try:
                self.check_limits(index)
                step = self.step(index)
            except Halt:
                step = None
            if step is None or not iterate.norm < self.norms[-1]:
                iterate.point[:] = before
                break
            self.note = "refining"
            self.record(step)
            self.details["refinement_steps"] = len(self.norms) - first

    def record(self, step: float | None) -> None:
        self.norms.append(self.iterate.norm)
        self.last_step = step
        if step is not None:
            iterated()
        if self.request.observe is not None:
            values = self.problem.values(*self._variables())
            self.request.observe(
                Iteration(
                    len(self.norms) - 1,
                    self.iterate.norm,
                    step,
                    self.problem.upper.sense * values.F,
                    self.problem.lower.sense * values.f,
                    self.iterate.penalty,
                    note=self.note,
                )
            )
        self.note = ""

    def reset_multipliers(self, point: Array) -> None:
        """Give `point` the method's first multipliers. Those of equalities start at zero."""
        multipliers = self.first_multipliers(self.system.constraints(point))
        multipliers[~self.system.signed] = 0.0
        point[self.system.variables :] = multipliers

    def _start(self) -> Array:
        system, request = self.system, self.request
        point = system.unknowns(request.x, request.y)
        self.reset_multipliers(point)
        for name, values in system.fitting(request.multipliers).items():
            point[system.spans[name]] = values
        return point

    def _variables(self) -> tuple[Array, Array]:
        point, spans = self.iterate.point, self.system.spans
        return point[spans["x"]].copy(), point[spans["y"]].copy()

    def _so_far(self) -> Outcome:
        done = max(len(self.norms) - 1, 0)
        return Outcome(*self._variables(), "time-limit", "The time ran out.", done)

    def _outcome(self, stop: Stop, message: str, seconds: float) -> Outcome:
        self.iterate.evaluate()
        return Outcome(
            *self._variables(),
            stop,
            message,
            iterations=max(len(self.norms) - 1, 0),
            residual=self.iterate.norm,
            eoc=order_of_convergence(self.norms),
            last_step=self.last_step,
            penalty=self.iterate.penalty,
            seconds=seconds,
            multipliers=self.system.multipliers(self.iterate.point),
            details=self.details,
        )


def order_of_convergence(norms: Sequence[float]) -> float | None:
    """The papers' EOC: the larger of the last two ratios log ‖rₖ₊₁‖ / log ‖rₖ‖.

    It needs two iterations. A ratio with no finite value, as after an exact root, is left out.
    """
    if len(norms) < 3:
        return None
    ratios = [
        math.log(after) / math.log(before)
        for before, after in (norms[-3:-1], norms[-2:])
        if 0 < after < math.inf and 0 < before < math.inf and before != 1
    ]
    return max(ratios, default=None)
