"""A plan, run and reported: what `solve`, `verify`, `sweep` and `compare` have in common."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..classes import dataclass
from ..errors import InputError
from ..methods.base import Iteration
from ..report.progress import Monitor, is_terminal
from ..report.records import Consumer, JsonWriter, LineWriter
from ..report.sink import Sink, check_targets, is_stdout, open_sink
from ..runs.batch import Batch, InOrder, LocalPool, Pool
from ..runs.execute import Finished
from ..runs.plan import Plan, Run
from ..runs.settings import Settings
from . import exits
from .advice import output_format
from .checks import check_input
from .values import assignments, read_held, read_point, read_share, split

if TYPE_CHECKING:
    from ..report.picture import Picture
    from ..report.resume import Kept


@dataclass
class Delivery:
    """The options that say where a batch runs and where its results go."""

    format: str | None = None
    output: Path | None = None
    plot: Path | None = None
    summary: Path | None = None
    show: tuple[str, ...] = ()
    tables: Path | None = None
    trace: bool = False
    jobs: int = 1
    resume: bool = False
    scheduler: str | None = None


def read_settings(given: dict[str, Any]) -> Settings:
    """Take the options that every run shares out of a command's arguments."""
    return Settings(
        start=read_point(given.pop("start", ()), "--start"),
        options=assignments(given.pop("options", ()), "--set"),
        polish=given.pop("polish", False),
        time_limit=given.pop("time_limit"),
        feasibility_tol=given.pop("feasibility_tol"),
        seed=given.pop("seed"),
        gap=read_share(given.pop("gap", None), "--gap"),
        fix=read_held(given.pop("fix", ())),
    )


def run_and_report(command: str, plan: Plan, delivery: Delivery) -> None:
    """Run the plan, report it as `command` does, and exit with that command's status."""
    session = _Session(command, plan, delivery)
    with ExitStack() as stack:
        session.prepare(stack)
        interrupted = session.run()
    if interrupted:
        resumable = session.streams_to_file and plan.size > 1
        session.monitor.say("Interrupted." + " Add --resume to do the other runs." * resumable)
    sys.exit(exits.INTERRUPTED if interrupted else session.exit_status())


class _Session:
    def __init__(self, command: str, plan: Plan, delivery: Delivery) -> None:
        self.command, self.plan, self.delivery = command, plan, delivery
        self.is_study = command in ("sweep", "compare")
        self.format = output_format(delivery.format, delivery.output)
        output_format(None, delivery.summary)
        self.shown = [name for text in delivery.show for name in split(text, ",", "--show")]
        self.streams_to_file = self.format in ("jsonl", "csv") and not is_stdout(delivery.output)
        self.monitor = Monitor(plan, delivery.trace)
        self.picture: Picture | None = None
        self.kept: Kept | None = None
        # A file takes each record as it finishes; everything else gets the plan's order.
        self.at_once: list[Consumer] = []
        self.in_order: list[Consumer] = []
        self.bad_inputs = 0
        self.last_error = ""
        self.has_files = False
        self.closed_pipe: BrokenPipeError | None = None
        self.pool: Pool
        self.sink: Sink

    def prepare(self, stack: ExitStack) -> None:
        """Refuse what can be refused before any work starts or any file is overwritten."""
        plan, delivery = self.plan, self.delivery
        if delivery.resume and not self.streams_to_file:
            raise InputError("this needs an --output file in jsonl or csv", key="--resume")
        targets = [delivery.output, delivery.plot, delivery.summary]
        check_targets(plan.sources, targets)
        with self.monitor.ticking():
            check_input(plan, self.shown)
        files: list[Consumer] = []
        if delivery.plot is not None:
            from ..report.picture import Picture

            self.picture = Picture(self.command, plan, delivery.plot, self.shown)
        if delivery.tables is not None:
            from ..report.tidy import TidyWriter

            files.append(TidyWriter(plan, delivery.tables, targets, self.monitor.say))
        self.pool = stack.enter_context(closing(self._new_pool()))
        stack.callback(self.monitor.hide)
        self._open_output(stack)
        if delivery.summary is not None:
            from ..report.summary import SummaryWriter

            files.append(SummaryWriter(self.command, plan, delivery.summary))
        if self.picture is not None:
            files.append(self.picture)
        self.in_order += files
        self.has_files = bool(files)

    def _new_pool(self) -> Pool:
        if self.delivery.scheduler is None:
            pool = LocalPool(min(self.delivery.jobs, self.plan.size))
            self.monitor.doing = pool.doing
            return pool
        from ..runs.cluster import ClusterPool

        return ClusterPool(self.delivery.scheduler, self.monitor.say)

    def _open_output(self, stack: ExitStack) -> None:
        columns: Sequence[str] | None = None
        output = self.delivery.output
        if self.format == "csv":
            from ..report.flat import plan_columns

            columns = plan_columns(self.plan)
        if self.delivery.resume and output is not None:
            from ..report.resume import Kept

            self.kept = Kept(output, self.plan, columns)
            columns = self.kept.columns
        self.sink = sink = stack.enter_context(open_sink(output, append=self.delivery.resume))
        sink.before_write = self.monitor.hide if sink.stream.isatty() else None
        if columns and not (self.kept and self.kept.count):
            from ..report.flat import csv_line

            sink.write(csv_line(columns))
        if self.format == "json":
            self.in_order.append(JsonWriter(sink, several=self.plan.size > 1))
        elif self.format != "table":
            consumers = self.at_once if self.streams_to_file else self.in_order
            consumers.append(LineWriter(sink, columns))

    def _add_views(self) -> None:
        """Called while the first run works, which hides the time that importing rich takes."""
        # Where the records go to a file, a terminal still shows what a study found.
        recaps = self.is_study and is_terminal() and not is_stdout(self.delivery.output)
        if not (self.format == "table" or recaps or self.shown):
            return
        from ..report.views import views

        if self.format == "table":
            self.in_order[:0] = views(self.command, self.plan, self.sink, self.shown)
        if recaps or self.format != "table":
            aside = Sink(sys.stderr if recaps or is_stdout(self.delivery.output) else sys.stdout)
            aside.before_write = self.monitor.hide
            command = self.command if recaps else None
            self.in_order += views(command, self.plan, aside, self.shown, recap=True)

    def run(self) -> bool:
        """Whether Ctrl-C ended the batch."""
        ordered = InOrder(lambda finished: self._give(self.in_order, finished))

        def deliver(finished: Finished) -> None:
            self._give(self.at_once, finished)
            self._note(finished)
            ordered.add(finished)

        kept = self.kept or (lambda run: None)
        batch = Batch(self.plan, self.pool, kept, self._observer(), self.monitor.tick)
        with suppress(KeyboardInterrupt):  # A second Ctrl-C: report what there is.
            batch.run(deliver, self._add_views)
        self.monitor.hide()
        ordered.close()
        for consumer in self.at_once + self.in_order:
            with self._outliving_the_reader():
                consumer.close()
        if self.closed_pipe:
            raise self.closed_pipe
        return batch.interrupted

    def _give(self, consumers: Iterable[Consumer], finished: Finished) -> None:
        for consumer in consumers:
            with self._outliving_the_reader():
                consumer.add(finished)

    @contextmanager
    def _outliving_the_reader(self) -> Iterator[None]:
        """A plot, tables or a summary are still written after `| head` has gone."""
        try:
            yield
        except BrokenPipeError as error:
            if not self.has_files:
                raise
            self.closed_pipe = error

    def _observer(self) -> Callable[[Run, Iteration], None] | None:
        watchers = [each for each in (self.monitor, self.picture) if each and each.wants_iterations]

        def observe(run: Run, iteration: Iteration) -> None:
            for watcher in watchers:
                watcher.observe(run, iteration)

        return observe if watchers else None

    def _note(self, finished: Finished) -> None:
        self.monitor.add(finished)
        self.bad_inputs += finished.bad_input
        result = finished.result
        if result.status == "error" and not finished.kept:
            place = "" if finished.bad_input else f"{result.problem}: {result.method}: "
            if (message := f"Error: {place}{result.message}") != self.last_error:
                self.monitor.say(message)
            self.last_error = message

    def exit_status(self) -> int:
        if self.is_study:
            return exits.BAD_INPUT if self.bad_inputs == self.plan.size else exits.SOLVED
        if self.bad_inputs:
            return exits.BAD_INPUT
        return exits.SOLVED if self.monitor.solved == self.plan.size else exits.UNSOLVED
