"""What a study's results add up to: the best run, the papers' counts, and the profiles."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np

from ..classes import dataclass
from .execute import Finished
from .plan import Plan, Run
from .result import Result

# A checked point counts as solved when its error (F - F*)/(1 + |F*|) is at most this.
SOLVED_ERROR = 1e-3
# The papers count a value as recovered, and a follower's reply as feasible, within this.
PAPERS_ERROR = 0.2
CLOSE_DELTA = 0.01
# Two methods have found the same F when they agree to this share of 1 + |F|.
SAME_F = 1e-6
# In a sweep, the first of the rows that agree to this share is the best.
TIED_F = 1e-8
# The semismooth Newton paper's bands for the experimental order of convergence.
LINEAR_EOC, FAST_EOC = 1.1, 1.5
PROFILE_RATIOS = (1, 2, 4, 10, 100)
# A shorter time is taken as this, so that a ratio of times is defined.
SHORTEST_SECONDS = 1e-6


def minimised(result: Result) -> float:
    value = result.upper_objective
    if value is None or not math.isfinite(value):
        return math.inf
    return -value if result.upper_sense == "maximize" else value


def rank(result: Result) -> tuple[int, float]:
    """Lower is better: checked points by F, proofs of infeasibility, and the rest by residual."""
    if result.solved:
        return 0, minimised(result)
    residual = math.inf if result.residual is None else result.residual
    place = {"infeasible": 1, "unsolved": 2 if result.stop == "converged" else 3, "error": 4}
    return place[result.status], residual if math.isfinite(residual) else math.inf


def is_better(result: Result, other: Result) -> bool:
    """Whether a result outranks another by more than rounding in F."""
    if result.solved and other.solved:
        return minimised(result) < minimised(other) - TIED_F * (1 + abs(minimised(other)))
    return rank(result) < rank(other)


def best_of(results: Sequence[Result]) -> Result:
    """The best of one problem's results. A rounding error in F does not outrank a certificate."""
    best = min(results, key=rank)
    for each in results:
        if each.status == "optimal":
            F = minimised(each)
            if F - minimised(best) <= SAME_F * (1 + abs(F)):
                return each
    return best


def known_error(result: Result, measure: str = "error") -> float | None:
    value = (result.known or {}).get(measure)
    return value if value is not None and math.isfinite(value) else None


@dataclass
class Entry:
    """One column's runs on one problem: the best of them, and the papers' measures.

    The papers take the least error over the penalties, checked or not, and so do `signed`,
    `absolute` and `delta`. Times add up over the runs.
    """

    best: Result
    signed: float = math.inf
    absolute: float = math.inf
    delta: float = math.inf
    seconds: float = 0.0
    method_seconds: float = 0.0

    def add(self, result: Result) -> None:
        self.best = min(self.best, result, key=rank)
        self.seconds += result.seconds
        self.method_seconds += result.method_seconds
        if (error := known_error(result)) is not None:
            self.signed, self.absolute = min(self.signed, error), min(self.absolute, abs(error))
        if (delta := known_error(result, "delta")) is not None:
            self.delta = min(self.delta, delta)


@dataclass
class Column:
    """The counts of one method or penalty. The arrays have a number for each problem."""

    counts: Counter[str] = field(default_factory=Counter)
    ratios: array[float] = field(default_factory=lambda: array("d"))
    errors: array[float] = field(default_factory=lambda: array("d"))
    checked_errors: array[float] = field(default_factory=lambda: array("d"))
    deltas: array[float] = field(default_factory=lambda: array("d"))
    iterations: int = 0
    converged_seconds: float = 0.0
    seconds: float = 0.0
    # With one problem, its best checked run.
    best: Result | None = None


class Tally:
    """Takes finished runs in the plan's order. Its columns are methods, or else penalties."""

    def __init__(self, plan: Plan, by_method: bool) -> None:
        self.plan, self.by_method = plan, by_method
        self.columns: dict[str, Column] = {}
        self.entries: dict[str, Entry] = {}
        self._group: int | None = None

    def label(self, run: Run) -> str:
        if self.by_method or (penalty := run.penalty) is None:
            return run.method
        return penalty if isinstance(penalty, str) else f"{penalty:.12g}"

    def add(self, finished: Finished) -> None:
        if (group := finished.run.index // self.plan.group_size) != self._group:
            self.close()
            self._group, self.entries = group, {}
        result = finished.result
        self.entries.setdefault(self.label(finished.run), Entry(result)).add(result)

    def close(self) -> None:
        """Count the problem in hand. Its `entries` stay until the next one begins."""
        if self._group is None:
            return
        self._group = None
        results = [entry.best for entry in self.entries.values()]
        known = next((result.known for result in results if result.known), None) or {}
        lowest = min((minimised(each) for each in results if each.solved), default=math.inf)
        times = {
            label: max(entry.method_seconds, SHORTEST_SECONDS)
            for label, entry in self.entries.items()
            if _is_solved(entry.best, known, lowest)
        }
        for label, entry in self.entries.items():
            column = self.columns.setdefault(label, Column())
            if len(self.plan.sources) == 1 and entry.best.solved:
                column.best = min(column.best or entry.best, entry.best, key=rank)
            column.ratios.append(times[label] / min(times.values()) if label in times else math.inf)
            _count(column, entry, known, label in times, self.plan.variants[0].feasibility_tol)

    def summary(self) -> list[dict[str, Any]]:
        """A row for each column; docs/studies.md defines the fields."""
        key = "method" if self.by_method or self.plan.run(0).penalty is None else "penalty"
        return [{key: label} | _measures(column) for label, column in self.columns.items()]


def _is_solved(result: Result, known: dict[str, Any], lowest: float) -> bool:
    """Against the known answer; or, without one, against the best checked point of any column."""
    if result.status == "infeasible":
        return lowest == math.inf and known.get("upper_objective") is None
    if (error := known_error(result)) is None:
        error = (minimised(result) - lowest) / (1 + abs(lowest))
    return result.solved and error <= SOLVED_ERROR


def _count(
    column: Column, entry: Entry, known: dict[str, Any], solved: bool, tolerance: float
) -> None:
    best, has_value = entry.best, known.get("upper_objective") is not None
    has_answer = has_value or known.get("status") == "infeasible"
    facts = {
        "problems": True,
        "with_known": has_answer,
        "solved": solved and has_answer,
        "signed_error_within_20": entry.signed <= PAPERS_ERROR,
        "absolute_error_within_20": entry.absolute <= PAPERS_ERROR,
        "delta_within_1": entry.delta <= CLOSE_DELTA,
    }
    for name, holds in (facts | _facts(best, tolerance)).items():
        column.counts[name] += bool(holds)
    if has_value:
        error = known_error(best) if best.solved else None
        column.errors.append(entry.signed)
        column.checked_errors.append(math.inf if error is None else error)
        column.deltas.append(entry.delta)
    if best.stop == "converged":
        column.iterations += best.iterations or 0
        column.converged_seconds += best.method_seconds
    column.seconds += entry.seconds


def _facts(result: Result, tolerance: float) -> dict[str, bool]:
    """What holds of one run. A measure that its method lacks is left out."""
    check, eoc = result.check, result.eoc
    violations = (check.upper_violation, check.lower_violation)
    holds = result.solved or all(each is not None and each <= tolerance for each in violations)
    allowed = PAPERS_ERROR * (1 + abs(result.lower_objective or 0.0))
    close = check.follower_gap is not None and check.follower_gap <= allowed
    facts = {
        "checked": result.solved,
        "certified": result.status in ("optimal", "infeasible"),
        "constraints_hold": holds,
        "follower_within_20": result.solved or (holds and close),
        "failures": result.stop != "converged",
        "not_applicable": result.stop == "not-applicable",
        "errors": result.status == "error",
    }
    if result.last_step is not None:
        facts["full_last_steps"] = result.last_step == 1
    if eoc is not None and math.isfinite(eoc):
        facts["eoc_linear"] = eoc < LINEAR_EOC
        facts["eoc_superlinear"] = LINEAR_EOC <= eoc < FAST_EOC
        facts["eoc_fast"] = eoc >= FAST_EOC
    pairs = ("y_equals_z", "v_equals_w")
    return facts | {name: result.details[name] for name in pairs if name in result.details}


_COUNTS = (
    *("problems", "checked", "certified", "with_known", "solved"),
    *("signed_error_within_20", "absolute_error_within_20", "delta_within_1"),
    *("constraints_hold", "follower_within_20", "failures", "not_applicable", "errors"),
    *("full_last_steps", "eoc_linear", "eoc_superlinear", "eoc_fast", "y_equals_z", "v_equals_w"),
)


def _measures(column: Column) -> dict[str, Any]:
    def median(values: array[float]) -> float | None:
        return middle if values and math.isfinite(middle := float(np.median(values))) else None

    def share(ratio: float) -> float:
        return sum(each <= ratio and each < math.inf for each in column.ratios) / len(column.ratios)

    converged = column.counts["problems"] - column.counts["failures"]
    return {
        **{name: column.counts.get(name) for name in _COUNTS},
        "median_signed_error": median(column.errors),
        "median_delta": median(column.deltas),
        "mean_iterations": column.iterations / converged if converged else None,
        "mean_method_seconds": column.converged_seconds / converged if converged else None,
        "total_seconds": column.seconds,
        **{f"profile_{ratio}": share(ratio) for ratio in PROFILE_RATIOS},
        "profile_any": share(math.inf),
        "best_objective": column.best.upper_objective if column.best else None,
    }
