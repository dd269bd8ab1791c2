"""The tables of `sweep` and `compare`."""

from __future__ import annotations

from collections.abc import Callable

from ..methods.registry import GROWING
from ..runs.execute import Finished
from ..runs.measures import Tally, best_of, known_error, rank
from ..runs.plan import Plan, Run
from ..runs.result import Result
from . import words
from .screen import Cell, Screen, marked
from .summary import show_summary

# A long sweep is printed this many rows at a time, so that it need not be held in memory.
PAGE_ROWS = 200
_THRESHOLDS = {"lambda_bar": "λ̄", "lambda_star": "λ*", "lambda_ill": "λ_ill"}


def _verdict(result: Result) -> Cell:
    """The check's verdict; or, where there was no point to check, why."""
    if result.point is not None:
        return marked(result.check.verdict)
    return "n/a" if result.stop == "not-applicable" else marked(result.status)


_MEASURES: dict[str, Callable[[Result], Cell]] = {
    "F": lambda result: words.number(result.upper_objective),
    "f": lambda result: words.number(result.lower_objective),
    "Check": _verdict,
    "Residual": lambda result: words.small(result.residual),
    "Iter": lambda result: words.value(result.iterations),
    "EOC": lambda result: words.number(result.eoc, 3),
    "Step": lambda result: words.small(result.last_step),
    "Time": lambda result: words.seconds(result.seconds),
}


def run_keys(plan: Plan, run: Run) -> dict[str, str]:
    """What sets a run apart from the other runs of its problem's sweep."""
    keys = {name: words.value(run.parameters[name]) for name in plan.swept}
    keys |= {name: words.value(run.settings.fix[name]) for name in plan.held}
    if run.penalty is not None and (plan.sweeps_penalty or not (keys or plan.starts)):
        keys["penalty" + "_" * ("penalty" in keys)] = words.value(run.penalty)
    if run.start is not None:
        keys["start" + "_" * ("start" in keys)] = str(run.start)
    return keys or {"run": "1"}


class SweepView:
    """A table for each problem with its best checked row; for a set, a summary as well."""

    def __init__(self, plan: Plan, screen: Screen) -> None:
        self.plan, self.screen = plan, screen
        self.tally = Tally(plan, by_method=False) if len(plan.sources) > 1 else None
        self.best: Finished | None = None
        self.page: list[Finished] = []

    def add(self, finished: Finished) -> None:
        if self.best is not None and self.best.run.problem != finished.run.problem:
            self._end_problem()
        if self.best is None:
            self.screen.heading(f"{finished.result.problem}, by {finished.run.method}")
        self.best = min(self.best or finished, finished, key=lambda each: rank(each.result))
        if len(self.page) == PAGE_ROWS:
            self._print_page(best=None)
        self.page.append(finished)
        if self.tally:
            self.tally.add(finished)

    def close(self) -> None:
        self._end_problem()
        if self.tally:
            self.tally.close()
            show_summary(self.screen, self.tally.summary())

    def _print_page(self, best: Finished | None) -> None:
        keys = [run_keys(self.plan, each.run) for each in self.page]
        rows = [
            [
                "*" if each is best else "",
                *key.values(),
                *(measure(each.result) for measure in _MEASURES.values()),
            ]
            for each, key in zip(self.page, keys, strict=True)
        ]
        headers = ["", *keys[0], *_MEASURES]
        self.screen.line()
        self.screen.grid(headers, rows, keys=1 + len(keys[0]), left=[len(keys[0]) + 3])
        for each, key in zip(self.page, keys, strict=True):
            if each.run.penalty == GROWING and each.result.point:
                self.screen.line(
                    f"Thresholds at {words.assignments(key)}: {thresholds(each.result)}"
                )
        self.page = []

    def _end_problem(self) -> None:
        if (best := self.best) is None:
            return
        self.best, result = None, best.result
        self._print_page(best if result.solved else None)
        if result.solved:
            where = words.assignments(run_keys(self.plan, best.run))
            value = words.number(result.upper_objective, 8)
            self.screen.heading(f"\n* Best checked: {where}, {result.status} with F = {value}")
            self.screen.line(f"  at {words.assignments(result.point or {})}")
        else:
            reason = "" if result.point else f" {result.message}"
            self.screen.line(f"\nNo run passed the check, so there is no best row.{reason}")
        if self.tally:
            self.screen.line()


def thresholds(result: Result) -> str:
    """The Levenberg-Marquardt paper's thresholds of a growing penalty."""
    values = ((name, sign, result.details.get(name)) for name, sign in _THRESHOLDS.items())
    return ", ".join(
        f"{sign} ({name}) " + ("not reached" if value is None else f"= {words.number(value, 4)}")
        for name, sign, value in values
    )


class CompareView:
    """For one problem the methods side by side; for a set, each one's F and a summary."""

    def __init__(self, plan: Plan, screen: Screen) -> None:
        self.plan, self.screen, self.tally = plan, screen, Tally(plan, by_method=True)
        self.methods = list(dict.fromkeys(each.method for each in plan.variants))
        self.rows: dict[int, list[Cell]] = {}

    def add(self, finished: Finished) -> None:
        self.tally.add(finished)
        method, blank = finished.run.method, [words.NOTHING] * len(self.methods)
        row = self.rows.setdefault(finished.run.problem, [finished.result.problem, *blank])
        row[1 + self.methods.index(method)] = _outcome(self.tally.entries[method].best)

    def close(self) -> None:
        self.tally.close()
        if len(self.plan.sources) > 1:
            self.screen.grid(["Problem", *self.methods], list(self.rows.values()))
            self.screen.line(
                "\nF, with * if proved optimal, and in brackets if unchecked.\n", "dim"
            )
            show_summary(self.screen, self.tally.summary())
        elif self.tally.entries:
            self._side_by_side([entry.best for entry in self.tally.entries.values()])

    def _side_by_side(self, results: list[Result]) -> None:
        lines: dict[str, Callable[[Result], Cell]] = {
            "Status": lambda result: marked(result.status),
            **{name: _MEASURES[name] for name in ("F", "f", "Check", "Time")},
            "Stop": lambda result: result.stop or words.NOTHING,
            **_MEASURES,
            "Penalty": lambda result: words.number(result.penalty),
            "f gap": lambda result: words.small(result.check.follower_gap),
            "Bound": lambda result: words.number(result.bound),
        }
        if any(result.known for result in results):
            lines["F error"] = lambda result: words.small(known_error(result))
        rows = [[each.method, *(measure(each) for measure in lines.values())] for each in results]
        self.screen.heading(f"{results[0].problem}\n")
        left = [0, *(1 + list(lines).index(name) for name in ("Status", "Check", "Stop"))]
        self.screen.grid(["Method", *lines], rows, left=left)
        self.screen.line()
        self.screen.pairs(
            (each.method, words.assignments(each.point) if each.point else each.message)
            for each in results
        )
        if (best := best_of(results)).solved:
            value = words.number(best.upper_objective, 8)
            self.screen.heading(f"\nBest checked: {best.method}, {best.status} with F = {value}")
        else:
            self.screen.line("\nNo method's point passed the check.")


def _outcome(result: Result) -> Cell:
    if result.point is None:
        return _verdict(result)
    value = words.number(result.upper_objective)
    return value + "*" * (result.status == "optimal") if result.solved else f"({value})"
