"""Ctrl-C through native code, which swallows it or reports it as some other failure."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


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

    The descriptors belong to the whole process, so other threads leave them alone.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with open(os.devnull, "wb") as void:
            for descriptor in saved:
                os.dup2(void.fileno(), descriptor)
        yield
    finally:
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)
