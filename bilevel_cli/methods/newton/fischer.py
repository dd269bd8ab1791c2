"""The Fischer-Burmeister function, which turns complementarity into an equation."""

from __future__ import annotations

import math

import casadi as ca

from ...model.symbolic import Symbolic

# The slopes at c = m = 0, where there is no derivative: their limit along m = -c > 0.
CORNER_SLOPE = 1 - math.sqrt(0.5)


def fischer_burmeister(
    constraint: Symbolic, multiplier: Symbolic, smoothing: Symbolic
) -> tuple[Symbolic, Symbolic, Symbolic]:
    """φ = r - m + c with r = √(c² + m² + 2μ), and its slopes 1 + c/r in c and m/r - 1 in m.

    With μ = 0, φ = 0 says that c ≤ 0, m ≥ 0 and c m = 0. Each difference that would cancel is
    written as a quotient, so that the results are accurate for large multipliers too.
    """
    c, m, shift = constraint, multiplier, 2 * smoothing
    root = ca.sqrt(c * c + m * m + shift)
    value = ca.if_else(m > c, (shift + 2 * m * c) / (root + m - c), root - m + c)
    in_constraint = ca.if_else(c < 0, (m * m + shift) / (root * (root - c)), 1 + c / root)
    in_multiplier = ca.if_else(m > 0, -(c * c + shift) / (root * (root + m)), m / root - 1)
    corner = root == 0
    return (
        value,
        ca.if_else(corner, CORNER_SLOPE + 0 * root, in_constraint),
        ca.if_else(corner, -CORNER_SLOPE + 0 * root, in_multiplier),
    )
