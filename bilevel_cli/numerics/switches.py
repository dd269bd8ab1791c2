"""The big-M terms of a form: integer variables whose coefficients dwarf all the others."""

from __future__ import annotations

import numpy as np

from ..classes import dataclass
from .forms import Atom, Form

# A coefficient this many times the rest is a switch.
BIG = 1e3
# Rows come scaled to about one, so a rest far below that makes no switch of an ordinary term.
SMALLEST_REST = 0.1
# Switches share a lattice if their coefficients are whole multiples of the least over this.
_DIVISORS = range(1, 13)


@dataclass(frozen=True)
class Switch:
    """The term `step * count`, where `count` takes whole values."""

    step: float
    count: Form


def switches_of(form: Form, integer: np.ndarray) -> tuple[Form, list[Switch]]:
    """The form as a rest plus its switches. The rest's constant keeps all its digits."""
    terms = sorted(form.terms.items(), key=lambda term: -abs(term[1]))
    split = 0
    # A row of integers alone is measured against BIG, as if a further term were that large.
    sizes = [*(abs(coefficient) for _, coefficient in terms), BIG]
    for index, (atom, _) in enumerate(terms):
        if atom.op != "variable" or not integer[atom.index]:
            break
        if sizes[index] >= BIG * max(sizes[index + 1], SMALLEST_REST):
            split = index + 1
    if not split:
        return form, []
    big, constant = dict(terms[:split]), form.constant
    whole = _on_lattice(big)
    groups = (
        [whole] if whole else [Switch(abs(m), Form(0.0, {a: m / abs(m)})) for a, m in big.items()]
    )
    found = []
    for each in groups:
        steps = float(round(constant / each.step))
        constant -= steps * each.step
        found.append(Switch(each.step, Form(steps, each.count.terms)))
    return Form(constant + form.residue, dict(terms[split:])), found


def _on_lattice(terms: dict[Atom, float]) -> Switch | None:
    values = np.array(list(terms.values()))
    for divisor in _DIVISORS:
        step = float(np.abs(values).min()) / divisor
        counts = np.round(values / step)
        if np.abs(counts).max() < BIG and np.allclose(counts * step, values, 1e-15, 0):
            return Switch(step, Form(0.0, dict(zip(terms, counts.tolist(), strict=True))))
    return None
