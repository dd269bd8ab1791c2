"""A convex quadratic objective as a sum of squares of new columns.

SCIP approximates each square by tangents on its own, which converges far sooner than tangents to
the whole. It also sees that a square is not negative, and a completed one loses no digits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....numerics.mip import MixedProgram
from ....numerics.triplets import Matrix, Products, components, grouped, marked
from .rows import diagonal

LARGEST_DENSE = 300
FLAT = 1e-13
# A square is completed unless that adds this many times what the objective's constant already is.
COMPLETED = 1e4


def as_squares(program: MixedProgram) -> MixedProgram:
    """For a program whose objective is convex. Its own columns keep their places."""
    width, curved = len(program.cost), program.curved
    hessian, part = curved.hessian(width), components(curved.first, curved.second, width)
    part = np.where(marked(hessian.rows, width), part, -1)
    blocks = [each for each in grouped(part, width) if 0 < len(each) <= LARGEST_DENSE]
    if not blocks:
        return program
    cost, constant = program.cost.copy(), program.constant
    rows, offsets, weights = [], [], []
    for at in blocks:
        own = hessian.take(at)
        dense = np.zeros((len(at), len(at)))
        dense[own.rows, np.searchsorted(at, own.columns)] = own.values
        unit = 1 / np.sqrt(dense.diagonal())
        sizes, axes = np.linalg.eigh(dense * unit * unit[:, None])
        sizes, axes = sizes[sizes > FLAT], axes[:, sizes > FLAT].T
        axes[np.abs(axes) < FLAT] = 0.0
        offset = axes @ (cost[at] * unit) / sizes
        offset[sizes * offset**2 > COMPLETED * (abs(program.constant) + 1 / unit.min() ** 2)] = 0.0
        rest = cost[at] - (sizes * offset) @ axes / unit
        noise = 100 * FLAT * np.abs(cost[at] * unit).max() / unit
        cost[at], constant = rest * (np.abs(rest) > noise), constant - sizes @ offset**2 / 2
        row, column = np.nonzero(axes)
        rows.append(Matrix(row, at[column], (axes / unit)[row, column], (len(sizes), width)))
        offsets.append(offset)
        weights.append(sizes / 2)
    sides, weight = -np.concatenate(offsets), np.concatenate(weights)
    new, endless = width + np.arange(len(sides)), np.full(len(sides), np.inf)
    defining = Matrix.stacked(rows) + diagonal(new, -1.0, width + len(new))
    kept = curved.where(~marked(np.concatenate(blocks), width)[curved.first])
    return replace(
        program,
        cost=np.append(cost, 0 * weight),
        rows=Matrix.stacked([program.rows, defining]),
        floors=np.append(program.floors, sides),
        ceilings=np.append(program.ceilings, sides),
        low=np.append(program.low, -endless),
        high=np.append(program.high, endless),
        integer=np.append(program.integer, weight < 0),
        constant=float(constant),
        curved=Products.joined([kept, Products(0 * new, new, new, weight)]),
    )
