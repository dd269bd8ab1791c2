"""The grid on which a sum of whole multiples of some numbers lies."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .triplets import Array

# A finer grid than this is one that a solver's tolerances cannot see.
MOST_STEPS = 100_000
NOISE = 1e-14


def step_of(values: Array, most: float = MOST_STEPS) -> float:
    """The greatest number of which all the values are whole multiples, of at most `most`; or 0.

    None of the values may be zero.
    """
    sizes = np.abs(values)
    if not len(sizes):
        return 0.0
    least, parts = float(sizes.min()), 1
    while (ratios := sizes / least * parts).max() <= most:
        off = np.flatnonzero(np.abs(ratios - np.round(ratios)) > NOISE * ratios)
        if not len(off):
            return least / parts
        parts *= max(2, Fraction(ratios[off[0]]).limit_denominator(int(most)).denominator)
    return 0.0
