"""The columns of a table with a row for each run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from ..methods.base import OPTIMALITY_GAP
from ..model.problem import Point
from ..runs.measures import known_error
from ..runs.result import Result
from . import words
from .screen import Cell, Screen, marked

Columns = Mapping[str, Sequence[Cell]]
CAUTIONS = {
    "unbounded": "F appears to improve without limit, so this is only where the search stopped",
    "pole": "the value of F leans on a pole",
    "tolerance": "the value of F leans on the feasibility tolerance",
}
_WORST_CASE = "Worst case: F if ties break against the leader, where that differs"


def caution(result: Result) -> str | None:
    return "unbounded" if result.details.get("unbounded") else result.check.caution


def worst_case(result: Result) -> float | None:
    """The worst case, if it differs from F."""
    worst, F = result.worst_case, result.upper_objective
    if worst is None or F is None or abs(worst - F) <= OPTIMALITY_GAP * (1 + abs(F)):
        return None
    return worst


def verdict(result: Result) -> Cell:
    """The check's verdict; or, where there was no point to check, why."""
    if result.point is not None:
        return marked(result.check.verdict)
    return "n/a" if result.stop == "not-applicable" else words.NOTHING


def without_values(result: Result) -> Result:
    """What a row needs of a result, so that a long batch holds no points."""
    check = replace(result.check, better_reply=None)
    point: Point | None = None if result.point is None else {}
    return replace(
        result, point=point, check=check, axes={}, duals=None, followers=None, multipliers={}
    )


_MEASURES: dict[str, Callable[[Result], Cell]] = {
    "Status": lambda result: marked(result.status),
    "Caution": lambda result: marked(word) if (word := caution(result)) else words.NOTHING,
    "F": lambda result: words.number(result.upper_objective),
    "Gap": lambda result: words.share(result.gap),
    "Bound": lambda result: words.number(result.bound),
    "Worst case": lambda result: words.number(worst_case(result)),
    "f": lambda result: words.number(result.lower_objective),
    "Check": verdict,
    "Stop": lambda result: result.stop or words.NOTHING,
    "Residual": lambda result: words.number(result.residual, 2),
    "Iter": lambda result: words.value(None if result.residual is None else result.iterations),
    "EOC": lambda result: words.number(result.eoc, 3),
    "Step": lambda result: words.number(result.last_step, 2),
    "Penalty": lambda result: words.number(result.penalty),
    "f gap": lambda result: words.small(result.check.follower_gap),
    "F error": lambda result: words.number(known_error(result), 2),
    "Time": lambda result: words.seconds(result.seconds),
}
_WORDS = ("Problem", "Method", "Status", "Caution", "Check", "Stop")


def measured(results: Sequence[Result], names: Iterable[str]) -> dict[str, list[Cell]]:
    """The columns of these names that say something."""
    columns = {name: [_MEASURES[name](each) for each in results] for name in names}
    return {
        name: cells
        for name, cells in columns.items()
        if name == "F" or any(each not in (words.NOTHING, "converged") for each in cells)
    }


def fit(screen: Screen, *groups: Columns) -> bool:
    headings, cells = zip(*(column for group in groups for column in group.items()), strict=True)
    return screen.fitting(headings, list(zip(*cells, strict=True)), gap=1) == len(headings)


def show_columns(screen: Screen, keys: Columns, *others: Columns) -> None:
    """`keys` begin each row, and begin it again if the row is too long for the screen."""
    columns = [column for group in (keys, *others) for column in group.items()]
    headings, cells = zip(*columns, strict=True)
    left = [position for position, name in enumerate(headings) if name in _WORDS]
    screen.grid(headings, list(zip(*cells, strict=True)), len(keys), left)


def show_notes(screen: Screen, results: Sequence[Result]) -> None:
    """What the cautions and worst cases among these results mean."""
    found = set(map(caution, results))
    notes = [f"{word}: {meaning}" for word, meaning in CAUTIONS.items() if word in found]
    notes += [_WORST_CASE] * any(worst_case(each) is not None for each in results)
    for note in notes:
        screen.line(f"{note}.", "dim")
