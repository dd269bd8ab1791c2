"""The best checked point and the bound of a search. Nothing else holds either.

Everything here is in the user's units, with F minimised.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..classes import dataclass
from ..follower.check import examine
from ..follower.engine import LARGE
from ..follower.verdict import Check
from ..follower.violations import is_feasible
from ..model.graph import Array
from ..model.problem import Problem
from ..numerics.clock import Clock
from .request import OPTIMALITY_GAP, Iteration, Request, Stop, relative_gap

T = TypeVar("T")

# No solver here tells smaller gaps apart.
LEAST_GAP = 1e-9
# A large follower's check may go on this long past the limit, or the last point would be lost.
LATE_SECONDS = 3.0


@dataclass(frozen=True)
class Entry:
    """A point, its F, and what found it. It is `sure` if the check left no doubt about it."""

    x: Array
    y: Array
    F: float
    source: str
    sure: bool = False
    check: Check | None = None


@dataclass(frozen=True)
class Impossible:
    """What proved that there is no solution, and a sentence that says why there is none."""

    source: str
    reason: str


@dataclass(frozen=True)
class Offer:
    """What came of an offered point; true if it is now the best.

    `check` is None for a point that was no improvement, or that plainly breaks a constraint.
    `reply` beats the point's y, if any does, by `gain`.
    """

    kept: bool = False
    check: Check | None = None
    reply: Array | None = None
    gain: float = 0.0

    def __bool__(self) -> bool:
        return self.kept


class Ledger:
    """`patient` says that the clock's time is there to be spent. `on_point` hears of each new
    best point. A source is a phrase that fits "Found by ..." or "the bound from ..."."""

    def __init__(
        self,
        problem: Problem,
        request: Request,
        patient: bool = False,
        on_point: Callable[[Entry], object] | None = None,
    ) -> None:
        self.problem, self.request, self.clock = problem, request, request.clock
        self.patient, self.on_point = patient, on_point
        # Whether anyone will read the reason for `infeasible`, which can be dear to find.
        self.explains = True
        # The best point that no reply beats; the best that one beats within the tolerance, at no
        # cost to the leader; and the best that owes its F to the tolerance, which is a last resort.
        self.exact: Entry | None = None
        self._rough: Entry | None = None
        self._leaning: Entry | None = None
        # The last point that was worth checking, whatever came of it.
        self.last: Entry | None = None
        self._bounds: dict[str, float] = {}
        self.impossible: Impossible | None = None
        # The least F of a point that seems exactly feasible, though the check was not sure.
        self._ceiling: float | None = None
        # The least F of a point that was feasible, but too near a pole to pass.
        self._beside_pole: float | None = None
        # How much F varies over a natural step, if a stage has measured that.
        self.variation: float | None = None
        # Why the search must end with the gap open, once that is known.
        self.ended: Stop | None = None
        # Whether a stage stopped for want of effort, and so would go on with more time.
        self.cut_short = False
        self.steps = 0
        # Sentences for the message, by subject; and plain JSON values for the record.
        self.notes: dict[str, str] = {}
        self.details: dict[str, Any] = {}
        self._shared: dict[Hashable, Any] = {}

    def child(
        self,
        problem: Problem,
        clock: Clock | None = None,
        gap: float | None = None,
        patient: bool | None = None,
        on_point: Callable[[Entry], object] | None = None,
        explains: bool = True,
    ) -> Ledger:
        """An empty ledger for a related problem, from that problem's own start.

        Its bound may be voided until its search has ended, so read that only afterwards.
        """
        request = replace(
            self.request,
            x=problem.upper.start,
            y=problem.lower.start,
            clock=clock or self.clock,
            observe=None,
            gap=self.request.gap if gap is None else gap,
        )
        child = Ledger(problem, request, self.patient if patient is None else patient, on_point)
        child.explains = self.explains and explains
        return child

    def unproved(self) -> Ledger:
        """A copy to read from, with the points but with no bound and no proof."""
        other = copy.copy(self)
        other._bounds, other.impossible = {}, None
        return other

    def adopt(self, child: Ledger) -> None:
        """Take over what the search of an equivalent problem has to say, but for its numbers."""
        self.notes |= child.notes
        self.cut_short |= child.cut_short
        for words in child.details.get("recognised", ()):
            self.recognise(words)
        for subject, sentence in child.details.get("remarks", {}).items():
            self.note(subject, sentence, always=True)

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """State that several stages of this search use, made once."""
        if key not in self._shared:
            self._shared[key] = build()
        found: T = self._shared[key]
        return found

    @property
    def best(self) -> Entry | None:
        exact, rough = self.exact, self._rough
        if exact and rough and relative_gap(exact.F, rough.F) < OPTIMALITY_GAP:
            return exact
        return rough or exact or self._leaning

    @property
    def F(self) -> float:
        """The least F among the checked points, of which there may be none."""
        return self.best.F if self.best else math.inf

    @property
    def prover(self) -> str | None:
        """The source of the bound."""
        return max(self._bounds, key=self._bounds.__getitem__, default=None)

    @property
    def bound(self) -> float | None:
        """No feasible point has a lower F."""
        if self.prover is None or self.leans_on_pole:
            return None
        bound = self._bounds[self.prover]
        if self.best and relative_gap(self.F, bound) < -OPTIMALITY_GAP:
            return None
        return bound if self._ceiling is None else min(bound, self._ceiling)

    @property
    def leans_on_pole(self) -> bool:
        """Whether points too near a pole of F to pass the check beat the best one."""
        return self._beside_pole is not None and self._beside_pole < self.F - self.precision

    @property
    def precision(self) -> float:
        """How near `optimal` asks the bound to come, or nearer if F barely varies."""
        size = 1 + abs(self.F) if self.best else 1.0
        return OPTIMALITY_GAP * min(size, 10 * (self.variation or size))

    @property
    def gap(self) -> float:
        """How near the bound should come, with the user's own gap if one was given."""
        if self.request.gap == OPTIMALITY_GAP:
            return self.precision
        return max(self.request.gap, LEAST_GAP) * (1 + abs(self.F) if self.best else 1.0)

    @property
    def closed(self) -> bool:
        bound = self.bound
        met = bound is not None and self.F - bound <= self.gap and self.best is not self._leaning
        return met or self.impossible is not None

    @property
    def done(self) -> bool:
        return self.closed or self.ended is not None or self.clock.expired

    def improves(self, F: float) -> bool:
        """Whether a point with this F is worth checking."""
        if self.exact is None:
            return math.isfinite(F)
        size = min(self.variation or 1.0, 1 + abs(F))
        return F < self.exact.F - LEAST_GAP * size - 1e-13 * abs(F)

    def tidied(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A point with its integers whole, and within the bounds."""
        x, y = (
            np.clip(np.where(level.integer, np.round(own), own), level.min, level.max) + 0.0
            for level, own in ((self.problem.upper, x), (self.problem.lower, y))
        )
        return x, y

    def admits(self, x: Array, y: Array, source: str) -> bool:
        """Whether a point would be an improvement, and meets the constraints of both levels."""
        problem = self.problem
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return False
        values = problem.values(x, y)
        if not self.improves(values.F):
            return False
        self.last = Entry(x, y, values.F, source)
        return math.isfinite(values.f) and is_feasible(problem, x, y, self.request.feasibility_tol)

    def offer(self, x: Array, y: Array, source: str, clock: Clock | None = None) -> Offer:
        """Check a point, and keep it if it is the best that passes. If it passes only by spending
        the follower's tolerance, the follower's own reply is checked too."""
        found = self._offer(x, y, source, clock)
        if found.reply is not None and found.check and found.check.passed and found.check.caution:
            return replace(
                found, kept=self._offer(x, found.reply, source, clock).kept or found.kept
            )
        return found

    def _offer(self, x: Array, y: Array, source: str, clock: Clock | None) -> Offer:
        x, y = self.tidied(x, y)
        if not self.admits(x, y, source):
            return Offer()
        problem, tolerance, before = self.problem, self.request.feasibility_tol, self.best
        values = problem.values(x, y)
        clock = clock or self.clock
        if clock is self.clock and problem.lower.size >= LARGE:
            clock = clock.extended(LATE_SECONDS)
        check, reply = examine(problem, x, y, tolerance, self.request.seed, clock)
        sure = check.verdict == "proved" and not check.caution
        entry = Entry(x, y, values.F, source, sure, check)
        better, gain = None, 0.0
        if reply is not None and reply.gain and not problem.coupled:
            better, gain = reply.y, reply.gain
        if check.passed:
            self._keep(entry, check.caution == "tolerance", exact=not gain)
        elif not (check.upper_violation or check.lower_violation):
            if check.verdict == "unknown" and check.caution == "tolerance" and not gain:
                self._ceiling = _least(self._ceiling, entry.F)
            if check.caution == "pole":
                self._beside_pole = _least(self._beside_pole, entry.F)
        if kept := self.best is not before:
            self.report(source)
            if self.on_point:
                self.on_point(entry)
        return Offer(kept, check, better, gain)

    def _keep(self, entry: Entry, leans: bool, exact: bool) -> None:
        if leans:
            self._leaning = min(self._leaning or entry, entry, key=lambda each: each.F)
        elif exact:
            self.exact = entry
            for source in [each for each, bound in self._bounds.items() if self._beats(bound)]:
                self.void(_beaten(source), source)
        else:
            self._rough = min(self._rough or entry, entry, key=lambda each: each.F)
        if self.impossible:
            self.void(_beaten(self.impossible.source), self.impossible.source)

    def _beats(self, bound: float) -> bool:
        return self.exact is not None and bound > self.exact.F + self.precision

    def prove(self, bound: float, source: str) -> None:
        """No feasible point has an F below `bound`. One that is not finite says nothing, and one
        that a checked point beats is a numerical failure: so pass no more than a cutoff."""
        if not math.isfinite(bound) or bound <= self._bounds.get(source, -math.inf):
            return
        if self._beats(bound):
            self.note("bound", _beaten(source))
            return
        before, self._bounds[source] = self.bound, float(bound)
        if self.bound != before:
            self.report(source)

    def prove_infeasible(self, source: str, reason: str) -> None:
        """There is no feasible point, unless one has passed the check."""
        if self.best is None:
            self.impossible = Impossible(source, reason)

    def void(self, reason: str, source: str | None = None) -> None:
        """Withdraw what one source has proved, or all of them. `reason` is a sentence."""
        self._bounds = {each: b for each, b in self._bounds.items() if source not in (None, each)}
        if self.impossible and source in (None, self.impossible.source):
            self.impossible = None
        self.note("bound", reason)

    def unbounded(self, sentence: str) -> None:
        """F seems to have no lower limit, so there is no bound, and nothing more to look for."""
        self.void(sentence)
        self.details["unbounded"], self.ended = True, "stalled"

    def note(self, subject: str, sentence: str, always: bool = False) -> None:
        """A sentence for the message, in place of any earlier one on its subject. It is left out
        once the point is proved optimal, unless `always`."""
        if always:
            self.details.setdefault("remarks", {})[subject] = sentence
        else:
            self.notes[subject] = sentence

    def recognise(self, words: str) -> None:
        """Say what structure was found, in a modeller's words."""
        found = self.details.setdefault("recognised", [])
        if words not in found:
            found.append(words)
            self.report(words)

    def report(self, note: str) -> None:
        """Count a step, and tell the observer where the search stands."""
        self.steps += 1
        self.announce(note)

    def announce(self, note: str) -> None:
        """Tell the observer what is going on, as before a phase that may be long."""
        if self.request.observe:
            sense = self.problem.upper.sense
            best, bound = (
                None if each is None else sense * each
                for each in (self.best.F if self.best else None, self.bound)
            )
            self.request.observe(
                Iteration(self.steps, upper_objective=best, bound=bound, note=note)
            )


def _least(known: float | None, value: float) -> float:
    return value if known is None else min(known, value)


def _beaten(source: str) -> str:
    return f"A checked point beat the bound from {source}, so that bound is void."
