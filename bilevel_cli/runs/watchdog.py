"""A thread beside a worker's runs, which tells what they are doing and hands in a late one."""

from __future__ import annotations

import _thread
import ctypes
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ..numerics.phases import doing
from .channel import Channel
from .result import Result
from .standby import Standby

LOOK_SECONDS = 0.1
# Nothing is told of a run that is younger than this.
QUIET_SECONDS = 0.5
# A run that is given up sleeps this long, so that recording it has the interpreter to itself. It
# does not sleep for good, as it may hold a lock.
PAUSE_SECONDS = 4.0
_PAUSE = getattr(signal, "SIGUSR1", None)
_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Doing(NamedTuple):
    """A message: the phase that the run is in."""

    words: str


class Late(NamedTuple):
    """The last message of a process, whose run could not be stopped in any other way."""

    result: Result


class Watchdog:
    """Made in the main thread, which then sends only through `send`.

    `catch_up` brings the clocks up to date after Ctrl-Z. Within native code the main thread can
    neither do that nor hear Ctrl-C, so the watching thread does both.
    """

    def __init__(self, channel: Channel, catch_up: Callable[[], None] = lambda: None) -> None:
        self._channel, self._catch_up, self._lock = channel, catch_up, threading.Lock()
        self._standby: Standby | None = None
        self._began, self._told = 0.0, ""
        self._signals, self._bell = socket.socketpair()
        self._signals.settimeout(LOOK_SECONDS)
        self._bell.setblocking(False)
        signal.set_wakeup_fd(self._bell.fileno(), warn_on_full_buffer=False)
        if _PAUSE:
            signal.signal(_PAUSE, lambda *_: time.sleep(PAUSE_SECONDS))
        threading.Thread(target=self._keep_watch, daemon=True).start()

    def watch(self) -> Standby:
        """The standby of a run that begins now."""
        self._began, self._told = time.monotonic(), ""
        self._standby = standby = Standby()
        return standby

    def send(self, message: Any, last: bool = False) -> None:
        """The `last` message of a run ends the watch."""
        with self._lock:
            self._standby = None if last else self._standby
            self._channel.send(message)

    def _keep_watch(self) -> None:
        if hasattr(signal, "pthread_sigmask"):  # Signals are to wake the main thread.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGCONT])
        while True:
            heard = b""
            with suppress(TimeoutError):
                heard = self._signals.recv(64)
            if standby := self._standby:
                standby.interrupted |= signal.SIGINT in heard
                with suppress(Exception):  # The run goes on, and may change what is being read.
                    self._look(standby)

    def _look(self, standby: Standby) -> None:
        self._catch_up()
        if standby.is_due():
            if _PAUSE:
                _thread.interrupt_main(_PAUSE)
            result = standby.result()
            with self._lock:
                if standby is self._standby:
                    self._channel.send(Late(result))
                    os._exit(0)
        elif time.monotonic() - self._began > QUIET_SECONDS and (words := doing()) != self._told:
            with self._lock:
                if standby is self._standby:
                    self._told = words
                    self._channel.send(Doing(words))
