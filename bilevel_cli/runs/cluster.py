"""Runs on a Dask cluster. Each takes place in a watched child of a Dask worker, as it does here."""

from __future__ import annotations

import logging
import multiprocessing
import queue
import threading
import time
import uuid
from collections.abc import Callable, Hashable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from ..errors import InputError
from ..files.sources import Source
from ..methods.base import Iteration
from ..numerics.threads import use_one_thread
from .batch import TICK_SECONDS
from .execute import Finished
from .plan import Run
from .worker import Observer, Worker

CONNECT_SECONDS = 10
# How often the scheduler is asked which workers it has.
ROLL_CALL_SECONDS = 1.0
# A run that Dask gives up on, because workers died under it, is sent this many times in all.
ATTEMPTS = 3
KEY = "--scheduler"


class ClusterPool:
    """A slot is one thread of one Dask worker, which the slot's runs prefer but do not need."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        self._client = _connect(address)
        self._address, self._say, self._batch = address, say, uuid.uuid4().hex
        self._slots: list[Hashable] = []
        self._asked = -ROLL_CALL_SECONDS
        self._sent: dict[Hashable, tuple[Source, Any]] = {}
        self._running: dict[Any, tuple[Hashable, Run, Source, bool, int]] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._interrupted = False

    def slots(self) -> list[Hashable]:
        if time.monotonic() - self._asked > ROLL_CALL_SECONDS:
            self._asked = time.monotonic()
            try:
                threads = self._client.nthreads()
            except OSError:
                raise self._lost() from None
            slots: list[Hashable] = [(at, n) for at, count in threads.items() for n in range(count)]
            if not slots and self._slots != [(None, 0)]:
                self._say(f"Waiting for workers to join {self._address}.")
            # With no worker one run is still sent, and waits at the scheduler for the first.
            self._slots = slots or [(None, 0)]
        return self._slots

    def submit(self, slot: Any, run: Run, source: Source, watch: bool, attempt: int = 1) -> None:
        def send(task: Callable[..., Any], *arguments: Any) -> Any:
            place = {"workers": [slot[0]], "allow_other_workers": True} if slot[0] else {}
            return self._client.submit(task, *arguments, key=f"bilevel-{uuid.uuid4().hex}", **place)

        if slot not in self._sent or self._sent[slot][0] is not source:
            self._sent[slot] = source, send(_Parcel(source))
        future = send(_Task(run, watch, self._batch), self._sent[slot][1])
        self._running[future] = slot, run, source, watch, attempt
        future.add_done_callback(self._ended.put)

    def collect(self, observe: Observer) -> list[tuple[Hashable, Finished | None]]:
        if self._client.status != "running":
            raise self._lost()
        try:
            future = self._ended.get(timeout=TICK_SECONDS)
        except queue.Empty:
            return []
        slot, run, source, watch, attempt = self._running.pop(future)
        try:
            return [(slot, future.result())]
        except Exception as error:
            if self._interrupted:
                return [(slot, None)]
            if self._client.status != "running":
                raise self._lost() from None
            if attempt < ATTEMPTS:
                self._sent.pop(slot, None)
                self.submit(slot, run, source, watch, attempt + 1)
                return []
            message = f"The cluster could not do the run: {type(error).__name__}: {error}"
            return [(slot, Finished(run, run.failed(source, message)))]

    def interrupt(self) -> None:
        """Ask the running runs for their points, and cancel those that have not begun."""
        if not self._interrupted:
            self._interrupted = True
            answers = self._client.run(_interrupt, self._batch, on_error="ignore")
            begun = {index for indices in answers.values() for index in indices}
            for future, (_, run, *_) in self._running.items():
                if run.index not in begun and not future.done():
                    future.cancel()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)

    def _lost(self) -> InputError:
        cause = f"the connection to {self._address} was lost; --resume continues an --output file"
        return InputError(cause, key=KEY)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        cause = "this needs Dask; install it with: pip install 'bilevel-cli[cluster]'"
        raise InputError(cause, key=KEY) from None
    _silence_dask()
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = f"no scheduler answers at '{address}' ({error}); start one with `dask scheduler`"
        raise InputError(cause, key=KEY) from None
    try:
        client.run(_interrupt, "")
    except ImportError:
        client.close()
        raise InputError("install the same bilevel-cli on every worker", key=KEY) from None
    except OSError:
        pass  # A worker that has just died is the scheduler's to replace.
    return client


def _silence_dask() -> None:
    """Its faults are reported here, with no traceback. Several of its loggers have a handler."""
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado"):
            log = logging.getLogger(name)
            log.handlers, log.propagate = [logging.NullHandler()], False


class _Parcel:
    """A task that puts a problem on a worker. Dask repeats it if that worker dies."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def __call__(self) -> Source:
        return self.source


# On a Dask worker: each thread's child process, and by thread the batch and run that it is on.
_local = threading.local()
_active: dict[int, tuple[str, int, threading.Event]] = {}


class _Task:
    """One run. It is an object, so that Dask does not search the run's values for its keys."""

    def __init__(self, run: Run, watch: bool, batch: str) -> None:
        self.run, self.watch, self.batch = run, watch, batch

    def __call__(self, source: Source) -> Finished:
        if not hasattr(_local, "worker"):
            use_one_thread()
            # Dask starts its workers as daemons, and Python allows a daemon no children.
            multiprocessing.current_process().daemon = False
            _local.worker = Worker(fork=False)
        interrupted = threading.Event()
        _active[threading.get_ident()] = self.batch, self.run.index, interrupted
        try:
            return self._supervise(_local.worker, source, interrupted)
        finally:
            del _active[threading.get_ident()]

    def _supervise(self, worker: Worker, source: Source, interrupted: threading.Event) -> Finished:
        history: list[Iteration] = []
        worker.submit(self.run, source, self.watch)
        while (finished := worker.poll(lambda run, each: history.append(each))) is None:
            if interrupted.is_set() or _is_abandoned():
                worker.interrupt()
            wait([worker.connection], TICK_SECONDS)
        finished.history = history
        return finished


def _is_abandoned() -> bool:
    """Whether this thread's task was cancelled, as it is when its batch is killed."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


def _interrupt(batch: str) -> list[int]:
    """On a worker: interrupt a batch's runs, and return their indices."""
    runs = [(index, event) for owner, index, event in list(_active.values()) if owner == batch]
    for _, event in runs:
        event.set()
    return [index for index, _ in runs]
