"""How much a follower may like the leader's loss, and still change no reply but its ties.

A reply is optimal if no feasible circuit d (an edge's direction, in whole numbers) has c d < 0.
Where the costs c are multiples of a step at every x, c d is 0 or at least that step. No element of
d exceeds the matrix's largest subdeterminant, so a target's change T d has a limit too. With ε
times that limit below the step, the optimal replies for the costs c - ε T are exactly the tied
replies with the highest target.
"""

from __future__ import annotations

import math

import numpy as np

from ....model.graph import Array
from ....numerics.arrays import distinct
from ....numerics.lattice import step_of
from ....numerics.triplets import Matrix, components
from .slopes import Slopes

# A tilt smaller than this share of the costs would be lost in a solver's tolerance.
LEAST_TILT = 1e-5


def tilts(slopes: Slopes, target: Matrix) -> Array:
    """ε for each variable, given the slopes T; or 0 in a block where none is shown exact."""
    upper, found = slopes.problem.upper, np.zeros(slopes.size)
    low, high = np.r_[1, upper.min], np.r_[1, upper.max]
    whole = np.r_[True, upper.integer]
    steepest, dearest = (
        np.abs(each.ranges(low, high)).max(axis=0) for each in (target, slopes.costs)
    )
    for block in distinct(slopes.block[steepest > 0]):
        at = np.flatnonzero(slopes.block == block)
        costs = slopes.costs.take(at)
        if not (slopes.steady[block] and whole[costs.columns].all()):
            continue
        if not len(costs.values):  # The follower is indifferent throughout.
            found[at] = 1.0
            continue
        rows = slopes.fixed.take(np.flatnonzero(slopes.row_block == block))
        tilt = step_of(costs.values) / (2 * _subdeterminant(rows) * steepest[at].sum())
        if tilt > 0 and tilt * steepest[at].max() >= LEAST_TILT * dearest[at].max():
            found[at] = 2.0 ** math.floor(math.log2(tilt))
    return found


def _subdeterminant(rows: Matrix) -> float:
    """A limit on the subdeterminants, once each row is scaled to whole numbers."""
    rows = rows.take(np.flatnonzero(rows.counts > 1))
    steps = np.array([step_of(rows.row(each)[1]) for each in range(rows.shape[0])])
    if not steps.all():
        return math.inf
    rows = rows.scaled(1 / steps)
    rows = Matrix(rows.rows, rows.columns, rows.values.round(), rows.shape)
    if _is_network(rows) or _is_network(rows.T):
        return 1.0
    lengths = np.sqrt(np.bincount(rows.rows, rows.values**2))  # Hadamard's inequality.
    return float(np.prod(lengths))


def _is_network(matrix: Matrix) -> bool:
    """Whether the rows can be signed so that no column has more than a 1 and a -1."""
    columns, height = matrix.T, matrix.shape[0]
    if (np.abs(matrix.values) != 1).any() or (columns.counts > 2).any():
        return False
    at = columns.starts[:-1][columns.counts == 2]
    first, second = columns.columns[at], columns.columns[at + 1]
    flip = height * (columns.values[at] == columns.values[at + 1])
    # Vertex i is row i as it stands, and vertex height + i is the row negated.
    ends = np.r_[first, first + height], np.r_[second + flip, second + height - flip]
    label = components(*ends, 2 * height)
    return bool((label[:height] != label[height:]).all())
