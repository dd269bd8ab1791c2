"""What to report of a run that is late, because it is deep in code which watches no clock.

Nothing stops the building of derivatives, or a factorisation. But they let other threads run, so
the run keeps its standby up to date, and a watching thread hands that in. That thread must not
enter a solver, or CasADi.
"""

from __future__ import annotations

from collections.abc import Callable

from ..methods.base import Outcome
from ..numerics.clock import Clock, now
from ..numerics.phases import is_promising
from .result import Result

# The check may go on this long past the time limit.
CHECK_SECONDS = 5.0
# Once the time is up, a run is given up after so long with no prospect of a better point, and
# after the second figure in any case.
GRACE_SECONDS = 1.0
LONGEST_SECONDS = CHECK_SECONDS + 0.5


class Standby:
    """The run's thread calls `begin`, `leave`, `settle` and `end`; the watcher calls the rest."""

    def __init__(self) -> None:
        self.interrupted = self.warm_start = False
        # The result, once it lacks only its sidelights and its tables.
        self.settled: Result | None = None
        self._clock: Clock | None = None
        self._outcome: Callable[[], Outcome] | None = None
        # When the time was up, and when there last was a prospect.
        self._late_since: float | None = None
        self._hopeful_at = 0.0

    def begin(self, clock: Clock, record: Callable[[Outcome | None], Result]) -> None:
        """`record` makes a result of the latest outcome, or of none."""
        self._record, self._clock = record, clock

    def leave(self, outcome: Callable[[], Outcome]) -> None:
        self._outcome = outcome

    def settle(self, result: Result) -> None:
        self.settled, self._hopeful_at = result, now()

    def end(self) -> None:
        self._clock = None

    def is_due(self) -> bool:
        """Whether to give the run up. Ask often."""
        if (clock := self._clock) is None or not (clock.expired or self.interrupted):
            self._late_since = None
            return False
        if self._late_since is None:
            self._late_since, self._hopeful_at = min(now(), clock.deadline), now()
        if self.settled is None and (is_promising() or self._awaits_check()):
            self._hopeful_at = now()
        return now() >= min(self._hopeful_at + GRACE_SECONDS, self._late_since + LONGEST_SECONDS)

    def _awaits_check(self) -> bool:
        return self._outcome is not None and self._outcome().check is None

    def result(self) -> Result:
        result = self._record(self._outcome() if self._outcome else None)
        result.warm_start = self.warm_start
        return result
