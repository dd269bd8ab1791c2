"""Which tables a command prints."""

from __future__ import annotations

from collections.abc import Sequence

from ..runs.execute import Finished
from ..runs.plan import Plan
from ..runs.table import Table
from . import labelled, words
from .answer import AnswerView
from .entries import named_tables
from .records import Consumer
from .screen import Screen
from .sink import Sink
from .studies import CompareView, SweepView
from .summary import SummaryWriter, is_papers_study


def views(
    command: str | None, plan: Plan, sink: Sink, shown: Sequence[str], recap: bool = False
) -> list[Consumer]:
    """With no command, only what --show names. A `recap` of the papers' methods on a set of
    problems is the summary alone."""
    screen = Screen(sink)
    whole: list[Consumer] = [WholeView(plan, screen, shown)] if shown else []
    if command is None:
        return whole
    if recap and len(plan.sources) > 1 and (command == "compare" or is_papers_study(plan)):
        return [SummaryWriter(command, plan, screen), *whole]
    if command == "sweep":
        return [SweepView(plan, screen, shown)]
    view = CompareView if command == "compare" else AnswerView
    return [view(plan, screen, shown), *whole]


class WholeView:
    """The tables that --show names, under the name of their run if there are several."""

    def __init__(self, plan: Plan, screen: Screen, whole: Sequence[str]) -> None:
        self.plan, self.screen, self.whole = plan, screen, whole
        self.found: list[tuple[str, list[Table]]] = []
        self.missing, self.has_points = list(whole), False

    def add(self, finished: Finished) -> None:
        result = finished.result
        self.has_points |= bool(result.tables)
        self.missing = [key for key in self.missing if not named_tables(result, [key])]
        if tables := named_tables(result, self.whole):
            keys = words.assignments(self.plan.keys(finished.run))
            title = ", ".join(filter(None, (result.problem, keys)))
            self.found.append((f"\n{title}: {result.status}", tables))

    def close(self) -> None:
        for title, tables in self.found:
            if self.plan.size > 1:
                self.screen.heading(title)
            for table in tables:
                labelled.show_whole(self.screen, table)
        for key in self.missing if self.has_points else ():
            self.screen.line(f"\n--show: no result has anything named '{key}'.")
