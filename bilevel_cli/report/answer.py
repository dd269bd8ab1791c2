"""One result in full, and a line for each of several."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from ..runs.execute import Finished
from ..runs.plan import Plan
from ..runs.result import Result
from ..runs.table import Table
from . import columns, labelled, words
from .entries import MOVED, variables
from .screen import Cell, Screen, marked

Rows = Iterator[tuple[Cell, Cell]]
# The objectives get one digit more than the variables, whose eighth is seldom right.
DIGITS = 8
LABEL_WIDTH = len("Upper objective F")
# The report lists this many followers, and this many names that --show takes.
LISTED = 12
# A follower's objective below this share of the largest is printed as 0.
ROUNDING = 1e-14
_IN_THE_MESSAGE = ("route", "prover", "unbounded")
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


def show_result(screen: Screen, result: Result, whole: Collection[str] = ()) -> None:
    """`whole` names the tables that --show prints afterwards."""
    given = f" with {words.assignments(result.parameters)}" if result.parameters else ""
    screen.heading(f"{result.problem}{given}")
    _show_rows(screen, _status(result), _point(result, whole), _objectives(result))
    tables = [each for each in result.tables.values() if each.name not in whole]
    indexed = [each for each in tables if not labelled.is_inline(each)]
    own = [each for each in indexed if each.kind in ("leader", "follower")]
    labelled.show_variables(screen, own, _see)
    for table in filter(_has_telling_duals, indexed):
        labelled.show_short(screen, table, "dual", _see)
    _show_followers(screen, result)
    _show_rows(screen, _check(result), _method(result))
    others = [each.name for each in tables if each.kind in ("definition", "constraint")]
    if others and not whole:
        names = ", ".join(others[:LISTED]) + ", ..." * (len(others) > LISTED)
        screen.line(f"\n--show NAME also prints a definition or a constraint: {names}", "dim")
    if screen.has_scrolled:
        value = f" with F = {words.number(result.upper_objective, DIGITS)}" * result.solved
        screen.line()
        screen.line(marked(result.status, value))


def _show_rows(screen: Screen, *sections: Rows) -> None:
    filled = filter(None, map(list, sections))
    screen.pairs((row for section in filled for row in [("", ""), *section]), LABEL_WIDTH)


def _see(table: Table) -> str:
    return f"--show {shlex.quote(table.name)} prints them all"


def _has_telling_duals(table: Table) -> bool:
    """Whether the leader reads a constraint's duals, or only a few of them are not 0."""
    duals = table.cleaned("dual") if table.kind == "constraint" else np.array([np.nan])
    count = int(np.count_nonzero(np.nan_to_num(duals)))
    return not np.isnan(duals).all() and (table.is_priced or 0 < count <= labelled.ROWS)


def _status(result: Result) -> Rows:
    meaning = _VERIFIED[result.solved] if result.method == "verify" else _STATUSES[result.status]
    yield "Status", marked(result.status, f": {meaning}")
    if result.message:
        yield "", result.message
    if result.fixed:
        yield "Held", words.assignments(result.fixed)
    if caution := columns.caution(result):
        yield "Caution", marked(caution, f": {columns.CAUTIONS[caution]}")
    advised = "try " in result.message.casefold()
    if result.status == "unsolved" and result.stop not in (None, "interrupted") and not advised:
        other = "another --start" + (", another --penalty" if result.penalty else "")
        other += ", or bounds on the variables" if result.method == "auto" else ", or --method auto"
        advice = _ADVICE.get(result.stop or "", other).format(method=result.method)
        yield "Try", advice


def _point(result: Result, whole: Collection[str]) -> Rows:
    """The numbers and plain vectors. What has labels gets a table of its own."""
    tables = list(filter(labelled.is_inline, variables(result)))
    zeros = {each for each in tables if each.size == 1 and not each.cleaned()[0]}
    zeros = zeros if len(tables) > labelled.ROWS else set()
    rows = [(each, "value") for each in tables if each not in zeros]
    duals = [each for each in result.tables.values() if labelled.is_inline(each)]
    rows += [(each, "dual") for each in filter(_has_telling_duals, duals)][: labelled.ROWS]
    for table, column in rows:
        advice = f"; {_see(table)}" * (labelled.is_cut(table) and table.name not in whole)
        label = table.name if column == "value" else f"dual({table.name})"
        yield label, labelled.inline(table, column, DIGITS - 1) + advice
    if zeros:
        yield "", f"{words.count(len(zeros), 'variable')} at 0 left out"


def _objectives(result: Result) -> Rows:
    if result.point:
        sense = " (maximised)" if result.upper_sense == "maximize" else ""
        yield "Upper objective F", words.number(result.upper_objective, DIGITS) + sense
        summed = " (the followers' sum)" if result.followers else ""
        yield "Lower objective f", words.number(result.lower_objective, DIGITS) + summed
    if result.bound is not None:
        gap = "" if result.gap is None else f" (gap {words.share(result.gap)})"
        yield "Bound on F", words.number(result.bound, DIGITS) + gap
    if (worst := columns.worst_case(result)) is not None:
        meaning = 'F if ties break against the leader; ties = "pessimistic" plans for that'
        if any(each.is_priced for each in result.tables.values()):
            meaning = "F if tied replies and tied duals go against the leader"
        yield "Worst case", f"{words.number(worst, DIGITS - 1)}: {meaning}"
    if known := result.known:
        value = known["upper_objective"]
        parts = [] if value is None else [f"F = {words.number(value, DIGITS)}"]
        parts += [known["status"]] if known["status"] else []
        measures = (key for key in ("error", "distance") if known[key] is not None)
        yield "Known", ", ".join(parts + [f"{key} {words.small(known[key])}" for key in measures])


def _show_followers(screen: Screen, result: Result) -> None:
    """Each follower; or among many, those whose replies are in doubt."""
    followers = result.followers or []
    if len(followers) > LISTED:
        followers = [each for each in followers if each["verdict"] != "proved"]
        followers.sort(key=lambda each: -(each["gap"] or 0))
    if not followers:
        return
    noise = ROUNDING * max(abs(each["objective"] or 0) for each in result.followers or [])
    rows: list[list[Cell]] = [
        [
            each["name"],
            "0" if 0 < abs(each["objective"] or 0) < noise else words.number(each["objective"]),
            marked(each["verdict"]),
            words.small(each["gap"]),
        ]
        for each in followers[:LISTED]
    ]
    screen.line()
    screen.grid(["Follower", "Objective", "Check", "Could gain"], rows, left=(0, 2))
    if len(rows) < len(result.followers or []):
        screen.line("--format json lists every follower", "dim")


def _check(result: Result) -> Rows:
    if result.point is None:
        return
    check, meaning = result.check, _VERDICTS[result.check.verdict]
    if result.followers and check.verdict == "proved":
        meaning = f"none of the {len(result.followers):,} followers has a better reply"
    yield "Check", marked(check.verdict, f": {meaning}")
    upper, lower = words.small(check.upper_violation), words.small(check.lower_violation)
    yield "Violation", f"upper {upper}, lower {lower}"
    yield "Follower's gap", words.small(check.follower_gap)
    if check.better_reply:
        yield "Better reply", _better_reply(result)


def _better_reply(result: Result) -> str:
    """Numbers and short vectors whole; of the rest, the entries that change most."""
    parts, cut = [], False
    for name, value in (result.check.better_reply or {}).items():
        table = Table.of(name, value, result.axes.get(name, ()))
        if labelled.is_inline(table) and not labelled.is_cut(table):
            parts.append(f"{name} = {labelled.inline(table, digits=DIGITS - 1)}")
            continue
        assert table.layout is not None
        values, before = table.columns["value"], table.layout.unnested((result.point or {})[name])
        change = np.nan_to_num(np.abs(values - before) / (1 + np.abs(before)), nan=1.0)
        changed = np.argsort(-change, kind="stable")[: np.count_nonzero(change > MOVED)]
        parts += [labelled.listed(table, values.round(9), changed)] * bool(len(changed))
        cut = True
    return "; ".join(parts) + " (changes only; --format json has the whole reply)" * cut


def _method(result: Result) -> Rows:
    if result.method == "verify":
        yield "Time", words.seconds(result.seconds)
        return
    penalty = "" if result.penalty is None else f", penalty {words.number(result.penalty)}"
    yield "Method", result.method + penalty
    details = {key: each for key, each in result.details.items() if each is not None}
    for key in (*_IN_THE_MESSAGE, *["cuts"] * (details.get("cuts") == 0)):
        details.pop(key, None)
    if recognised := details.pop("recognised", None):
        yield "Recognised", "; ".join(recognised)
    if result.stop:
        steps = "" if result.iterations is None else words.count(result.iterations, "iteration")
        yield "Stop", f"{result.stop}, after {steps}" if steps else result.stop
    measures = {"Residual": result.residual, "EOC": result.eoc, "Last step": result.last_step}
    yield from (
        (name, words.number(each, 3)) for name, each in measures.items() if each is not None
    )
    if details:
        yield "Details", words.assignments(details, 3)
    whole, own = words.seconds(result.seconds), words.seconds(result.method_seconds)
    yield "Time", f"{whole}, of which the method {own}"


class AnswerView:
    """The table of `solve` and `verify`: one result in full, or a line for each."""

    def __init__(self, plan: Plan, screen: Screen, whole: Collection[str] = ()) -> None:
        self.screen, self.several, self.whole = screen, plan.size > 1, whole
        self.results: list[Result] = []

    def add(self, finished: Finished) -> None:
        if self.several:
            self.results.append(columns.without_values(finished.result))
        else:
            show_result(self.screen, finished.result, self.whole)

    def close(self) -> None:
        if not (results := self.results):
            return
        names = ("Status", "Caution", "F", "Gap", "Worst case", "f", "Check", "Stop", "Time")
        problems = {"Problem": [each.problem for each in results]}
        columns.show_columns(self.screen, problems, columns.measured(results, names))
        columns.show_notes(self.screen, results)
        statuses = Counter[str](each.status for each in results)
        tally = ", ".join(f"{statuses[each]} {each}" for each in _STATUSES if statuses[each])
        self.screen.line(f"\n{words.count(len(results), 'problem')}: {tally}")
