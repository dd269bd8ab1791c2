"""The tables of `sweep` and `compare`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

from ..methods.registry import GROWING
from ..runs.execute import Finished
from ..runs.measures import Tally, best_of, is_better
from ..runs.plan import Plan
from ..runs.result import Result
from . import columns, labelled, words
from .columns import Columns
from .entries import Entries, named_tables, variables
from .screen import Cell, Screen, marked
from .summary import is_papers_study, show_summary

# A long sweep is printed this many rows at a time, so that it need not be held in memory.
PAGE_ROWS = 200
# A sweep's rows have up to DECISIONS of the leader's, as the screen allows, and a FEW replies.
DECISIONS, FEW = 8, 3
# Those decisions are chosen among the first so many entries of each variable.
CANDIDATES = 500
_THRESHOLDS = {"lambda_bar": "λ̄", "lambda_star": "λ*", "lambda_ill": "λ_ill"}
_ANSWER = ("Status", "Caution", "F", "Gap", "Worst case")
_METHOD = ("Residual", "Iter", "EOC", "Step")
_SEE_ALL = "--show NAME or --tables DIR gives the values that are not shown."


def _is_cut(result: Result) -> bool:
    tables = variables(result)
    return len(tables) > labelled.INLINE or any(map(labelled.is_cut, tables))


def _written(entries: Entries, labels: Iterable[str]) -> Columns:
    return {label: list(map(words.number, entries.column(label))) for label in labels}


class SweepView:
    """A table for each problem with its best checked row; for a set, a summary as well."""

    def __init__(self, plan: Plan, screen: Screen, whole: Collection[str] = ()) -> None:
        self.plan, self.screen, self.whole = plan, screen, whole
        self.tally = Tally(plan, by_method=False) if len(plan.sources) > 1 else None
        self.best: Finished | None = None
        self.page: list[Finished] = []
        self.held, self.is_cut = plan.variants[0].fix, False

    def add(self, finished: Finished) -> None:
        if self.best is not None and self.best.run.problem != finished.run.problem:
            self._end_problem()
        if self.best is None:
            self.screen.heading(self._title(finished))
        if self.best is None or is_better(finished.result, self.best.result):
            self.best = finished
        if len(self.page) == PAGE_ROWS:
            self._print_page(best=None)
        self.page.append(finished)
        if self.tally:
            self.tally.add(finished)

    def close(self) -> None:
        self._end_problem()
        if self.tally:
            self.tally.close()
            show_summary(self.screen, self.tally.summary(), is_papers_study(self.plan))

    def _title(self, finished: Finished) -> str:
        run, plan = finished.run, self.plan
        given = {name: each for name, each in run.parameters.items() if name not in plan.swept}
        held = {name: each for name, each in run.settings.fix.items() if name not in plan.held}
        parts = [finished.result.problem + f" with {words.assignments(given)}" * bool(given)]
        parts += [f"holding {words.assignments(held)}"] * bool(held)
        return ", ".join([*parts, f"by {run.method}"])

    def _print_page(self, best: Finished | None) -> None:
        results = [each.result for each in self.page]
        keys = [self.plan.keys(each.run) or {"run": 1} for each in self.page]
        first: dict[str, Sequence[Cell]] = {"": ["*" * (each is best) for each in self.page]}
        first |= {name: [words.value(each[name]) for each in keys] for name in keys[0]}
        answer, papers = columns.measured(results, _ANSWER), is_papers_study(self.plan)
        doubted = papers or any(each.point and each.check.verdict != "proved" for each in results)
        rest = columns.measured(results, ("f", *["Check"] * doubted, *_METHOD, "Stop", "Time"))
        for decisions in self._decisions(results):
            if columns.fit(self.screen, first, answer, decisions, rest):
                break
        self.screen.line()
        groups = (rest, decisions) if papers else (decisions, rest)
        columns.show_columns(self.screen, first, answer, *groups)
        columns.show_notes(self.screen, results)
        for each, key in zip(self.page, keys, strict=True):
            if each.run.penalty == GROWING and each.result.point:
                self.screen.line(
                    f"Thresholds at {words.assignments(key)}: {thresholds(each.result)}"
                )
        self.page = []

    def _decisions(self, results: Sequence[Result]) -> Iterator[Columns]:
        """What --show names. Or else the leader's decisions, with the follower's if they are few,
        and then ever fewer of them, for a narrow screen."""
        if self.whole:
            shown = Entries.of(named_tables(each, self.whole) for each in results)
            yield _written(shown, (each for each in shown.labels if each not in self.plan.held))
            return
        own = Entries.of((variables(each, "leader") for each in results), self.held, CANDIDATES)
        replies = [variables(each, "follower") for each in results]
        if all(sum(table.size for table in tables) <= FEW for tables in replies):
            reply = Entries.of(replies)
            self.is_cut |= DECISIONS < len(own.labels)
            yield {**_written(own, own.foremost(DECISIONS)), **_written(reply, reply.labels)}
        self.is_cut |= own.is_cut
        for count in range(DECISIONS, 1, -1):
            self.is_cut |= count < len(own.labels)
            yield _written(own, own.foremost(count))

    def _end_problem(self) -> None:
        if (best := self.best) is None:
            return
        self.best, result = None, best.result
        self._print_page(best if result.solved else None)
        if result.solved:
            where = words.assignments(self.plan.keys(best.run) or {"run": 1})
            self.screen.heading(f"\n* Best checked: {where}, {_outcome_in_words(result)}")
            if tables := variables(result):
                self.screen.pairs([("  at", labelled.brief(tables))])
        else:
            reason = "" if result.point else f" {result.message}"
            self.screen.line(f"\nNo run passed the check, so there is no best row.{reason}")
        if (self.is_cut or _is_cut(result)) and not self.whole:
            self.screen.line(_SEE_ALL, "dim")
        self.is_cut = False
        if self.tally:
            self.screen.line()


def _outcome_in_words(result: Result) -> str:
    text = f"{result.status} with F = {words.number(result.upper_objective, 8)}"
    return f"{text} (caution: {caution})" if (caution := columns.caution(result)) else text


def thresholds(result: Result) -> str:
    """The Levenberg-Marquardt paper's thresholds of a growing penalty."""
    values = ((name, sign, result.details.get(name)) for name, sign in _THRESHOLDS.items())
    return ", ".join(
        f"{sign} ({name}) " + ("not reached" if value is None else f"= {words.number(value, 4)}")
        for name, sign, value in values
    )


class CompareView:
    """For one problem the methods side by side; for a set, each one's F and a summary."""

    def __init__(self, plan: Plan, screen: Screen, whole: Collection[str] = ()) -> None:
        self.plan, self.screen, self.tally = plan, screen, Tally(plan, by_method=True)
        self.methods = list(dict.fromkeys(each.method for each in plan.variants))
        self.rows: dict[int, list[Cell]] = {}
        self.whole = whole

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
            show_summary(self.screen, self.tally.summary(), is_papers_study(self.plan))
        elif self.tally.entries:
            self._side_by_side([entry.best for entry in self.tally.entries.values()])

    def _side_by_side(self, results: list[Result]) -> None:
        names = ("Status", "Caution", "F", "f", "Check", "Time", "Stop", *_METHOD, "Penalty")
        measures = columns.measured(results, (*names, "f gap", "Bound", "Worst case", "F error"))
        self.screen.heading(f"{results[0].problem}\n")
        columns.show_columns(self.screen, {"Method": [each.method for each in results]}, measures)
        columns.show_notes(self.screen, results)
        self.screen.line()
        self.screen.pairs(_points_or_reasons(results))
        if any(map(_is_cut, results)) and not self.whole:
            self.screen.line(_SEE_ALL, "dim")
        if (best := best_of(results)).solved:
            self.screen.heading(f"\nBest checked: {best.method}, {_outcome_in_words(best)}")
        else:
            self.screen.line("\nNo method's point passed the check.")


def _points_or_reasons(results: Sequence[Result]) -> Iterator[tuple[str, str]]:
    """Each method's point, or why it has none. A reason that others share is given once."""
    first: dict[str, str] = {}
    for each in results:
        if point := labelled.brief(variables(each)):
            yield each.method, point
        else:
            said = first.setdefault(each.message.removeprefix(each.method), each.method)
            is_new = said == each.method or each.stop != "not-applicable"
            yield each.method, each.message if is_new else f"Does not apply, as {said} does not."


def _outcome(result: Result) -> Cell:
    if result.point is None:
        return "n/a" if result.stop == "not-applicable" else marked(result.status)
    value = words.number(result.upper_objective)
    text = value + "*" * (result.status == "optimal") if result.solved else f"({value})"
    return f"{text} {caution}" if (caution := columns.caution(result)) else text
