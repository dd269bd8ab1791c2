"""A worker's own process: it does runs until its parent goes, or interrupts."""

from __future__ import annotations

import ctypes
import gc
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from sys import modules
from typing import Any

from ..files.sources import Source
from ..numerics import clock
from .channel import Channel
from .execute import execute, unload_others
from .watchdog import Watchdog, die_with_parent

# New objects between garbage collections. It is low, as each may hold much native memory.
COLLECT_AFTER = 2000
HAS_JOB_CONTROL = hasattr(os, "setpgid")


def serve(work: socket.socket, pauses: socket.socket, inherited: Sequence[socket.socket]) -> None:
    """Runs come through `work`, and through `pauses` the seconds of each Ctrl-Z."""
    with suppress(KeyboardInterrupt):
        for end in inherited:
            end.close()
        _follow_parent()
        catch_up = _take_signals(Channel(pauses, waits=False))
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
        os.dup2(sys.stdout.fileno(), 1)
        gc.freeze()  # The parent's objects stay shared, and collections are quick.
        gc.set_threshold(COLLECT_AFTER)
        channel, source = Channel(work, waits=True), Source("")
        watchdog, imported = Watchdog(channel, catch_up), len(modules)
        while not channel.ended:
            for run, sent, watch in channel.receive():
                source = sent or source
                if unload_others(source, run.parameters):
                    gc.collect()  # A problem and its derivatives refer to each other.
                    if len(modules) > imported:  # Only then, as it keeps what runs share too.
                        imported = len(modules)
                        gc.freeze()
                observe = watchdog.send if watch else None
                finished = execute(run, source, observe, watchdog.send, watchdog.watch())
                watchdog.send(finished, last=True)


def _take_signals(pauses: Channel) -> Callable[[], None]:
    """Leave the terminal's process group, so that its signals arrive once, through the parent.

    Returns what takes the pauses so far off the clocks, in any thread.
    """
    lock = threading.RLock()

    def continued(*_: object) -> None:
        with lock:
            clock.discount(sum(pauses.receive()))

    signal.signal(signal.SIGINT, signal.default_int_handler)
    if HAS_JOB_CONTROL:
        os.setpgid(0, 0)
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        signal.signal(signal.SIGCONT, continued)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    return continued


def _follow_parent() -> None:
    """End when the parent does, even within a solver that never lets Python run."""
    parent: Any = multiprocessing.parent_process()
    if sys.platform == "linux":
        die_with_parent()
    elif HAS_JOB_CONTROL:
        _exit_on_hang_up(parent.sentinel)
    else:
        threading.Thread(target=_exit_after, args=[parent], daemon=True).start()
    if HAS_JOB_CONTROL and os.getppid() != parent.pid:  # It went before this could take effect.
        os._exit(1)


def _exit_on_hang_up(pipe: int) -> None:
    """The kernel sends SIGIO when the pipe's other end closes, and its handler is C's `_exit`."""
    import fcntl

    library = ctypes.CDLL(None)
    library.signal(signal.SIGIO, library._exit)
    fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(pipe, fcntl.F_SETFL, fcntl.fcntl(pipe, fcntl.F_GETFL) | os.O_ASYNC)


def _exit_after(parent: multiprocessing.Process) -> None:
    parent.join()
    os._exit(1)
