"""A deadline, and a count of work that is the same on every machine."""

from __future__ import annotations

import math
import time

_suspended = 0.0


def now() -> float:
    return time.perf_counter() - _suspended


def discount(seconds: float) -> None:
    """Leave out of every clock a time for which the process was suspended."""
    global _suspended
    _suspended += seconds


class Meter:
    """Work done by the solvers. The unit is about one IPOPT iteration on a small problem."""

    def __init__(self) -> None:
        self.work = 0.0


class Clock:
    """Counts down from `seconds`; with None it never runs out."""

    def __init__(self, seconds: float | None = None, meter: Meter | None = None) -> None:
        self.meter = meter or Meter()
        self.started = now()
        self.deadline = math.inf if seconds is None else self.started + seconds

    @property
    def elapsed(self) -> float:
        return now() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - now())

    @property
    def expired(self) -> bool:
        return now() >= self.deadline

    def limit(self, seconds: float) -> None:
        """Run out after `seconds` from now, unless that is later."""
        self.deadline = min(self.deadline, now() + seconds)

    def extended(self, seconds: float) -> Clock:
        """A clock that runs out so much later than this one."""
        return Clock(self.deadline + seconds - now(), self.meter)

    def within(self, seconds: float) -> Clock:
        """A clock that runs out after `seconds`, or with this one if that is sooner."""
        return Clock(min(seconds, self.remaining), self.meter)


class Allowance:
    """An amount of work, from now on. Work is repeatable, so the clock is only a last resort."""

    def __init__(self, clock: Clock, work: float) -> None:
        self.clock, self._end = clock, clock.meter.work + work

    @property
    def left(self) -> float:
        return self._end - self.clock.meter.work

    @property
    def spent(self) -> bool:
        return self.left <= 0 or self.clock.expired
