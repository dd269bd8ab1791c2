"""What the check says of a point."""

from __future__ import annotations

from typing import Literal

from ..classes import dataclass
from ..model.problem import Point

Verdict = Literal["proved", "searched", "refuted", "unknown"]


@dataclass(frozen=True)
class Check:
    """The verdict, its measurements, and in `detail` a sentence that says what was found.

    `follower_gap` is how much the follower would gain from its best reply, so never negative.
    `caution` names what the point leans on, if its objective owes much to either.
    """

    verdict: Verdict = "unknown"
    upper_violation: float | None = None
    lower_violation: float | None = None
    follower_gap: float | None = None
    better_reply: Point | None = None
    detail: str = ""
    caution: Literal["pole", "tolerance", "unbounded"] | None = None

    @property
    def passed(self) -> bool:
        return self.verdict in ("proved", "searched")
