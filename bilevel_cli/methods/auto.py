"""The default: take the routes that suit the model's structure, to a point and a proof."""

from __future__ import annotations

from ..classes import dataclass
from ..model.problem import Problem
from ..search.routes import AUTO
from .base import Outcome, Request
from .options import option


@dataclass(frozen=True)
class Options:
    effort: float = option(1.0, "Multiplies the work spent on the proof; 0 skips the proof")
    starts: int = option(16, "Local solves from random starts, when a first look proves nothing")


def solve(problem: Problem, request: Request) -> Outcome:
    # Left to the worker, which imports them while the command imports rich.
    from ..search.schedule import search
    from ..search.stage import Budget

    options: Options = request.options
    return search(problem, request, AUTO, Budget(options.effort, options.starts))
