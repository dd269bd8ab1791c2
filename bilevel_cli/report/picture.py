"""`--plot`: which panels a command gets, and the file that they are saved in."""

from __future__ import annotations

import logging
import math
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from ..errors import InputError
from ..methods.base import Iteration
from ..runs.execute import Finished, load_once
from ..runs.measures import Tally, is_better
from ..runs.plan import Plan, Run
from ..runs.result import Result
from ..runs.table import Table
from ..runs.tabulate import result_tables
from . import bars, charts, sweeps, words
from .entries import Entries, named_tables, variables
from .landscape import draw_landscape
from .sink import writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".svg", ".pdf")
PANEL_INCHES = (5.6, 4.4)
PANELS_ACROSS = 3
# More problems than this get profiles from `solve`, and no histories.
HISTORIES = 10
# A point gets this many panels, and a sweep follows this many entries of each variable.
POINT_PANELS, FOLLOWED = 5, 500
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # Names are users' text.
    "svg.fonttype": "none",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
}
# The one setting of the user's that is kept: the fonts that their labels may need.
_FONTS: Final = "font.sans-serif"
Panel = Callable[["Axes"], None]


def _import_matplotlib() -> None:
    """A file needs no backend, and the one that Jupyter names may not be installed here."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        with warnings.catch_warnings(action="ignore"):
            import matplotlib  # noqa: F401
    except ImportError:
        cause = "this needs matplotlib; install it with: pip install 'bilevel-cli[plot]'"
        raise InputError(cause, key="--plot") from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


class Picture:
    """Gathers what the panels need while the runs go on, and draws when they end.

    `shown` names the tables to draw, in place of the variables.
    """

    def __init__(self, command: str, plan: Plan, path: Path, shown: Sequence[str] = ()) -> None:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"the name must end in {', '.join(SUFFIXES)}", str(path), "--plot")
        _import_matplotlib()
        self.command, self.plan, self.path, self.shown = command, plan, path, shown
        self.alone = len(plan.sources) == 1
        few = command == "solve" and plan.size <= HISTORIES
        self.wants_iterations = few or (command == "compare" and self.alone)
        self.tally = Tally(plan, by_method=command != "sweep")
        self.samples: list[sweeps.Sample] = []
        self.entries: dict[str, Entries] = {}
        self.best: int | None = None
        self.histories: dict[str, list[Iteration]] = {}
        self._running: dict[int, list[Iteration]] = {}
        self.title = ""

    def observe(self, run: Run, iteration: Iteration) -> None:
        self._running.setdefault(run.index, []).append(iteration)

    def add(self, finished: Finished) -> None:
        run, result = finished.run, finished.result
        self.tally.add(finished)
        self.title = result.problem if self.alone else f"{len(self.plan.sources)} problems"
        if self.plan.size == 1:
            value = f", F = {words.number(result.upper_objective)}" * bool(result.point)
            self.title = f"{charts.label(self.title)}: {result.status}{value}"
        history = self._running.pop(run.index, [])
        if self.wants_iterations and self.tally.entries[self.tally.label(run)].best is result:
            self.histories[run.method if self.alone else result.problem] = history
        if self.alone:
            result.tables = result_tables(self.plan.sources[0], run.parameters, result)
        if self.command == "sweep" and self.alone:
            self._add_sample(run, result)

    def _add_sample(self, run: Run, result: Result) -> None:
        if result.solved and (
            self.best is None or is_better(result, self.samples[self.best].result)
        ):
            self.best = len(self.samples)
        self.samples.append(sweeps.sample(self.plan, run, result))
        groups = {key: named_tables(result, [key]) for key in self.shown} or {
            "The leader's decisions": variables(result, "leader"),
            "The follower's reply": variables(result, "follower"),
        }
        held = () if self.shown else run.settings.fix
        for title, tables in groups.items():
            entries = self.entries.setdefault(title, Entries(held, FOLLOWED))
            entries.add(tables if result.solved else ())

    def close(self) -> None:
        import matplotlib
        from matplotlib.figure import Figure

        self.tally.close()
        if not self.tally.columns:
            return
        panels = self._panels()
        rows = math.ceil(len(panels) / PANELS_ACROSS)
        across = math.ceil(len(panels) / rows)
        with matplotlib.rc_context(), warnings.catch_warnings(action="ignore"):
            fonts = matplotlib.rcParams[_FONTS]
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(_STYLE | {_FONTS: fonts})
            size = PANEL_INCHES[0] * across, PANEL_INCHES[1] * rows
            figure = Figure(figsize=size, dpi=130, layout="constrained")
            figure.suptitle(charts.label(self.title, 2 * charts.LABEL_LENGTH), fontweight="bold")
            for position, panel in enumerate(panels, 1):
                panel(figure.add_subplot(rows, across, position))
            with writing(self.path):
                figure.savefig(self.path)

    def _panels(self) -> list[Panel]:
        if self.samples:
            return self._sweep_panels()
        if self.alone:
            answer = self._answer_panels()
            steps = (each for history in self.histories.values() for each in history)
            moved = any(each.upper_objective is not None for each in steps)
            return answer + (self._history_panels() if moved or not answer else [])
        if self.wants_iterations:
            return self._history_panels()
        columns = self.tally.columns
        panels: list[Panel] = [partial(charts.draw_performance, columns=columns)]
        if any(column.errors for column in columns.values()):
            panels.append(partial(charts.draw_accuracy, columns=columns))
        return panels

    def _sweep_panels(self) -> list[Panel]:
        samples, axis = self.samples, sweeps.sweep_axis(self.plan)
        panels: list[Panel] = [
            partial(sweeps.draw_objective, samples=samples, axis=axis, best=self.best)
        ]
        if self.shown or self.plan.swept or self.plan.held:
            panels += [
                partial(sweeps.draw_entries, samples=samples, axis=axis, entries=each, title=title)
                for title, each in self.entries.items()
                if each.labels
            ]
        searches = self.plan.variants[0].method in ("auto", "global")
        if not searches or any(each.result.status == "unsolved" for each in samples):
            panels.append(partial(sweeps.draw_gap, samples=samples, axis=axis))
        return panels

    def _answer_panels(self) -> list[Panel]:
        """The plane, for one variable a level; or else the values of a lone point."""
        results = [entry.best for entry in self.tally.entries.values()]
        problem = load_once(self.plan.sources[0], self.plan.parameters(0))
        if problem.upper.size == problem.lower.size == 1 and not (problem.duals or self.shown):
            return [partial(draw_landscape, problem=problem, results=results)]
        if len(results) > 1:
            return []
        tables = named_tables(results[0], self.shown) or variables(results[0])
        numbers: dict[str | None, list[Table]] = {}
        panels: list[Panel] = []
        for table in tables:
            if table.layout is not None:
                panels.append(partial(bars.draw_table, table=table))
            elif table.kind != "constraint":
                if table.kind not in numbers:
                    group = numbers[table.kind] = []
                    panels.append(partial(bars.draw_numbers, tables=group))
                numbers[table.kind].append(table)
        return panels[:POINT_PANELS]

    def _history_panels(self) -> list[Panel]:
        steps = [each for history in self.histories.values() for each in history]
        has_residuals = any(each.residual is not None for each in steps)
        panels: list[Panel] = [partial(charts.draw_residuals, histories=self.histories)]
        panels = panels if has_residuals else []
        if self.alone or not has_residuals:
            panels.append(partial(charts.draw_objectives, histories=self.histories))
        return panels
