"""What standard error shows while a batch runs: a bar on a terminal, traces and errors."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import shortened
from ..methods.base import Iteration, relative_gap
from ..numerics import phases
from ..runs.execute import Finished
from ..runs.plan import Plan, Run
from . import words

if TYPE_CHECKING:
    from rich.progress import Progress

# Nothing is drawn for a batch that ends sooner than this, nor again sooner than this.
REDRAW_SECONDS = 0.2
NOTE_LENGTH = 28
# Each column of a trace: its heading, the field of Iteration, its width and its digits.
_TRACE = (
    ("residual", "residual", 9, 3),
    ("step", "step", 8, 3),
    ("F", "upper_objective", 13, 7),
    ("f", "lower_objective", 13, 7),
    ("penalty", "penalty", 8, 3),
    ("bound", "bound", 13, 7),
)


def is_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def run_label(plan: Plan, run: Run) -> str:
    parts = [plan.sources[run.problem].stem, run.method]
    parts += [] if run.penalty is None else [f"penalty {words.value(run.penalty)}"]
    parts += [f"{name} = {words.value(run.parameters[name])}" for name in plan.swept]
    parts += [f"{name} = {words.value(run.settings.fix[name])}" for name in plan.held]
    parts += [] if run.start is None else [f"start {run.start}"]
    return words.plain(", ".join(parts))


class Monitor:
    """The bar is drawn from `tick`, with no thread, since workers are forked meanwhile.

    `doing` gives the phase that the work is in.
    """

    def __init__(self, plan: Plan, trace: bool) -> None:
        self.plan, self.trace, self.terminal = plan, trace, is_terminal()
        self.done = self.solved = 0
        self.doing: Callable[[], str] = phases.doing
        self._closing = Iteration(0)
        self._traced: int | None = None
        self._held: dict[int, list[Iteration]] = {}
        self._bar: Progress | None = None
        self._visible = False
        self._began = self._drawn = time.monotonic()

    @property
    def wants_iterations(self) -> bool:
        bounded = self.plan.size == 1 and self.plan.variants[0].method in ("auto", "global")
        return self.trace or (self.terminal and bounded)

    def say(self, text: str) -> None:
        self.hide()
        print(text, file=sys.stderr, flush=True)

    def observe(self, run: Run, iteration: Iteration) -> None:
        if self.plan.size == 1:
            self._closing = _merged(self._closing, iteration)
        if not self.trace:
            return
        # One run is traced as it goes; those beside it are held back, so that none is mixed.
        self._held.setdefault(run.index, []).append(iteration)
        if self._traced in (None, run.index):
            self._print_trace(run)

    def add(self, finished: Finished) -> None:
        self.done += 1
        self.solved += finished.result.solved
        if finished.run.index in self._held:
            self._print_trace(finished.run)
        if self._traced == finished.run.index:
            self._traced = None

    def _print_trace(self, run: Run) -> None:
        lines = [_trace_line(each) for each in self._held.pop(run.index)]
        if self._traced != run.index:
            columns = " ".join(f"{heading:>{width}}" for heading, _, width, _ in _TRACE)
            lines[:0] = [run_label(self.plan, run), f"{'iter':>5} {columns}"]
        self._traced = run.index
        self.say("\n".join(lines))

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Draw from a thread, while this one does work of its own and starts no worker."""
        if not self.terminal:
            yield
            return
        over = threading.Event()

        def draw() -> None:
            while not over.wait(REDRAW_SECONDS):
                self.tick()

        (thread := threading.Thread(target=draw, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            thread.join()
            self.hide()

    def tick(self) -> None:
        if not self.terminal or time.monotonic() - self._drawn < REDRAW_SECONDS:
            return
        self._drawn = time.monotonic()
        bar = self._bar = self._bar or self._new_bar()
        doing = self.doing()
        text = f"{self.solved} checked" + f" ({doing})" * bool(doing)
        if self.plan.size == 1:
            text = closing_text(self.plan.run(0).method, self._closing, doing)
        bar.update(bar.task_ids[0], completed=self.done, description=text)
        if not self._visible:
            self._visible = True
            bar.start()
        bar.refresh()

    def _new_bar(self) -> Progress:
        from rich import progress
        from rich.console import Console

        text = progress.TextColumn("{task.description}", markup=False)
        columns: list[Any] = [progress.SpinnerColumn("line"), text, progress.TimeElapsedColumn()]
        if self.plan.size > 1:
            columns[:1] = [progress.BarColumn(30), progress.MofNCompleteColumn()]
            columns += ["left", progress.TimeRemainingColumn()]
        bar = progress.Progress(
            *columns,
            console=Console(
                stderr=True, color_system=None if os.environ.get("NO_COLOR") else "auto"
            ),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task("", total=self.plan.size)
        return bar

    def hide(self) -> None:
        """Take the bar off the screen until the next tick."""
        if self._bar is not None and self._visible:
            self._visible = False
            self._bar.stop()


def _merged(earlier: Iteration, later: Iteration) -> Iteration:
    """The best F, the bound and the phase, each as it was last reported."""
    values = {name: getattr(later, name) for name in ("upper_objective", "bound", "note")}
    return replace(
        earlier, **{name: each for name, each in values.items() if each not in (None, "")}
    )


def closing_text(method: str, state: Iteration, doing: str = "") -> str:
    F, bound = state.upper_objective, state.bound
    parts = [method]
    parts += [] if F is None else [f"best F {words.number(F, 7)}"]
    if bound is not None and math.isfinite(bound):
        parts.append(f"bound {words.number(bound, 7)}")
        parts += [] if F is None else [f"gap {words.share(abs(relative_gap(F, bound)))}"]
    phase = doing or shortened(" ".join(words.plain(state.note).split()), NOTE_LENGTH)
    return ", ".join(parts) + f" ({phase})" * bool(phase)


def _trace_line(iteration: Iteration) -> str:
    cells = (
        f"{words.number(getattr(iteration, name), digits):>{width}}"
        for _, name, width, digits in _TRACE
    )
    return f"{iteration.index:>5} {' '.join(cells)}  {words.plain(iteration.note)}".rstrip()
