"""A run from Python in a copy of the process, so that a time limit can end it anywhere."""

from __future__ import annotations

import os
import signal
import socket
import warnings
from collections.abc import Callable
from typing import NoReturn

from .channel import Channel, wait
from .result import Result
from .standby import Standby
from .watchdog import LOOK_SECONDS, Late, Watchdog, die_with_parent


def apart(work: Callable[[Standby], Result]) -> Result:
    """What `work` returns or raises, or else its standby. This needs Linux's fork."""
    ours, theirs = socket.socketpair()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # On fork and threads.
        child = os.fork()
    if not child:
        _serve(work, theirs)
    theirs.close()
    try:
        return _awaited(Channel(ours, waits=False), child)
    finally:
        ours.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _serve(work: Callable[[Standby], Result], end: socket.socket) -> NoReturn:
    try:
        die_with_parent()
        os.setpgid(0, 0)  # Ctrl-C then arrives once, through the parent.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        watchdog = Watchdog(Channel(end, waits=True))
        try:
            watchdog.send(work(watchdog.watch()), last=True)
        except (Exception, KeyboardInterrupt) as error:
            watchdog.send(error, last=True)
    finally:
        os._exit(0)


def _awaited(channel: Channel, child: int) -> Result:
    """The first Ctrl-C asks for the best point so far, and a second is raised."""
    interrupted = False
    while not channel.ended:
        try:
            wait([channel], LOOK_SECONDS)
            messages = channel.receive()
        except KeyboardInterrupt:
            if interrupted:
                raise
            interrupted = True
            os.kill(child, signal.SIGINT)
            continue
        for message in messages:
            if isinstance(message, BaseException):
                raise message
            if isinstance(result := message.result if type(message) is Late else message, Result):
                result.stop = "interrupted" if interrupted else result.stop
                return result
    raise RuntimeError("The run's process ended without a result. It may have run out of memory.")
