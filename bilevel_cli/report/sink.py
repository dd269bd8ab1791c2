"""Where output goes: standard output or a file, with a clear error when it cannot be written."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ..errors import InputError
from ..files.sources import Source

_FORMAT_OF_SUFFIX = {".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl", ".csv": "csv"}
_STDOUT_NAMES = ("-", "/dev/stdout", "/dev/fd/1")


def chosen_format(format: str | None, path: Path | None) -> str:
    """The format that was asked for, or the one that the file's suffix implies."""
    return format or _FORMAT_OF_SUFFIX.get(path.suffix.lower() if path else "", "table")


def is_stdout(path: Path | None) -> bool:
    return path is None or str(path) in _STDOUT_NAMES


def check_targets(sources: Iterable[Source], targets: Iterable[Path | None]) -> None:
    """Refuse, before any work, to write over a problem or into a folder that is not there."""
    files = [target for target in targets if target is not None and not is_stdout(target)]
    read = [path for source in sources for path in source.paths] if files else []
    taken = {os.path.realpath(path): "a problem's file" for path in read}
    for target in files:
        if (real := os.path.realpath(target)) in taken:
            raise InputError(f"this is {taken[real]}; write to another", str(target))
        if not target.parent.is_dir():
            raise InputError(f"cannot be written: there is no folder {target.parent}", str(target))
        taken[real] = "already the file of another option"


@contextmanager
def writing(path: Path | None) -> Iterator[None]:
    """Name the target in an error. A closed pipe is no error, and passes."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        target = "standard output" if is_stdout(path) else str(path)
        raise InputError(f"cannot be written: {error.strerror or error}", target) from None


class Sink:
    """Each `write` is flushed. `before_write` can clear a progress bar out of its way."""

    def __init__(self, stream: TextIO, path: Path | None = None) -> None:
        self.stream, self.path = stream, path
        self.before_write: Callable[[], None] | None = None

    def write(self, text: str) -> None:
        if self.before_write is not None:
            self.before_write()
        with writing(self.path):
            self.stream.write(text)
            self.stream.flush()


@contextmanager
def open_sink(path: Path | None, append: bool = False) -> Iterator[Sink]:
    if path is None or is_stdout(path):
        yield Sink(sys.stdout)
        return
    with writing(path):
        stream = path.open("a" if append else "w", -1, "utf-8", "backslashreplace", newline="")
    try:
        yield Sink(stream, path)
    finally:
        with writing(path):
            stream.close()
