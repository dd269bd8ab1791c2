"""Runs on a Dask cluster, each sent to one worker, and to another if that one fails it."""

from __future__ import annotations

import math
import pickle
import time
import uuid
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent import futures
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ..classes import dataclass
from ..errors import InputError
from ..files.sources import Source
from .batch import TICK_SECONDS
from .execute import NOT_DONE, Finished
from .plan import Run
from .scheduler import KEY, Scheduler
from .worker import HAND_IN_SECONDS, OVERRUN_SECONDS, Observer, Stopwatch

# How often the scheduler is asked which workers it has.
ROLL_CALL_SECONDS = 1.0
# How long the start waits for the workers' versions. Each run compares them again.
GREETING_SECONDS = 3.0
# A worker that sends no heartbeat for this long loses its runs, and a scheduler counts as lost.
SILENT_SECONDS = 10.0
LOST_SECONDS = 60.0
# A run is given up when this many workers have failed under it.
ATTEMPTS = 3
_ADVICE = "install the same bilevel-cli on every worker"


@dataclass
class _Job:
    """A run that has not ended. `worker` is None while it waits for one."""

    run: Run
    source: Source
    watch: bool
    worker: str | None = None
    task: Any = None
    answer: futures.Future[Any] | None = None
    failures: int = 0
    fault: str = ""


class Roster:
    """The cluster's workers, and which of them can be given runs."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self.threads: dict[str, int] = {}
        self.unfit: dict[str, str] = {}
        self._silent: set[str] = set()
        # Each worker's last heartbeat by the scheduler's clock, and when we learnt of it.
        self._heard: dict[str, tuple[float, float]] = {}

    def update(self, workers: dict[str, tuple[int, float]], now: float) -> None:
        self.threads = {worker: threads for worker, (threads, _) in workers.items()}
        self.unfit = {worker: why for worker, why in self.unfit.items() if worker in workers}
        for worker, (_, beat) in workers.items():
            if worker not in self._heard or self._heard[worker][0] != beat:
                self._heard[worker] = beat, now
        silent = {worker for worker in workers if now - self._heard[worker][1] > SILENT_SECONDS}
        for worker in sorted(silent - self._silent):
            self._say(f"The worker at {worker} does not answer, and is left out until it does.")
        self._silent = silent

    def reject(self, worker: str, why: str) -> None:
        known, self.unfit[worker] = worker in self.unfit, why
        if self.unfit.keys() >= self.threads.keys():
            raise InputError(f"the worker at {worker} {why}; {_ADVICE}", key=KEY)
        if not known:
            self._say(f"The worker at {worker} {why}, and is left out.")

    def is_usable(self, worker: str | None) -> bool:
        return worker in self.threads and worker not in self.unfit and worker not in self._silent

    @property
    def usable(self) -> list[str]:
        return list(filter(self.is_usable, self.threads))


class ClusterPool:
    """A slot is one thread of one Dask worker, which the slot's runs prefer but do not need."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        self._scheduler, self._roster = Scheduler(address), Roster(say)
        self._address, self._say, self._batch = address, say, uuid.uuid4().hex
        self._jobs: dict[Any, _Job] = {}
        self._parcels: dict[Hashable, tuple[Source, str, Any]] = {}
        self._now, self._asked = Stopwatch(), 0.0
        self._roll_call = self._scheduler.roll_call()
        self._beacon: Any = None
        self._give_up_at = math.inf
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    def slots(self) -> list[Hashable]:
        """With no worker there is still a slot, whose run waits for the first."""
        threads = self._roster.threads
        slots: list[Hashable] = [(at, n) for at in self._roster.usable for n in range(threads[at])]
        return slots or [(None, 0)]

    def submit(self, slot: Hashable, run: Run, source: Source, watch: bool) -> None:
        self._jobs[slot] = _Job(run, source.with_files(run.parameters.values()), watch)
        if self._scheduler.connected:
            self._place(slot)

    def collect(self, observe: Observer) -> list[tuple[Hashable, Finished | None]]:
        if answers := [job.answer for job in self._jobs.values() if job.answer]:
            futures.wait(answers, TICK_SECONDS, futures.FIRST_COMPLETED)
        else:
            time.sleep(TICK_SECONDS)
        ended: list[tuple[Hashable, Finished | None]] = []
        for slot, job in list(self._jobs.items()):
            if job.answer and _succeeded(job.answer) and isinstance(job.answer.result(), bytes):
                ended.append((slot, pickle.loads(job.answer.result())))
            elif self._interrupted and (job.worker is None or self._now() > self._give_up_at):
                ended.append((slot, None))
            elif job.failures >= ATTEMPTS:
                result = job.run.failed(job.source, f"{NOT_DONE}: {job.fault}")
                ended.append((slot, Finished(job.run, result)))
        for slot, _ in ended:
            del self._jobs[slot]
        try:
            self._recover()
        except InputError:
            if not ended:  # Otherwise these are handed in first.
                raise
        return ended

    def interrupt(self) -> None:
        """Ask the running runs for their points. Those that have not begun never will."""
        if not self._interrupted:
            self._give_up_at = self._now() + HAND_IN_SECONDS["interrupted"] + OVERRUN_SECONDS
            for worker in {job.worker for job in self._jobs.values() if job.worker}:
                self._scheduler.call(worker, "interrupt", self._batch)

    def suspended(self) -> AbstractContextManager[None]:
        return nullcontext()

    def close(self) -> None:
        self._scheduler.close()

    @property
    def _interrupted(self) -> bool:
        return self._give_up_at < math.inf

    def _greet(self) -> None:
        """Refuse a cluster with an unfit worker before any file is written."""
        futures.wait([self._roll_call], LOST_SECONDS)
        if not _succeeded(self._roll_call):
            raise self._lost()
        self._roster.update(self._roll_call.result(), self._now())
        calls = [self._scheduler.call(at, "interrupt", "") for at in self._roster.threads]
        for call in filter(_succeeded, futures.wait(calls, GREETING_SECONDS).done):
            for worker, why in call.result().items():
                if why:
                    raise InputError(f"the worker at {worker} {why}; {_ADVICE}", key=KEY)

    def _place(self, slot: Any) -> None:
        job, roster = self._jobs[slot], self._roster
        if not roster.is_usable(worker := slot[0]) or job.failures:
            load = Counter(each.worker for each in self._jobs.values())
            worker = min(roster.usable, key=lambda at: load[at] / roster.threads[at], default=None)
        if worker is None:
            if self._beacon is None:  # A task that waits makes an adaptive cluster grow.
                self._say(f"Waiting for workers to join {self._address}.")
                self._beacon = self._scheduler.put(None, b"")
            return
        source, holder, parcel = self._parcels.get(slot, (None, None, None))
        if source is not job.source or holder != worker or job.failures:
            parcel = self._scheduler.put(worker, pickle.dumps(job.source))
            self._parcels[slot] = job.source, worker, parcel
        order, self._beacon, job.worker = pickle.dumps((job.run, job.watch)), None, worker
        job.task, job.answer = self._scheduler.start(worker, "perform", self._batch, order, parcel)

    def _recover(self) -> None:
        """Take runs back from the workers that are gone, silent or unfit, and place them again."""
        self._call_roll()
        for slot, job in self._jobs.items():
            if job.worker and job.answer:
                self._review(job, job.worker, job.answer)
            if job.worker is None and job.failures < ATTEMPTS and not self._interrupted:
                self._place(slot)

    def _review(self, job: _Job, worker: str, answer: futures.Future[Any]) -> None:
        if not answer.done():
            if not self._roster.is_usable(worker):
                self._take_back(job, "each worker that took it died or stopped answering")
        elif not _succeeded(answer):
            error = futures.CancelledError() if answer.cancelled() else answer.exception()
            self._take_back(job, f"{type(error).__name__}: {error}")
        elif isinstance(why := answer.result(), str):
            self._roster.reject(worker, why)
            job.worker = job.answer = None

    def _take_back(self, job: _Job, fault: str) -> None:
        self._scheduler.cancel(job.task)
        job.worker = job.answer = None
        job.failures, job.fault = job.failures + 1, fault

    def _call_roll(self) -> None:
        waited = self._now() - self._asked
        if not self._scheduler.connected or (waited > LOST_SECONDS and not self._roll_call.done()):
            raise self._lost()
        if self._roll_call.done() and waited > ROLL_CALL_SECONDS:
            if not _succeeded(self._roll_call):
                raise self._lost()
            self._roster.update(self._roll_call.result(), self._now())
            self._roll_call, self._asked = self._scheduler.roll_call(), self._now()

    def _lost(self) -> InputError:
        cause = f"the connection to {self._address} was lost; --resume continues an --output file"
        return InputError(cause, key=KEY)


def _succeeded(future: futures.Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None
