"""Variables that no objective or constraint holds, whose values are therefore arbitrary."""

from __future__ import annotations

import numpy as np

from .graph import FOLLOWER, LEADER
from .problem import Problem

# A note names this many.
NAMED = 3


def unused(problem: Problem) -> list[str]:
    """Their names; or their entries' labels, where only some entries are unused.

    An entry counts as used once any operation reads it, and if its bounds leave it no choice.
    """
    levels = {LEADER: problem.upper, FOLLOWER: problem.lower}
    used = {key: level.min == level.max for key, level in levels.items()}
    readers = [(None, problem.roots), *((node, node.args) for node in problem.nodes)]
    for reader, args in readers:
        for arg in args:
            if arg.op == "variable":
                read = reader.data if reader and reader.op == "take" else slice(None)
                used[arg.depends][arg.data : arg.data + arg.size][read] = True
    names: list[str] = []
    for key, level in levels.items():
        for each in () if used[key].all() else level.variables:
            idle = np.flatnonzero(~used[key][each.span] & (each.dual_of is None))
            names += [each.name] if len(idle) == each.size else map(each.label, idle.tolist())
    return names


def unused_note(problem: Problem) -> str:
    """A sentence that names them, or nothing."""
    if not (names := problem.derived("unused", lambda: unused(problem))):
        return ""
    listed = ", ".join(names[:NAMED]) + f" and {len(names) - NAMED:,} more" * (len(names) > NAMED)
    whose = "its value is" if len(names) == 1 else "their values are"
    return f"No objective or constraint uses {listed}, so {whose} arbitrary."
