"""One condition's verdict."""

from __future__ import annotations

from ..classes import dataclass

# A scaled margin above CLEAR counts as positive, and one below VANISHED as not. Between the two,
# the point's own inaccuracy could decide.
CLEAR, VANISHED = 1e-6, 1e-9


@dataclass(frozen=True)
class Condition:
    """`holds` is None when undecided. `detail` says what was measured, or why nothing was.

    `source` is the paper's result that uses the condition, and `consequence` what follows here.
    """

    holds: bool | None
    margin: float | None = None
    detail: str = ""
    source: str = ""
    consequence: str = ""


class Undecided(Exception):
    """A condition cannot be tested, for the reason given."""


def positive(margin: float) -> bool | None:
    """Whether a margin, scaled so that its ordinary size is one, is above zero."""
    return True if margin > CLEAR else False if margin < VANISHED else None


def judged(holds: bool | None, margin: float | None, yes: str, no: str) -> Condition:
    unsure = "The margin is too near zero to decide in floating point."
    return Condition(holds, margin, {True: yes, False: no, None: unsure}[holds])
