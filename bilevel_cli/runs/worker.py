"""A process that does runs, watched so that a crash or a hang in native code costs one record."""

from __future__ import annotations

import math
import multiprocessing
import os
import signal
import socket
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from ..files.sources import Source
from ..methods.base import Iteration
from .channel import Channel
from .child import HAS_JOB_CONTROL, serve
from .execute import CRASHED, ENDED, Finished
from .plan import Run
from .standby import CHECK_SECONDS
from .watchdog import Doing, Late

Observer = Callable[[Run, Iteration], None]

# Seconds allowed beyond a time limit: to read the problem, and for a late run to be recorded.
LOAD_SECONDS = 15.0
OVERRUN_SECONDS = 5.0
# Seconds that an interrupted run has to hand in its point, before it is killed.
HAND_IN_SECONDS = {"interrupted": CHECK_SECONDS + OVERRUN_SECONDS, "time-limit": 2.0}
_STOPPED = {
    "interrupted": "The run was interrupted before it had a point.",
    "time-limit": "The run overran its time limit and was stopped.",
}
# A longer time between two looks at a run was spent suspended or blocked, and is not counted.
LONGEST_GAP_SECONDS = 1.0
_SIGKILL = 9


class Stopwatch:
    """Counts the seconds during which it is read often."""

    def __init__(self) -> None:
        self._seconds, self._read = 0.0, time.monotonic()

    def __call__(self) -> float:
        before, self._read = self._read, time.monotonic()
        self._seconds += min(self._read - before, LONGEST_GAP_SECONDS)
        return self._seconds


def _forks() -> bool:
    """Forking is quickest, but safe only on Linux. A program may also ask for `spawn`."""
    asked = multiprocessing.get_start_method(allow_none=True)
    offered = "fork" in multiprocessing.get_all_start_methods()
    return sys.platform == "linux" and offered and asked != "spawn"


class Worker:
    """The parent's side. The process starts with the first run, and again after a failure.

    `doing` names the phase that a long run is in.
    """

    channel: Channel
    _pauses: Channel

    def __init__(self, fork: bool = True) -> None:
        self._fork = fork and _forks()
        self._process: Any = None
        self.run: Run | None = None
        self._source = Source("")
        self._name = self.doing = ""
        self._stop: str | None = None
        self._now, self._began, self._deadline = Stopwatch(), 0.0, math.inf

    def submit(self, run: Run, source: Source, watch: bool) -> None:
        """Start a run. With `watch`, `poll` passes on its iterations."""
        if self._process is not None and not self._process.is_alive():
            self.close()
        known = self._process is not None and source == self._source
        if self._process is None:
            self._launch()
        self.run, self._source, self._name, self._stop = run, source, source.stem, None
        self._began, self.doing = self._now(), ""
        self._deadline = self._began + LOAD_SECONDS + _allowance(run)
        self.channel.send((run, None if known else source, watch))

    def poll(self, observe: Observer) -> Finished | None:
        """Take in what the process has sent, without waiting; the result, if the run is over."""
        assert self.run is not None
        for message in self.channel.receive():
            if isinstance(message, Finished):
                return self._finish(message)
            if isinstance(message, Late):
                finished = self._finish(Finished(self.run, self.run.stamped(message.result)))
                self.close()
                return finished
            if isinstance(message, Doing):
                self.doing = message.words
                continue
            if isinstance(message, Iteration):
                observe(self.run, message)
                continue
            self._name = message
            if self._stop is None:
                self._deadline = self._now() + _allowance(self.run)
        late = self._now() > self._deadline
        if self.channel.ended or (late and self._stop is not None):
            return self._finish(None)
        if late:
            self.interrupt("time-limit")
        return None

    def interrupt(self, stop: str = "interrupted") -> None:
        """Ask the run for its best point so far. Repeated calls send no second SIGINT."""
        if self.run is not None and self._stop is None:
            self._stop, self._deadline = stop, self._now() + HAND_IN_SECONDS[stop]
            self._signal(signal.SIGINT)

    def suspend(self) -> None:
        self._signal(signal.SIGSTOP)

    def resume(self, seconds: float) -> None:
        """Go on after `seconds`, which do not count towards the run's time limit."""
        if self._process is not None:
            self._pauses.send(seconds)
            self._signal(signal.SIGCONT)

    def close(self) -> int | None:
        """End the process, and return its exit code."""
        if (process := self._process) is None:
            return None
        self._process = None
        process.kill()
        process.join()
        self.channel.close()
        self._pauses.close()
        code: int | None = process.exitcode
        process.close()
        return code

    def _signal(self, number: int) -> None:
        """On Windows there is nothing to send: the console tells every process of Ctrl-C."""
        if HAS_JOB_CONTROL and self._process is not None and self._process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def _launch(self) -> None:
        ours, theirs = zip(socket.socketpair(), socket.socketpair(), strict=True)
        self.channel, self._pauses = (Channel(end, waits=False) for end in ours)
        context: Any = multiprocessing.get_context("fork" if self._fork else "spawn")
        arguments = (*theirs, ours if self._fork else ())
        process = context.Process(target=serve, args=arguments, daemon=True)
        with warnings.catch_warnings(), _ctrl_c_held(self._fork):
            warnings.simplefilter("ignore", DeprecationWarning)  # On fork and threads.
            process.start()
            self._process = process
        for end in theirs:
            end.close()

    def _finish(self, finished: Finished | None) -> Finished:
        run, stop, self.run = self.run, self._stop, None
        assert run is not None
        if finished is not None and stop is None:
            return finished
        if self.channel.ended:
            self._process.join(LONGEST_GAP_SECONDS)  # For its own exit code, rather than ours.
        code = self.close()
        if finished is None or finished.result.status == "error":
            result = run.failed(self._source, _STOPPED[stop] if stop else _crash(code), stop)
            return Finished(
                run, replace(result, problem=self._name, seconds=self._now() - self._began)
            )
        if "interrupted" in (stop, finished.result.stop):
            finished.result.stop = stop
        return finished


@contextmanager
def _ctrl_c_held(fork: bool) -> Iterator[None]:
    """A process that starts in the block gets Ctrl-C only once it is ready for it."""
    if not HAS_JOB_CONTROL:
        yield
        return
    if not fork:
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # Its own start would release Ctrl-C.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _allowance(run: Run) -> float:
    """The seconds after which a run counts as hung: its limit, its check and a margin."""
    return 1.1 * (run.settings.time_limit or math.inf) + CHECK_SECONDS + OVERRUN_SECONDS


def _crash(code: int | None) -> str:
    if code is None or code >= 0:
        return f"{ENDED}, with exit status {code}."
    hint = " It may have run out of memory." if code == -_SIGKILL else ""
    return f"{CRASHED}: {signal.strsignal(-code)} (signal {-code}).{hint}"
