"""Artificial boxes, for when variables without bounds defeat the search. They prove nothing
about the user's own domain."""

from __future__ import annotations

import numpy as np

from .relaxation import Bounds
from .workspace import Workspace

NAMED = 4


def _own_bounds(work: Workspace) -> Bounds:
    upper, lower = work.twin.upper, work.twin.lower
    return np.r_[upper.min, lower.min], np.r_[upper.max, lower.max]


def has_free_variables(work: Workspace) -> bool:
    return bool(np.isinf(_own_bounds(work)).any())


def box_of(work: Workspace, radius: float) -> Bounds:
    low, high = _own_bounds(work)
    centre = np.clip(0, low, high)
    return np.where(np.isinf(low), centre - radius, low), np.where(
        np.isinf(high), centre + radius, high
    )


def described(work: Workspace, box: Bounds) -> str:
    upper, lower, scaled = work.problem.upper, work.problem.lower, work.scaled
    low, high = (scaled.origin + scaled.unit * end for end in box)
    added = np.flatnonzero(np.isinf(_own_bounds(work)).any(axis=0))
    parts = [
        (upper.variable_label(j) if j < upper.size else lower.variable_label(j - upper.size))
        + f" in [{low[j]:.6g}, {high[j]:.6g}]"
        for j in added[:NAMED]
    ]
    return ", ".join(parts) + (f" and {len(added) - NAMED} more alike" * (len(added) > NAMED))


def on_edge(work: Workspace, radius: float) -> bool:
    if (best := work.ledger.best) is None:
        return False
    low, high = _own_bounds(work)
    away = np.concatenate(work.scaled.to_twin(best.x, best.y)) - np.clip(0, low, high)
    return bool((np.abs(away) >= 0.9 * radius)[np.isinf(np.where(away > 0, high, low))].any())
