"""Standard output, kept for the result alone."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

STDOUT = 1


def _is_real_stdout() -> bool:
    try:
        return sys.stdout.fileno() == STDOUT
    except (AttributeError, OSError, ValueError):
        return False


def forget_stdout() -> None:
    """Discard whatever is written to file descriptor 1 from now on."""
    if _is_real_stdout():
        with open(os.devnull, "wb") as nothing:
            os.dup2(nothing.fileno(), STDOUT)


@contextmanager
def guarded_stdout() -> Iterator[None]:
    """Move `sys.stdout` to a descriptor of its own, and discard what native code prints."""
    _open_closed_streams()
    if not _is_real_stdout():
        yield
        return
    original = sys.stdout
    original.flush()
    own = os.fdopen(os.dup(STDOUT), "w", encoding=original.encoding, errors="backslashreplace")
    forget_stdout()
    sys.stdout = own
    try:
        yield
        own.flush()
    finally:
        sys.stdout = original
        _flush_native()
        os.dup2(own.fileno(), STDOUT)
        with suppress(OSError):  # Only a write that has already failed can fail here.
            own.close()


def _open_closed_streams() -> None:
    """Put the null device where a job was started with a standard stream closed."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode))


def _flush_native() -> None:
    """Empty the C library's buffers, which would otherwise reach the result at exit."""
    import ctypes

    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)
