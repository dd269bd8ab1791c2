"""One result in full, and a line for each of several."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ..runs.execute import Finished
from ..runs.plan import Plan
from ..runs.result import Result
from . import words
from .screen import Cell, Screen, marked

Rows = Iterator[tuple[Cell, Cell]]
DIGITS = 8
_STATUSES = {
    "optimal": "the point is feasible, and a bound proves that none is better",
    "feasible": "the point passed the check; it is not proved to be the best",
    "unsolved": "no point passed the check",
    "infeasible": "the problem is proved to have no solution",
    "error": "the run failed",
}
_VERIFIED = {True: "the point passed the check", False: "the point did not pass the check"}
_VERDICTS = {
    "proved": "the follower has no better reply",
    "searched": "a wide search found no better reply",
    "refuted": "the point is not bilevel feasible",
    "unknown": "the point could not be judged",
}
_ADVICE = {
    "iteration-limit": "a higher limit (see `bilevel list {method}`), or --method auto",
    "time-limit": "a longer --time-limit",
    "not-finite": "a --start, or bounds, where every function is defined",
    "not-applicable": "--method auto",
}


def show_result(screen: Screen, result: Result) -> None:
    given = f" with {words.assignments(result.parameters)}" if result.parameters else ""
    screen.heading(f"{result.problem}{given}")
    sections = [list(each(result)) for each in (_status, _point, _check, _method)]
    screen.pairs(row for section in sections if section for row in [("", ""), *section])


def _status(result: Result) -> Rows:
    meaning = _VERIFIED[result.solved] if result.method == "verify" else _STATUSES[result.status]
    yield "Status", marked(result.status, f": {meaning}")
    if result.message:
        yield "", result.message
    advised = "try " in result.message.casefold()
    if result.status == "unsolved" and result.stop not in (None, "interrupted") and not advised:
        other = "another --start" + (", another --penalty" if result.penalty else "")
        other += ", or bounds on the variables" if result.method == "auto" else ", or --method auto"
        advice = _ADVICE.get(result.stop or "", other).format(method=result.method)
        yield "Try", advice


def _point(result: Result) -> Rows:
    for name, value in (result.point or {}).items():
        yield name, words.value(value, DIGITS)
    if result.point:
        yield "", ""
        sense = " (maximised)" if result.upper_sense == "maximize" else ""
        yield "Upper objective F", words.number(result.upper_objective, DIGITS) + sense
        yield "Lower objective f", words.number(result.lower_objective, DIGITS)
    if result.bound is not None:
        gap = "" if result.gap is None else f" (gap {words.small(result.gap)})"
        yield "Bound on F", words.number(result.bound, DIGITS) + gap
    if known := result.known:
        value = known["upper_objective"]
        parts = [] if value is None else [f"F = {words.number(value, DIGITS)}"]
        parts += [known["status"]] if known["status"] else []
        measures = (key for key in ("error", "distance") if known[key] is not None)
        yield "Known", ", ".join(parts + [f"{key} {words.small(known[key])}" for key in measures])


def _check(result: Result) -> Rows:
    if result.point is None:
        return
    check = result.check
    yield "Check", marked(check.verdict, f": {_VERDICTS[check.verdict]}")
    upper, lower = words.small(check.upper_violation), words.small(check.lower_violation)
    yield "Violation", f"upper {upper}, lower {lower}"
    yield "Follower's gap", words.small(check.follower_gap)
    if check.better_reply:
        yield "Better reply", words.assignments(check.better_reply, DIGITS)


def _method(result: Result) -> Rows:
    if result.method == "verify":
        yield "Time", words.seconds(result.seconds)
        return
    penalty = "" if result.penalty is None else f", penalty {words.number(result.penalty)}"
    yield "Method", result.method + penalty
    if result.stop:
        steps = "" if result.iterations is None else words.count(result.iterations, "iteration")
        yield "Stop", f"{result.stop}, after {steps}" if steps else result.stop
    measures = {"Residual": result.residual, "EOC": result.eoc, "Last step": result.last_step}
    yield from (
        (name, words.number(each, 3)) for name, each in measures.items() if each is not None
    )
    if details := {key: each for key, each in result.details.items() if each is not None}:
        yield "Details", words.assignments(details, 3)
    whole, own = words.seconds(result.seconds), words.seconds(result.method_seconds)
    yield "Time", f"{whole}, of which the method {own}"


class AnswerView:
    """The table of `solve` and `verify`: one result in full, or a line for each."""

    def __init__(self, plan: Plan, screen: Screen) -> None:
        self.screen, self.several = screen, plan.size > 1
        self.rows: list[list[Cell]] = []
        self.statuses: Counter[str] = Counter()

    def add(self, finished: Finished) -> None:
        result = finished.result
        if not self.several:
            show_result(self.screen, result)
            return
        self.statuses[result.status] += 1
        self.rows.append(
            [
                result.problem,
                marked(result.status),
                words.number(result.upper_objective),
                words.number(result.lower_objective),
                marked(result.check.verdict),
                words.seconds(result.seconds),
            ]
        )

    def close(self) -> None:
        if self.rows:
            headers = ["Problem", "Status", "F", "f", "Check", "Time"]
            self.screen.grid(headers, self.rows, left=(0, 1, 4))
            tally = ", ".join(f"{self.statuses[s]} {s}" for s in _STATUSES if self.statuses[s])
            self.screen.line(f"\n{words.count(len(self.rows), 'problem')}: {tally}")
