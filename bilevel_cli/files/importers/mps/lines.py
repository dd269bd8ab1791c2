"""The lines and numbers of an MPS or AUX file, which may be gzipped."""

from __future__ import annotations

import math
from io import BytesIO

from ....errors import InputError, shortened
from ...limits import MAX_FILE_BYTES
from ...text import decode

MAX_LINES = 3_000_000
MAX_LINE_CHARACTERS = 100_000
# From this size on, a bound or a right-hand side stands for none.
INFINITE = 1e20
# Comments of our own writer. They change no answer: only the sign with which it is reported.
NEGATED = {
    level: f"* The {level} maximises: its costs are written negated."
    for level in ("leader", "follower")
}
_GZIP = b"\x1f\x8b"


class LineError(InputError):
    """A fault at a line, counted from 1."""

    def __init__(self, cause: str, file: str | None = None, line: int = 0) -> None:
        super().__init__(cause, file, f"line {line}")
        self.line = line


def unpacked(content: bytes, file: str) -> bytes:
    """The file's own bytes, if it is gzipped. No more than the limit is ever unpacked."""
    if not content.startswith(_GZIP):
        return content
    import gzip
    import zlib

    try:
        content = gzip.GzipFile(fileobj=BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except EOFError:
        raise InputError("the gzip file is cut short", file) from None
    except (OSError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged: {error}", file) from None
    if len(content) > MAX_FILE_BYTES:
        cause = f"unpacked, the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
        raise InputError(cause, file)
    return content


def read_lines(content: bytes, file: str) -> list[str]:
    text = decode(unpacked(content, file), file).rstrip()
    if text.count("\n") >= MAX_LINES:
        raise InputError(f"the file has more than the limit of {MAX_LINES:,} lines", file)
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_CHARACTERS:
        cause = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
        raise LineError(cause, file, lines.index(longest) + 1)
    return lines


def limit(word: str) -> float:
    """A number that may be infinite. Fortran's `1D3` is read too."""
    try:
        value = float(word)
    except ValueError:
        try:
            value = float(word.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
    if value != value or "_" in word:
        raise InputError(f"{quoted(word)} is not a number")
    return value if -INFINITE < value < INFINITE else math.copysign(math.inf, value)


def coefficient(word: str) -> float:
    if math.isinf(value := limit(word)):
        raise InputError(f"{quoted(word)} is too large: from {INFINITE:g} on, a number is infinite")
    return value


def sense(word: str) -> int:
    """1 to minimise, and -1 to maximise."""
    if word.upper() in ("MIN", "MINIMIZE", "MINIMISE", "1", "+1", "1.", "1.0"):
        return 1
    if word.upper() in ("MAX", "MAXIMIZE", "MAXIMISE", "-1", "-1.", "-1.0"):
        return -1
    raise InputError(f"the sense is MIN or 1, or MAX or -1, but not {quoted(word)}")


def quoted(word: str) -> str:
    return f"'{shortened(word)}'"
