"""With no checked point at all, the follower's reply to the last x or the first may be one."""

from __future__ import annotations

import numpy as np

from ...numerics.clock import Clock
from ..local.nested import nested, offer_reply
from ..local.stage import GeneralStage
from ..stage import Turn

# This may run a little past the time limit.
SECONDS = 2.0


class Rescue(GeneralStage):
    def run(self, turn: Turn) -> bool:
        work, ledger = self.work, self.ledger
        if ledger.best or ledger.impossible or ledger.ended == "interrupted":
            return False
        work.clock = Clock(max(ledger.clock.remaining, SECONDS), ledger.clock.meter)
        for point in (ledger.last, ledger.request):
            if point and ledger.best is None:
                x, y = work.scaled.to_twin(point.x, point.y)
                x = np.clip(x, work.twin.upper.min, work.twin.upper.max)
                merit, reply = nested(work, x, y)
                if merit[0] == 0:
                    offer_reply(work, x, reply)
        work.clock = ledger.clock
        return False
