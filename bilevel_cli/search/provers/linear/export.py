"""The single-level program as an MPS or LP file, for another solver."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....model.problem import Problem
from ....numerics.clock import Clock
from ....numerics.interrupts import silenced
from ....numerics.mip import load
from .epigraphs import epigraphs
from .form import refusal
from .single_level import SingleLevel

# Both formats allow 255 characters, and SCIP's writer adds suffixes of its own.
LONGEST_NAME = 200
# What the LP format would take for a keyword or a number.
_RESERVED = re.compile(
    r"(?i)\d|\.|e\d|e$|(inf|infinity|nan|free|end|st|s\.t\.|subject|such|bounds?|sos|semis?"
    r"|bin|binary|binaries|gen|generals?|int|integers?|m(in|ax)(imi[sz]e|imum)?|obj)$"
)


def single_level_text(problem: Problem, kind: str) -> str:
    """`kind` is "mps" or "lp". An optimum of the program is one of the problem, with the same F."""
    from pyscipopt import Model

    if cause := refusal(problem):
        cause = f"there is no exact single-level program to write as {kind.upper()}: {cause}"
        raise InputError(cause, problem.file)
    with np.errstate(all="ignore"):
        single = SingleLevel(problem)
        chosen = single.reformulated(Clock(), whole=True)
    subjects, draft, program = _subjects(problem), chosen.draft, chosen.program
    labels = [("", np.arange(single.form.width)), ("multiplier", single.conditions.rows.subject)]
    columns = _names([*labels, *draft.labels], subjects, "column")
    rows = _names(((label, each.subject) for label, each in draft.rows), subjects, "row")
    sense, model = problem.upper.sense, Model(_plain(problem.name or "bilevel"))
    model.hideOutput()
    curved = program.curved._replace(values=sense * program.curved.values)
    own = replace(
        program, cost=sense * program.cost, constant=sense * program.constant, curved=curved
    )
    load(model, own, (columns, rows), maximise=sense < 0)
    with tempfile.TemporaryDirectory() as folder, silenced():
        path = Path(folder, f"single.{kind}")
        model.writeProblem(str(path), verbose=False)
        return path.read_text()


def _subjects(problem: Problem) -> list[str]:
    levels = problem.upper, problem.lower
    names = [
        each.label(i) for level in levels for each in level.variables for i in range(each.size)
    ]
    names += ["extreme"] * epigraphs(problem).size
    for level, prefix in ((problem.lower, "follower"), (problem.upper, "leader")):
        for equality in (False, True):
            for number, each in enumerate(level.constraints):
                if each.equality == equality:
                    own = replace(each, name=f"{prefix}{number}")
                    named = each if each.block and each.block.named else replace(own, block=None)
                    names += map(named.label, range(each.expression.size))
    return names


def _plain(text: str) -> str:
    """Brackets would start a quadratic term in an LP file, and signs or spaces a new term."""
    text = text.replace(" (row ", "(").replace(", ", ",").translate(str.maketrans("[]", "()"))
    return re.sub(r"[^A-Za-z0-9_(),.]", "_", text)[:LONGEST_NAME]


def _names(labels: Iterable[tuple[str, np.ndarray]], subjects: list[str], kind: str) -> list[str]:
    names, seen = [], Counter[str]()
    for label, indices in labels:
        for index in indices.tolist():
            name = _plain("_".join(filter(None, [label, subjects[index] if index >= 0 else ""])))
            name = f"{kind}_{name}" if not name or _RESERVED.match(name) else name
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names
