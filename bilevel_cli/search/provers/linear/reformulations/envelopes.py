"""Strong duality with McCormick's envelopes in place of its products, as a cut beside the pairs.

This is valid for a linear block with x in its costs alone, where each price and each priced
quantity is bounded. Without it, the relaxation lets the leader choose a reply that is far dearer
than the best.
"""

from __future__ import annotations

import numpy as np

from .....numerics.triplets import Array, Matrix, marked
from ..draft import FAINT, LARGEST_M, Draft, combination
from ..rows import Rows, taken
from .duality import narrow

# With more products than this for each condition, the rows cost more than they prune.
FEW = 0.125


def add_envelopes(draft: Draft, blocks: Array) -> None:
    conditions = draft.conditions
    blocks = blocks & conditions.priced & ~conditions.curved & ~conditions.shifted
    if not blocks.any():
        return
    gaps, low, high = conditions.gaps, draft.least, draft.most
    loose = ~(np.maximum(np.abs(low), np.abs(high)) <= LARGEST_M * draft.unit)
    owners, first, second, _ = gaps.products
    blocks &= narrow(draft) & ~marked(owners[loose[first] | loose[second]], gaps.size)
    sizes = np.bincount(conditions.row_block, minlength=gaps.size)
    at = np.flatnonzero(blocks & (np.bincount(owners, minlength=gaps.size) <= FEW * sizes))
    owners, first, second, values = taken(gaps.products, at, gaps.size)
    unit, sign = draft.unit[first] * draft.unit[second], np.sign(values)
    # Each of these is at least its product, or at least minus its product where that is negated.
    product = draft.columns("envelope", second, -np.inf, np.inf, unit)
    for ends, others in ((low, high), (high, low)):
        a, b = ends[first], np.where(sign > 0, ends[second], others[second])
        a, b = (
            np.where(np.abs(e) < FAINT * draft.unit[c], 0, e) for e, c in ((a, first), (b, second))
        )
        rows = combination((first, sign * b), (second, sign * a), (product, -1.0))
        draft.require("envelope", Rows.plain(rows, -np.inf, sign * a * b, second))
    sums = Matrix.of(owners, product, np.abs(values), (len(at), draft.width))
    draft.require("duality", Rows.plain(gaps.linear.take(at) + sums, -np.inf, 0.0))
