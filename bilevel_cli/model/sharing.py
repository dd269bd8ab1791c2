"""One set of CasADi expressions for all the graphs that differ only in their numbers.

The numbers become one symbol, the *dials*. So the derivatives and solvers that one value of a
parameter needed serve the next. Exponents, zeros and infinities stay as they are, since they decide
what a derivative looks like. The expressions follow from the pattern alone, and so no result
depends on which graph came first.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from threading import get_ident
from typing import Any

import casadi as ca
import numpy as np

from . import graph
from .graph import Array, Node
from .symbolic import nonzeros, to_casadi
from .symbols import Symbols

# How many patterns are kept, and how many numbers all but the last may hold together.
KEPT, KEPT_NUMBERS = 12, 1_000_000

_kept: dict[Hashable, tuple[Symbols, int]] = {}


def shared(roots: Sequence[Node], kind: Any, leader: int, follower: int) -> tuple[Symbols, Array]:
    """The roots in an x and a y of these sizes and in the dials; and the dials' values."""
    order = graph.ordered(roots)
    exponents = {node.args[1] for node in order if node.op == "pow"}
    place = {node: at for at, node in enumerate(order)}
    spelling, numbers, patterns = [], [np.zeros(0)], {}
    for node in order:
        data = node.data
        if node.op in ("const", "linear"):
            matrix = node.values.reshape(-1, 1) if node.op == "const" else node.data
            starts, rows, values = nonzeros(matrix)
            data = matrix.shape, starts.tobytes(), rows.tobytes()
            if node in exponents or not np.isfinite(values).all():
                data += (values.tobytes(),)
            elif len(values):
                numbers.append(values)
                patterns[node] = *matrix.shape, starts, rows
        elif node.op == "take":
            data = data.dtype.str, data.tobytes()
        spelling.append((node.op, node.size, node.depends, data, *map(place.get, node.args)))
    # CasADi's solvers are not safe to share between threads.
    key = (get_ident(), kind, leader, follower, *map(place.get, roots), tuple(spelling))
    size = sum(node.size for node in order) + sum(map(len, numbers))
    symbols = _kept.pop(key)[0] if key in _kept else None
    while _kept and (len(_kept) >= KEPT or sum(it for _, it in _kept.values()) > KEPT_NUMBERS):
        _kept.pop(next(iter(_kept)), None)
    if symbols is None:
        x, y = kind.sym("x", leader), kind.sym("y", follower)
        dials, given = _dials(kind, patterns)
        symbols = Symbols(kind, x, y, to_casadi(roots, x, y, given), dials)
    _kept[key] = symbols, size
    return symbols, np.concatenate(numbers)


def _dials(kind: Any, patterns: dict[Node, Any]) -> tuple[Any, dict[Node, Any]]:
    """The symbol, and its parts in the places of each node's nonzeros."""
    ends = np.cumsum([0, *(len(rows) for *_, rows in patterns.values())]).tolist()
    dials, given = kind.sym("dials", ends[-1]), {}
    parts = ca.vertsplit(dials, ends) if patterns else []
    for (node, (height, width, starts, rows)), part in zip(patterns.items(), parts, strict=True):
        if (height, width) != part.shape:
            part = ca.sparsity_cast(
                part, ca.Sparsity(height, width, starts.tolist(), rows.tolist())
            )
        given[node] = ca.densify(part) if node.op == "const" else part
    return dials, given
