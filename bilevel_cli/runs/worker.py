"""A process that does runs, watched so that a crash or a hang in native code costs one record."""

from __future__ import annotations

import gc
import math
import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..files.sources import Source
from ..methods.base import Iteration
from .execute import Finished, execute, unload_others
from .plan import Run
from .single import CHECK_SECONDS

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Observer = Callable[[Run, Iteration], None]

# Seconds allowed beyond a time limit: to read the problem, and for a run to notice the limit.
LOAD_SECONDS = 15.0
OVERRUN_SECONDS = 2.0
# Seconds that an interrupted run has to hand in its point, before it is killed.
HAND_IN_SECONDS = {"interrupted": CHECK_SECONDS + 3.0, "time-limit": 2.0}
_STOPPED = {
    "interrupted": "The run was interrupted before it had a point.",
    "time-limit": "The run overran its time limit and was stopped.",
}
# New objects between garbage collections. It is low, as each may hold much native memory.
COLLECT_AFTER = 2000
_PR_SET_PDEATHSIG = 1


class Worker:
    """The parent's side. The process starts with the first run, and again after a failure."""

    def __init__(self, fork: bool = True) -> None:
        can_fork = fork and "fork" in multiprocessing.get_all_start_methods()
        self._context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
        self._process: Any = None
        self.connection: Any = None
        self.run: Run | None = None
        self._source = Source("")
        self._name = ""
        self._stop: str | None = None
        self._began, self._deadline = 0.0, math.inf

    def submit(self, run: Run, source: Source, watch: bool) -> None:
        """Start a run. With `watch`, `poll` passes on its iterations."""
        if self._process is not None and not self._process.is_alive():
            self.close()
        known = self._process is not None and source == self._source
        if self._process is None:
            self._launch()
        self.run, self._source, self._name, self._stop = run, source, source.stem, None
        self._began = time.monotonic()
        self._deadline = self._began + LOAD_SECONDS + _allowance(run)
        with suppress(OSError):  # If the process has just died, `poll` reports it.
            self.connection.send((run, None if known else source, watch))

    def poll(self, observe: Observer) -> Finished | None:
        """Take in what the process has sent, without waiting; the result, if the run is over."""
        assert self.run is not None
        try:
            while self.connection.poll():
                message = self.connection.recv()
                if isinstance(message, Finished):
                    return self._finish(message)
                if isinstance(message, Iteration):
                    observe(self.run, message)
                    break
                self._name = message
                if self._stop is None:
                    self._deadline = time.monotonic() + _allowance(self.run)
        except (EOFError, ConnectionResetError):
            return self._finish(None)
        if time.monotonic() > self._deadline:
            if self._stop is not None:
                return self._finish(None)
            self.interrupt("time-limit")
        return None

    def interrupt(self, stop: str = "interrupted") -> None:
        """Ask the run for its best point so far. Repeated calls send no second SIGINT."""
        if self.run is not None and self._stop is None:
            self._stop, self._deadline = stop, time.monotonic() + HAND_IN_SECONDS[stop]
            if hasattr(os, "setpgid"):  # On Windows the console tells every process itself.
                with suppress(ProcessLookupError):
                    os.kill(self._process.pid, signal.SIGINT)

    def close(self) -> int | None:
        """End the process, and return its exit code."""
        if (process := self._process) is None:
            return None
        self._process = None
        process.kill()
        process.join()
        self.connection.close()
        code: int | None = process.exitcode
        process.close()
        return code

    def _launch(self) -> None:
        self.connection, theirs = self._context.Pipe()
        process = self._context.Process(target=_serve, args=(theirs, self.connection), daemon=True)
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", DeprecationWarning
            )  # Python's note on fork and threads.
            process.start()
        self._process = process
        theirs.close()

    def _finish(self, finished: Finished | None) -> Finished:
        run, stop, self.run = self.run, self._stop, None
        assert run is not None
        if finished is not None and stop is None:
            return finished
        code = self.close()
        if finished is None or finished.result.status == "error":
            result = run.failed(self._source, _STOPPED[stop] if stop else _crash(code), stop)
            seconds = time.monotonic() - self._began
            return Finished(run, replace(result, problem=self._name, seconds=seconds))
        finished.result.stop = stop
        return finished


def _allowance(run: Run) -> float:
    """The seconds after which a run counts as hung: its limit, its checks and a margin."""
    checks = 3 if run.settings.polish else 1
    return 1.1 * (run.settings.time_limit or math.inf) + checks * CHECK_SECONDS + OVERRUN_SECONDS


def _crash(code: int | None) -> str:
    if code is None or code >= 0:
        return f"The run's process ended without a result, with exit status {code}."
    hint = " It may have run out of memory." if code == -signal.SIGKILL else ""
    return f"The run's process crashed: {signal.strsignal(-code)} (signal {-code}).{hint}"


def _serve(connection: Connection, parents_end: Connection) -> None:
    """The process's side: do runs until the parent goes, or interrupts."""
    with suppress(KeyboardInterrupt, EOFError, OSError):
        parents_end.close()
        _detach()
        gc.freeze()  # The parent's objects stay shared, and collections are quick.
        gc.set_threshold(COLLECT_AFTER)
        source = Source("")
        while True:
            run, sent, watch = connection.recv()
            source = sent or source
            if unload_others(source, run.parameters):
                gc.collect()  # A problem and its derivatives refer to each other.
                gc.freeze()
            observe = connection.send if watch else None
            connection.send(execute(run, source, observe, connection.send))


def _detach() -> None:
    """Leave the terminal's process group, so that Ctrl-C arrives once, through the parent."""
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    os.dup2(sys.stdout.fileno(), 1)
