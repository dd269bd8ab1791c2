"""A cheapest path, or one choice among several, at prices that the leader sets.

This is valid for a network block that sends one volume from one node to another, with x in its
costs alone, if the leader minds its flow only in F and gains nothing from a cycle. Some best reply
is then a path, so each priced arc is used or not, and strong duality has an exact linear form.

No follower pays more for an arc than would make its path dearer than another at the highest
prices. That caps each payment, and deletes the arcs that are too dear at the lowest prices.
"""

from __future__ import annotations

import numpy as np

from .....model.polynomials import Polynomials
from .....numerics.arrays import distinct
from .....numerics.triplets import Array, largest, marked, places, smallest, totals
from ..draft import Draft
from ..networks import Networks, distances
from .duality import close_gaps, narrow

# Lengths and volumes this near, for their size, count as equal.
SAME = 1e-9


def by_paths(draft: Draft, blocks: Array, networks: Networks, traded: Polynomials) -> Array:
    """`traded` is F with its products traded, which shows what a cycle of no cost is worth."""
    conditions = draft.conditions
    form, y = conditions.form, conditions.variables
    _, first, second, _ = form.F.products
    blocks = blocks & networks.blocks & ~conditions.read & ~conditions.watched
    blocks &= ~conditions.shifted & ~conditions.switched
    blocks &= ~conditions.blocks_of(first, second[first >= form.split])
    blocks &= ~conditions.blocks_of(y[np.isinf(form.low[y]) | np.isinf(networks.cheapest)])
    if not blocks.any():
        return blocks
    trips = _Trips(networks, blocks & narrow(draft))
    trips.refuse_cycles(traded)
    blocks = trips.blocks
    if not blocks.any():
        return blocks

    inside = blocks[networks.arc_block]
    room = trips.room() / networks.unit
    useless = inside & (room < 0)
    priced = inside & marked(np.append(conditions.prices.rows, second), form.width)[y]
    steps = trips.volume[networks.arc_block] * networks.unit
    draft.two_valued(y[priced & ~useless], steps[priced & ~useless])
    _delete(draft, y[useless], blocks)
    _cap_prices(draft, y[inside], room[inside])
    close_gaps(draft, blocks)
    return blocks


class _Trips:
    """The networks with a slack arc for each inequality, and each block's one trip."""

    def __init__(self, networks: Networks, blocks: Array) -> None:
        conditions, nodes = networks.conditions, networks.rows
        form, rows, count = conditions.form, conditions.rows, conditions.count
        self.networks, self.owner = networks, networks.node_block
        base = conditions.own @ np.where(np.isfinite(form.low), form.low, 0)
        supply = (rows.ceilings - base)[nodes] / networks.scale
        supply = np.append(supply, -totals(self.owner[: len(nodes)], supply, count))
        self.volume = largest(self.owner, supply, count)
        share = supply / self.volume[self.owner]
        self.origin, self.destination = share > SAME, share < -SAME
        for end in (self.origin, self.destination):
            blocks = blocks & (np.bincount(self.owner[end], minlength=count) == 1)

        y, enough = conditions.variables, self.volume * (1 - SAME)
        tight = (form.high - form.low)[y] / networks.unit < enough[networks.arc_block]
        ranges = totals(networks.node_of, rows.ceilings[networks.several], len(nodes))
        ranged = np.bincount(networks.node_of, minlength=len(nodes)) > 1
        ranged &= ranges / np.abs(networks.scale) < enough[self.owner[: len(nodes)]]
        self.blocks = blocks & ~conditions.blocks_of(
            y[tight], conditions.multipliers[nodes[ranged]]
        )

        slack = np.flatnonzero(~rows.equality[nodes])
        root, leaves = len(nodes) + self.owner[slack], networks.scale[slack] > 0
        self.tail = np.append(networks.tail, np.where(leaves, slack, root))
        self.head = np.append(networks.head, np.where(leaves, root, slack))
        self.cheapest = np.append(networks.cheapest, 0.0 * slack)
        self.dearest = np.append(networks.dearest, 0.0 * slack)
        finite = np.where(np.isfinite(self.cheapest), np.abs(self.cheapest), 0)
        self.noise = SAME * (largest(self.owner[self.tail], finite, count) + 1e-100)

    def _distances(self, start: Array, lengths: Array, back: bool = False) -> tuple[Array, Array]:
        at = self.blocks[self.owner[self.tail]]
        ends = (self.head[at], self.tail[at]) if back else (self.tail[at], self.head[at])
        rounds = np.bincount(self.owner)[self.blocks].max(initial=0)
        return distances(*ends, lengths[at], np.where(start, 0.0, np.inf), rounds)

    def refuse_cycles(self, traded: Polynomials) -> None:
        """Keep the blocks where every cycle costs something, or where none pays either level."""
        conditions, arc_block = self.networks.conditions, self.owner[self.tail]
        liked = [traded.linear.columns[traded.linear.values < 0], *traded.products[1:3]]
        columns = np.concatenate(liked)
        harmless = ~conditions.blocks_of(columns[columns < conditions.form.width])
        harmless &= ~marked(arc_block[self.cheapest < 0], conditions.count)
        lengths = self.cheapest - (self.noise * ~harmless)[arc_block]
        falling = self._distances(np.ones(len(self.owner), bool), lengths)[1]
        self.blocks = self.blocks & ~marked(self.owner[falling], conditions.count)

    def room(self) -> Array:
        """How much more than its least each arc may cost while it is on a cheapest path."""
        near_from, far_from, near_to, far_to = (
            self._distances(start, lengths, back)[0]
            for start, back in ((self.origin, False), (self.destination, True))
            for lengths in (self.cheapest, self.dearest)
        )
        networks, count = self.networks, len(self.blocks)
        tail, head, block = networks.tail, networks.head, networks.arc_block
        longest = smallest(self.owner[self.destination], far_from[self.destination], count)
        before, after = near_from[tail], near_to[head]
        limits = (longest[block] - before - after, far_from[head] - before, far_to[tail] - after)
        room = np.fmin.reduce(limits) - networks.cheapest
        room[(room < 0) & (room >= -self.noise[block])] = 0.0
        return np.where(np.isinf(before + after), -np.inf, room)


def _delete(draft: Draft, arcs: Array, blocks: Array) -> None:
    """Hold these arcs at their lower bounds, and drop the multipliers that no path needs."""
    conditions = draft.conditions
    draft.high[arcs] = draft.low[arcs]
    bounds = conditions.own.where(conditions.is_bound[conditions.own.rows])
    lower, upper = bounds.where(bounds.values < 0), bounds.where(bounds.values > 0)
    draft.low[
        conditions.multipliers[lower.rows[marked(arcs, draft.width)[lower.columns]]]
    ] = -np.inf
    free = np.isinf(conditions.form.own_low[conditions.variables])
    floored = blocks & ~conditions.blocks_of(conditions.variables[free])
    draft.high[conditions.multipliers[upper.rows[floored[conditions.row_block[upper.rows]]]]] = 0.0


def _cap_prices(draft: Draft, arcs: Array, room: Array) -> None:
    """Cap each payment. A price that only these arcs pay need not pass its highest cap, as none
    of them is used beyond that."""
    conditions = draft.conditions
    form, prices = conditions.form, conditions.prices.take(arcs)
    rising = prices.where(prices.values > 0)
    arc, price = arcs[rising.rows], rising.columns
    caps = draft.least[price] + np.maximum(room[rising.rows], 0) / rising.values
    used = room[rising.rows] >= 0
    draft.cap(arc[used], price[used], caps[used])

    (_, first, second, _), linear, width = form.F.products, form.F.linear, form.width
    paid = places(distinct(price * width + arc), first * width + second) >= 0
    unpaid = ~paid | (form.low[second] != 0)
    others = conditions.prices.where(
        ~marked(arcs, width)[conditions.prices.rows] | (conditions.prices.values < 0)
    )
    elsewhere = [form.leader.columns, form.spare.columns, form.rows.columns, others.columns]
    elsewhere += [first[unpaid], second, linear.columns[linear.values < 0]]
    elsewhere += [np.flatnonzero(form.binary)]
    free = distinct(price[~marked(np.concatenate(elsewhere), width)[price]])
    highest = largest(price, caps, width, -np.inf)[free]
    draft.high[free] = np.minimum(
        draft.high[free], np.where(form.integer[free], np.ceil(highest), highest)
    )
