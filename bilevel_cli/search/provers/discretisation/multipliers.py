"""Units for the follower's multipliers, in which no small term of f falls under SCIP's tolerance.

KKT conditions stay true when the terms of f, and the multipliers that balance them, are scaled
alike. Each set of equations that shares no multiplier with the rest gets its own factor.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....model.graph import Array
from ....numerics.forms import Atom, Form, atoms_under
from ....numerics.triplets import components, largest

# The least term of a set is raised to this size, so long as its largest stays below the other.
SMALLEST, LARGEST = 1e-2, 1e6
NOISE = 1e-15


def stationarity_weights(rows: Sequence[Form], first: int, count: int) -> tuple[Array, Array]:
    """A factor for each row, and for each of the `count` variables, of which the multipliers are
    those from `first` on."""
    sizes, links = np.zeros(len(rows)), []
    within: dict[Atom, set[int]] = {}
    for atom in atoms_under(Form(0.0, {atom: 1.0 for row in rows for atom in row.terms})):
        own = {atom.index} if first <= atom.index < count else set()
        within[atom] = own.union(*(within[each] for arg in atom.args for each in arg.terms))
    for index, row in enumerate(rows):
        sizes[index] = abs(row.constant)
        for atom, coefficient in row.terms.items():
            links += [(count + index, each) for each in within[atom]]
            if not within[atom]:
                sizes[index] = max(sizes[index], abs(coefficient))
    ends = np.array(links, dtype=int).reshape(-1, 2).T
    group = components(ends[0], ends[1], count + len(rows))
    groups, of_rows = int(group.max(initial=0)) + 1, group[count:]
    most = largest(of_rows, sizes, groups)
    counted = sizes > NOISE * most[of_rows]
    inverse_least = largest(of_rows[counted], 1 / sizes[counted], groups)
    wanted = np.minimum(SMALLEST * inverse_least, LARGEST / np.where(most > 0, most, 1))
    factors = 2.0 ** np.floor(np.log2(np.maximum(wanted, 1)))
    return factors[of_rows], factors[group[:count]]
