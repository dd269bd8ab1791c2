"""The starts of a sweep: seeded random ones, and those carried along a path."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.points import read_point
from ..model.problem import Point, Problem

# Where a side has no bound, starts fall within this many times 1 + |start| of the given start.
REACH = 5.0


def random_start(problem: Problem, given: Mapping[str, Any], seed: int, index: int) -> Point:
    """A point drawn uniformly from the variables' bounds, those written as constraints included."""
    from ..model.structure import structure

    low, high = structure(problem).box
    centre = np.clip(np.concatenate(problem.flattened(given, "--start", partial=True)), low, high)
    reach = REACH * (1 + np.abs(centre))
    low = np.where(np.isfinite(low), low, centre - reach)
    high = np.where(np.isfinite(high), high, centre + reach)
    share = np.random.default_rng([seed, index]).random(len(centre))
    drawn = (1 - share) * low + share * high
    drawn = np.where(np.r_[problem.upper.integer, problem.lower.integer], np.round(drawn), drawn)
    return problem.named(*np.split(drawn, [problem.upper.size]))


def carried_start(problem: Problem, point: Mapping[str, Any]) -> dict[str, Any]:
    """The variables of a neighbour's point that fit this problem, moved into its bounds."""
    start = {}
    for variable in problem.variables:
        with suppress(InputError):
            (values,) = read_point([variable], {variable.name: point.get(variable.name)}).values()
            start[variable.name] = variable.plain(np.clip(values, variable.min, variable.max))
    return start
