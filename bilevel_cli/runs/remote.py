"""What runs on a Dask worker. Each run takes place in a watched child, as it does locally."""

from __future__ import annotations

import multiprocessing
import pickle
import threading

from ..methods.base import Iteration
from ..numerics.threads import use_one_thread
from .batch import TICK_SECONDS
from .channel import wait
from .worker import Worker

# Each thread's child process, and the batches that have had Ctrl-C.
_local = threading.local()
_interrupted: set[str] = set()


def perform(batch: str, order: bytes, parcel: bytes) -> bytes:
    """Do a run of a source. Each is pickled, as is what comes of it: None if it never began."""
    if batch in _interrupted:
        return pickle.dumps(None)
    if not hasattr(_local, "worker"):
        use_one_thread()
        # Dask starts its workers as daemons, and Python allows a daemon no children.
        multiprocessing.current_process().daemon = False
        _local.worker = Worker(fork=False)
    worker: Worker = _local.worker
    history: list[Iteration] = []
    run, watch = pickle.loads(order)
    worker.submit(run, pickle.loads(parcel), watch)
    while (finished := worker.poll(lambda run, each: history.append(each))) is None:
        if batch in _interrupted or _is_abandoned():
            worker.interrupt()
        wait([worker.channel], TICK_SECONDS)
    finished.history = history
    return pickle.dumps(finished)


def interrupt(batch: str) -> None:
    _interrupted.add(batch)


def _is_abandoned() -> bool:
    """Whether this thread's task was cancelled, as it is when its batch is killed."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"
