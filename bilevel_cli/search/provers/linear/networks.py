"""Blocks that are flows in a network, in whatever units and signs their rows were written."""

from __future__ import annotations

import numpy as np

from ....numerics.triplets import Array, largest, potentials, smallest, totals
from .conditions import Conditions

AGREES = 1e-12


class Networks:
    """A node is a row with several of a block's variables, or the block's root, which stands for
    every missing end. An arc is a variable, measured in its `unit`; row i divided by `scale[i]`
    is what leaves node i less what enters it. All this holds in `blocks` only.
    """

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, own, y = conditions, conditions.own, conditions.variables
        several = np.flatnonzero(own.counts > 1)
        _, first, self.node_of = np.unique(conditions.source[several], True, True)
        # The conditions that are nodes' rows, and of those, one for each node.
        self.several, self.rows = several, several[first]
        count, self.arc_block = len(first), conditions.block[y]
        self.node_block = np.append(conditions.row_block[self.rows], np.arange(conditions.count))
        ends = own.take(self.rows).T.take(y)
        two = ends.starts[:-1][ends.counts == 2]
        a, b = ends.columns[two], ends.columns[two + 1]
        ratio = -ends.values[two + 1] / ends.values[two]
        self.scale = np.ones(count)
        if (ratio != 1).any():
            sign = 1 - 2 * (potentials(a, b, (ratio < 0) * 1.0, count) % 2)
            self.scale = sign * np.exp2(potentials(a, b, np.log2(np.abs(ratio)), count))
        wrong = np.abs(self.scale[b] / self.scale[a] / ratio - 1) > AGREES
        odd = conditions.blocks_of(y[ends.counts > 2], y[ends.rows[two[wrong]]])
        self.blocks = ~(odd | conditions.curved | conditions.multiplied)

        values = ends.values / self.scale[ends.columns]
        self.unit = np.ones(len(y))
        self.tail: Array = count + self.arc_block
        self.head: Array = count + self.arc_block
        self.unit[ends.rows] = 1 / np.abs(values)
        self.tail[ends.rows[values > 0]] = ends.columns[values > 0]
        self.head[ends.rows[values < 0]] = ends.columns[values < 0]
        least, most = conditions.prices.ranges(*conditions.box)
        self.cheapest = (conditions.form.cost + least)[y] * self.unit
        self.dearest = (conditions.form.cost + most)[y] * self.unit

    def multiplier_limits(self) -> Array:
        """For each condition, a size that its multiplier has no need to pass, or infinity.

        Some optimal dual belongs to a spanning tree, where the multiplier of a capacity is the cost
        of a simple cycle. That enters and leaves each node once. So with each arc's cost counted
        at one of its ends, no node adds more than the range of its own costs.
        """
        conditions, count = self.conditions, len(self.node_block)
        costed = (self.cheapest != 0) | (self.dearest != 0)
        crowd = np.bincount(np.append(self.tail[costed], self.head[costed]), minlength=count)
        at_tail = crowd[self.tail] >= crowd[self.head]
        node: Array = np.where(at_tail, self.tail, self.head)
        most = largest(node, np.where(at_tail, self.dearest, -self.cheapest), count)
        least = smallest(node, np.where(at_tail, self.cheapest, -self.dearest), count, 0.0)
        cycle = np.where(
            self.blocks, totals(self.node_block, most - least, conditions.count), np.inf
        )

        own, units = conditions.own, np.ones(conditions.form.width)
        units[conditions.variables] = self.unit
        sizes = largest(own.rows, np.abs(own.values) * units[own.columns], conditions.rows.size)
        limits = np.where(sizes > 0, cycle[conditions.row_block] / sizes, np.inf)
        limits[self.several[conditions.rows.equality[self.several]]] = np.inf
        return limits


def distances(
    tail: Array, head: Array, lengths: Array, start: Array, rounds: int
) -> tuple[Array, Array]:
    """Bellman and Ford's shortest distances from those in `start`, and the nodes that are still
    coming nearer after so many rounds."""
    distance, changed = start, np.zeros(len(start), bool)
    for _ in range(rounds + 1):
        nearer = distance.copy()
        np.fmin.at(nearer, head, distance[tail] + lengths)
        distance, changed = nearer, nearer < distance
        if not changed.any():
            break
    return distance, changed
