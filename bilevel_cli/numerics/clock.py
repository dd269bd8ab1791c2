"""A deadline."""

from __future__ import annotations

import math
import time


class Clock:
    """Counts down from `seconds`; with None it never runs out."""

    def __init__(self, seconds: float | None = None) -> None:
        self.started = time.perf_counter()
        self.deadline = math.inf if seconds is None else self.started + seconds

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.perf_counter())

    @property
    def expired(self) -> bool:
        return time.perf_counter() >= self.deadline

    def within(self, seconds: float) -> Clock:
        """A clock that runs out after `seconds`, or with this one if that is sooner."""
        return Clock(min(seconds, self.remaining))
