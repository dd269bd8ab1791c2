"""Artificial boxes, for when variables without bounds defeat the search. They prove nothing
about the user's own domain."""

from __future__ import annotations

import numpy as np

from .discretisation import Discretisation, Effort
from .exploration import LOCAL, nested
from .incumbent import Incumbent
from .relaxation import Bounds
from .state import Search

# In natural units.
RADIUS = 1e3
GROWING_RADII = (1e2, 1e3, 1e4, 1e6)
DISTANT = 1e4
CORNERS = 8
NAMED = 4


def _own_bounds(search: Search) -> Bounds:
    upper, lower = search.twin.upper, search.twin.lower
    return np.r_[upper.min, lower.min], np.r_[upper.max, lower.max]


def has_free_variables(search: Search) -> bool:
    return bool(np.isinf(_own_bounds(search)).any())


def _box(search: Search, radius: float) -> Bounds:
    low, high = _own_bounds(search)
    centre = np.clip(0, low, high)
    return np.where(np.isinf(low), centre - radius, low), np.where(
        np.isinf(high), centre + radius, high
    )


def _describe(search: Search, box: Bounds) -> str:
    upper, lower, scaled = search.problem.upper, search.problem.lower, search.scaled
    low, high = (scaled.origin + scaled.unit * end for end in box)
    added = np.flatnonzero(np.isinf(_own_bounds(search)).any(axis=0))
    parts = [
        (upper.variable_label(j) if j < upper.size else lower.variable_label(j - upper.size))
        + f" in [{low[j]:.6g}, {high[j]:.6g}]"
        for j in added[:NAMED]
    ]
    return ", ".join(parts) + (f" and {len(added) - NAMED} more alike" * (len(added) > NAMED))


def within_box(search: Search, rounds: Discretisation, effort: Effort) -> None:
    """Discretise within a wide box, and say so if that settles the matter there."""
    box = _box(search, RADIUS)
    bound = rounds.run(effort, box)
    if bound == np.inf and search.incumbent.best is None:
        search.notes["box"] = f"No solution lies in the artificial box {_describe(search, box)}."
    elif abs(search.incumbent.F - bound) <= search.gap:
        search.notes["box"] = (
            f"Nothing is better within the artificial box {_describe(search, box)}; "
            "give the variables bounds for a proof."
        )


def looks_unbounded(search: Search) -> bool:
    return has_free_variables(search) and (search.ran_off or _on_edge(search, DISTANT))


def _from_best_corner(search: Search, box: Bounds) -> None:
    """A local minimum near the origin hides a fall further out."""
    size, signs = search.twin.upper.size, search.random.random((CORNERS, search.size)) < 0.5
    corners = np.unique(np.where(signs, *box)[:, :size], axis=0)
    y = search.twin.lower.start
    (missed, F), y, x = min(((*nested(search, x, y), x) for x in corners), key=lambda each: each[0])
    if missed < np.inf and search.incumbent.improves(F * search.scaled.upper_unit):
        search.descend(x, y, 1e-2, LOCAL, box)


def follow_runaway(search: Search, rounds: Discretisation | None, effort: Effort) -> bool:
    """Solve in ever larger boxes. True, with a note, if F keeps falling on their edges."""
    before, bound = search.incumbent, search.bound
    search.incumbent, search.bound = Incumbent(search.problem, search.request), -np.inf
    values: list[float] = []
    try:
        for radius in GROWING_RADII:
            box, best = _box(search, radius), search.incumbent.best or before.best or search.request
            search.descend(*search.scaled.to_twin(best.x, best.y), 1e-2, LOCAL, box)
            if not values and not _on_edge(search, radius):
                _from_best_corner(search, box)
            if rounds and not _on_edge(search, radius):
                rounds.run(effort, box)
            if not _on_edge(search, radius):
                if values and search.incumbent.F < values[-1]:  # An optimum lies inside.
                    return False
                break
            values.append(search.incumbent.F)
    finally:
        search.incumbent = min(before, search.incumbent, key=lambda each: each.F)
        search.bound = bound
    if len(values) < 2 or not values[-1] < values[-2]:
        return False
    falls = -np.diff(values)
    endless = falls[-1] > falls[0] / 2
    if endless:
        search.bound = -np.inf
    verb = "falls" if search.problem.upper.sense > 0 else "rises"
    trend = (
        f"appears unbounded: it {verb} without limit"
        if endless
        else f"has no optimum in sight: it {verb} ever more slowly"
    )
    shown = ", ".join(f"{search.problem.upper.sense * each:.6g}" for each in values)
    box = _box(search, GROWING_RADII[len(values) - 1])
    search.notes["box"] = (
        f"The leader's objective {trend} ({shown}) as an artificial box grows to "
        f"{_describe(search, box)}."
    )
    return True


def _on_edge(search: Search, radius: float) -> bool:
    if (best := search.incumbent.best) is None:
        return False
    low, high = _own_bounds(search)
    away = np.concatenate(search.scaled.to_twin(best.x, best.y)) - np.clip(0, low, high)
    return bool((np.abs(away) >= 0.9 * radius)[np.isinf(np.where(away > 0, high, low))].any())
