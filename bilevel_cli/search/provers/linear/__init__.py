"""Linear and convex quadratic followers, through exact single-level programs."""

from .stage import Linear

__all__ = ["Linear"]
