"""Ctrl-C through native code, which swallows it or reports it as some other failure."""

from __future__ import annotations

import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import IO

# What SoPlex and SCIP write to standard error, whatever they are told.
SOLVERS_LINE = rb"Cannot set \w+ tolerance to small value .*\n|(?m:^)\[\w+\.c\w*:\d+\] ERROR: .*\n"
_redirecting = threading.Lock()


@contextmanager
def noticing(react: Callable[[], None] = lambda: None) -> Iterator[list[int]]:
    """Call `react` on Ctrl-C, before KeyboardInterrupt is raised. The list is empty until then.

    So a block can be told to end, though the exception is lost. A failure after Ctrl-C is
    raised as KeyboardInterrupt.
    """
    previous = signal.getsignal(signal.SIGINT)
    pressed: list[int] = []
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield pressed
        return

    def note(number: int, frame: FrameType | None) -> None:
        pressed.append(number)
        react()
        previous(number, frame)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt after the block if Ctrl-C was pressed in it, whatever came of it."""
    with noticing() as pressed:
        yield
    if pressed:
        raise KeyboardInterrupt


@contextmanager
def silenced() -> Iterator[None]:
    """Discard what is written to standard output and error; solvers print warnings there.

    The descriptors belong to the whole process. So another thread than the main one only holds
    standard error back, and then passes on all but the solvers' lines.
    """
    if not _redirecting.acquire(blocking=False):
        yield
        return
    try:
        if threading.current_thread() is threading.main_thread():
            with open(os.devnull, "wb") as void, _redirected((1, 2), void):
                yield
        else:
            with _sifted():
                yield
    finally:
        _redirecting.release()


@contextmanager
def _redirected(descriptors: tuple[int, ...], target: IO[bytes]) -> Iterator[None]:
    saved = {descriptor: os.dup(descriptor) for descriptor in descriptors}
    try:
        for descriptor in saved:
            os.dup2(target.fileno(), descriptor)
        yield
    finally:
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


@contextmanager
def _sifted() -> Iterator[None]:
    import tempfile

    with tempfile.TemporaryFile() as held:
        try:
            with _redirected((2,), held):
                yield
        finally:
            held.seek(0)
            if rest := re.sub(SOLVERS_LINE, b"", held.read()):
                with open(2, "wb", closefd=False) as stream:
                    stream.write(rest)
