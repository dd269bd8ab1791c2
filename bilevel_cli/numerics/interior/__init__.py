"""The central path of a convex program, or of a game between convex programs.

IPOPT gives only the path's end, and only of one program. A point along it is smooth in the
parameters however degenerate the end is, is a warm start for the next, and is differentiated by
one more solve with the same factors.
"""

from .path import END, follow, settle
from .run import Easing, Solution
from .system import System, Units

__all__ = ["END", "Easing", "Solution", "System", "Units", "follow", "settle"]
