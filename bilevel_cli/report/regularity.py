"""The report of `check-regularity`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from rich.text import Text

from ..regularity.assessment import Assessment
from ..regularity.condition import Condition
from ..runs.result import SCHEMA, strict
from ..runs.table import Table
from ..runs.tabulate import NOISE
from . import labelled, words
from .records import write_rows
from .screen import Cell, Screen
from .sink import Sink

# The table lists this many active constraints; json has them all.
ACTIVE_SHOWN = 20
_WHOLE = "--format json has them all"
_VERDICTS = {True: ("holds", "green"), False: ("fails", "red"), None: ("undecided", "yellow")}


def write_assessment(sink: Sink, format: str, assessment: Assessment) -> None:
    """A table, one JSON object, or a CSV row for each condition."""
    if format == "table":
        _show(Screen(sink), assessment)
        return
    record = {"schema": SCHEMA, **strict(assessment)}
    rows = [record]
    if format == "csv":
        shared = {key: record[key] for key in ("problem", "feasible", "penalty", "root")}
        rows = [shared | {"condition": name} | each for name, each in record["conditions"].items()]
    write_rows(sink, format, rows, one=True)


def _show(screen: Screen, assessment: Assessment) -> None:
    screen.heading(assessment.problem)
    screen.line(assessment.message)
    if assessment.point is None:
        return
    _show_point(screen, assessment)
    if assessment.active:
        screen.line()
        _show_active(screen, assessment)
    screen.line()
    screen.pairs(
        [
            (Text("Condition", "underline"), Text("Verdict, margin and theorem", "underline")),
            *(row for name, each in assessment.conditions.items() for row in _rows(name, each)),
        ]
    )


def _show_point(screen: Screen, assessment: Assessment) -> None:
    values = (assessment.point or {}).items()
    tables = [Table.of(name, each, assessment.axes.get(name, ())) for name, each in values]
    if lines := list(filter(labelled.is_inline, tables)):
        screen.line()
        screen.pairs(
            (each.name, labelled.inline(each, digits=8) + f"; {_WHOLE}" * labelled.is_cut(each))
            for each in lines
        )
    indexed = (replace(each, noise=NOISE) for each in tables if not labelled.is_inline(each))
    labelled.show_variables(screen, indexed, lambda table: _WHOLE)


def _show_active(screen: Screen, assessment: Assessment) -> None:
    rows = [
        (each.constraint, each.level, words.number(each.multiplier), words.number(each.penalized))
        for each in assessment.active[:ACTIVE_SHOWN]
    ]
    screen.grid(("Active constraint", "Level", "Multiplier", "Penalised"), rows, left=(0, 1))
    if (hidden := len(assessment.active) - ACTIVE_SHOWN) > 0:
        screen.line(f"and {hidden:,} more, which --format json lists")


def _rows(name: str, condition: Condition) -> Iterator[tuple[Cell, Cell]]:
    margin = "" if condition.margin is None else f", margin {words.number(condition.margin, 3)}"
    yield name, Text.assemble(_VERDICTS[condition.holds], margin, (f" [{condition.source}]", "dim"))
    consequence = "" if condition.holds is None else f" {condition.consequence}"
    yield "", condition.detail + consequence
