"""What the process is doing just now, for another thread to show, or to judge a delay by."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

READING = "reading the model"
DERIVATIVES = "building derivatives"
IPOPT = "IPOPT"
SCIP = "SCIP"
REPLY = "solving the follower"
CHECK = "checking a point"
# One of these may be about to give a better point, though the time is up.
_PROMISING = (SCIP, REPLY, CHECK)

# The phases under way, from the outermost, each with how far it has come.
_open: list[tuple[str, int]] = []


@contextmanager
def phase(words: str) -> Iterator[None]:
    """A block or a function that is long on a large model."""
    _open.append((words, 0))
    try:
        yield
    finally:
        _open.pop()


def iterated() -> None:
    """Count an iteration of the innermost phase."""
    if _open:
        words, count = _open[-1]
        _open[-1] = words, count + 1


def doing() -> str:
    """The outermost phase says why, and the innermost what. With none, this is empty."""
    if not (phases := _open[:]):
        return ""
    (outer, _), (inner, count) = phases[0], phases[-1]
    return f"{outer}: " * (outer != inner) + inner + f", iteration {count}" * bool(count)


def is_promising() -> bool:
    return any(words in _PROMISING for words, _ in _open[:])
