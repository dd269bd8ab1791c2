"""`--plot`: which panels a command gets, and the file that they are saved in."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..methods.base import Iteration
from ..runs.execute import Finished, load_once
from ..runs.measures import Tally
from ..runs.plan import Plan, Run
from ..runs.result import Result
from . import charts
from .landscape import draw_landscape
from .sink import writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".svg", ".pdf")
PANEL_INCHES = (5.6, 4.4)
# More problems than this get profiles from `solve`, and no histories.
HISTORIES = 10
_STYLE = {
    "text.parse_math": False,  # Names are users' text.
    "svg.fonttype": "none",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
}
Panel = Callable[["Axes"], None]


class Picture:
    """Gathers what the panels need while the runs go on, and draws when they end."""

    def __init__(self, command: str, plan: Plan, path: Path) -> None:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"the name must end in {', '.join(SUFFIXES)}", str(path), "--plot")
        logging.getLogger("matplotlib").setLevel(logging.ERROR)
        try:
            import matplotlib  # noqa: F401
        except ImportError:
            cause = "this needs matplotlib; install it with: pip install 'bilevel-cli[plot]'"
            raise InputError(cause, key="--plot") from None
        self.command, self.plan, self.path = command, plan, path
        self.alone = len(plan.sources) == 1
        if command == "verify" and not self._is_planar():
            raise InputError("a point can be drawn only with one variable a level", key="--plot")
        few = command == "solve" and plan.size <= HISTORIES
        self.wants_iterations = few or (command == "compare" and self.alone)
        self.tally = Tally(plan, by_method=command != "sweep")
        self.samples: list[charts.Sample] = []
        self.histories: dict[str, list[Iteration]] = {}
        self._running: dict[int, list[Iteration]] = {}
        self.title = ""

    def _is_planar(self) -> bool:
        if not self.alone or self.plan.swept:
            return False
        problem = load_once(self.plan.sources[0], self.plan.parameters(0))
        return problem.upper.size == problem.lower.size == 1

    def observe(self, run: Run, iteration: Iteration) -> None:
        self._running.setdefault(run.index, []).append(iteration)

    def add(self, finished: Finished) -> None:
        run, result = finished.run, finished.result
        self.tally.add(finished)
        self.title = result.problem if self.alone else f"{len(self.plan.sources)} problems"
        history = self._running.pop(run.index, [])
        if self.wants_iterations and self.tally.entries[self.tally.label(run)].best is result:
            self.histories[run.method if self.alone else result.problem] = history
        if self.command == "sweep" and self.alone:
            self.samples.append(charts.sample(self.plan, run, result))

    def close(self) -> None:
        import matplotlib
        from matplotlib.figure import Figure

        self.tally.close()
        if not self.tally.columns:
            return
        panels = self._panels()
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.simplefilter("ignore")
            size = PANEL_INCHES[0] * len(panels), PANEL_INCHES[1]
            figure = Figure(figsize=size, dpi=130, layout="constrained")
            figure.suptitle(charts.label(self.title), fontweight="bold")
            for axes, panel in zip(
                figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
            ):
                panel(axes)
            with writing(self.path):
                figure.savefig(self.path)

    def _panels(self) -> list[Panel]:
        columns = self.tally.columns
        if self.samples:
            axis = charts.sweep_axis(self.plan)
            return [
                partial(charts.draw_sweep_objective, samples=self.samples, axis=axis),
                partial(charts.draw_sweep_gap, samples=self.samples, axis=axis),
            ]
        panels: list[Panel] = []
        if self.wants_iterations:
            panels += self._history_panels()
        elif not self.alone:
            panels.append(partial(charts.draw_performance, columns=columns))
            if any(column.errors for column in columns.values()):
                panels.append(partial(charts.draw_accuracy, columns=columns))
        if self._is_planar():
            results: list[Result] = [entry.best for entry in self.tally.entries.values()]
            problem = load_once(self.plan.sources[0], self.plan.parameters(0))
            panels.append(partial(draw_landscape, problem=problem, results=results))
        return panels

    def _history_panels(self) -> list[Panel]:
        steps = [each for history in self.histories.values() for each in history]
        has_residuals = any(each.residual is not None for each in steps)
        panels: list[Panel] = [partial(charts.draw_residuals, histories=self.histories)]
        panels = panels if has_residuals else []
        if self.alone or not has_residuals:
            panels.append(partial(charts.draw_objectives, histories=self.histories))
        return panels
