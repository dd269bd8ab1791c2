"""Which run a free worker takes next."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection

from .execute import Finished
from .plan import Plan, Run, Warm
from .result import strict


class Queue:
    """Keeps a worker on one group, whose derivatives it has, and holds back warm-started runs."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._heads = iter(range(0, plan.size // plan.group_size, plan.path_length))
        self._ready: dict[int, deque[int]] = {}
        self._warm: dict[int, Warm] = {}

    def take(self, own: int | None, claimed: Collection[int | None]) -> Run | None:
        """A run of the worker's own group; or of one that nobody has; or of the longest."""
        group = own if own in self._ready else self._other_group(claimed)
        if group is None:
            return None
        index = self._ready[group].popleft()
        if not self._ready[group]:
            del self._ready[group]
        return self.plan.run(index, self._warm.pop(index, None))

    def _other_group(self, claimed: Collection[int | None]) -> int | None:
        if free := self._ready.keys() - set(claimed):
            return min(group for group in self._ready if group in free)
        if (head := next(self._heads, None)) is not None:
            size = self.plan.group_size
            self._ready[head] = deque(range(head * size, (head + 1) * size))
            return head
        return max(self._ready, key=lambda group: len(self._ready[group]), default=None)

    def release(self, finished: Finished) -> None:
        """Let the next run along the path go: from this one's point, if that is a good one."""
        if (index := self.plan.successor(finished.run.index)) is None:
            return
        result = finished.result
        if result.point and (result.solved or result.stop == "converged"):
            self._warm[index] = Warm(strict(result.point), strict(result.multipliers))
        self._ready.setdefault(index // self.plan.group_size, deque()).append(index)
