"""What a method is given, and what it hands back. A method never grades itself."""

from ..search.request import (
    OPTIMALITY_GAP,
    Iteration,
    Outcome,
    Request,
    Stop,
    not_applicable,
    relative_gap,
)

__all__ = [
    "OPTIMALITY_GAP",
    "Iteration",
    "Outcome",
    "Request",
    "Stop",
    "not_applicable",
    "relative_gap",
]
