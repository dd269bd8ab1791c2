"""A plan's runs, shared out among workers and handed back as they finish."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

from ..files.sources import Source
from .channel import wait
from .child import HAS_JOB_CONTROL
from .execute import Finished
from .plan import Plan, Run
from .queue import Queue
from .result import Result
from .worker import Observer, Worker

# The longest that a pool waits before the batch looks at the clock and at Ctrl-C.
TICK_SECONDS = 0.1
# Signals closer together than this are one Ctrl-C, sent both to the process and to its group.
ECHO_SECONDS = 0.5


class Pool(Protocol):
    """Places to do runs, one at a time each."""

    def slots(self) -> list[Hashable]: ...

    def submit(self, slot: Hashable, run: Run, source: Source, watch: bool) -> None: ...

    def collect(self, observe: Observer) -> list[tuple[Hashable, Finished | None]]:
        """Wait a tick at most for runs to end. None is a run that was cancelled."""

    def interrupt(self) -> None: ...

    def suspended(self) -> AbstractContextManager[None]:
        """Hold the runs on this machine still, for the length of a block."""

    def close(self) -> None: ...


class LocalPool:
    def __init__(self, jobs: int) -> None:
        self._workers: dict[Hashable, Worker] = {slot: Worker() for slot in range(jobs)}

    def slots(self) -> list[Hashable]:
        return list(self._workers)

    def submit(self, slot: Hashable, run: Run, source: Source, watch: bool) -> None:
        self._workers[slot].submit(run, source, watch)

    def collect(self, observe: Observer) -> list[tuple[Hashable, Finished | None]]:
        busy = {slot: worker for slot, worker in self._workers.items() if worker.run}
        wait([worker.channel for worker in busy.values()], TICK_SECONDS)
        return [(slot, done) for slot, worker in busy.items() if (done := worker.poll(observe))]

    def doing(self) -> str:
        """The phase of the first run that has told of one."""
        return next((it.doing for it in self._workers.values() if it.run and it.doing), "")

    def interrupt(self) -> None:
        for worker in self._workers.values():
            worker.interrupt()

    @contextmanager
    def suspended(self) -> Iterator[None]:
        for worker in self._workers.values():
            worker.suspend()
        began = time.perf_counter()
        try:
            yield
        finally:
            for worker in self._workers.values():
                worker.resume(time.perf_counter() - began)

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()


class Batch:
    """`kept` gives a run's result from an earlier batch, if it has one.

    The first Ctrl-C starts no more runs and asks the running ones for their best points; then
    `interrupted` is true. A second raises KeyboardInterrupt. Ctrl-Z suspends the runs too.
    """

    def __init__(
        self,
        plan: Plan,
        pool: Pool,
        kept: Callable[[Run], Result | None] = lambda run: None,
        observe: Observer | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.plan, self.pool, self.kept, self.observe, self.tick = plan, pool, kept, observe, tick
        self._observe = observe or (lambda run, iteration: None)
        self._queue = Queue(plan)
        self._groups: dict[Hashable, int] = {}
        self._busy: set[Hashable] = set()
        self._interrupted_at: float | None = None

    @property
    def interrupted(self) -> bool:
        return self._interrupted_at is not None

    def run(self, deliver: Callable[[Finished], None], meanwhile: Callable[[], object]) -> None:
        """Do every run, and hand each to `deliver` as it ends.

        `meanwhile` is called once, when the first runs are under way.
        """
        with self._catching_keys():
            self._fill(deliver)
            meanwhile()
            while self._busy:
                if self.interrupted:
                    self.pool.interrupt()
                ended = []
                for slot, finished in self.pool.collect(self._observe):
                    self._busy.remove(slot)
                    if finished is not None:
                        self._queue.release(finished)
                        ended.append(finished)
                self._fill(deliver, ended)
                self.tick()

    def _fill(self, deliver: Callable[[Finished], None], ended: Sequence[Finished] = ()) -> None:
        """Start the next runs, and while they work deliver those that have `ended`."""
        try:
            self._start(deliver)
        finally:
            for finished in ended:
                for iteration in finished.history:
                    self._observe(finished.run, iteration)
                deliver(finished)

    def _start(self, deliver: Callable[[Finished], None]) -> None:
        for slot in self.pool.slots():
            while slot not in self._busy and not self.interrupted:
                claimed = [self._groups[other] for other in self._busy]
                if (run := self._queue.take(self._groups.get(slot), claimed)) is None:
                    return
                if (result := self.kept(run)) is not None:
                    self._queue.release(finished := Finished(run, result, kept=True))
                    deliver(finished)
                    continue
                self._groups[slot] = run.index // self.plan.group_size
                self._busy.add(slot)
                self.pool.submit(slot, run, self.plan.sources[run.problem], bool(self.observe))

    @contextmanager
    def _catching_keys(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {signal.SIGINT: signal.signal(signal.SIGINT, self._on_ctrl_c)}
        if HAS_JOB_CONTROL and signal.getsignal(signal.SIGTSTP) == signal.SIG_DFL:
            before[signal.SIGTSTP] = signal.signal(signal.SIGTSTP, self._on_ctrl_z)
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _on_ctrl_z(self, *_: object) -> None:
        with self.pool.suspended():
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)
            os.kill(os.getpid(), signal.SIGTSTP)  # This returns when the shell says `fg` or `bg`.
            signal.signal(signal.SIGTSTP, self._on_ctrl_z)

    def _on_ctrl_c(self, *_: object) -> None:
        if self._interrupted_at is None:
            self._interrupted_at = time.monotonic()
        elif time.monotonic() - self._interrupted_at > ECHO_SECONDS:
            raise KeyboardInterrupt


class InOrder:
    """Passes finished runs on in the plan's order, holding those that come early."""

    def __init__(self, deliver: Callable[[Finished], None]) -> None:
        self._deliver, self._next = deliver, 0
        self._early: dict[int, Finished] = {}

    def add(self, finished: Finished) -> None:
        self._early[finished.run.index] = finished
        while self._next in self._early:
            self._next += 1
            self._deliver(self._early.pop(self._next - 1))

    def close(self) -> None:
        for index in sorted(self._early):
            self._deliver(self._early.pop(index))
