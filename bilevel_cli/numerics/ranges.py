"""The range of a form over a box."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .forms import Atom, Form, atoms_under

Range = tuple[float, float]

EVERYTHING: Range = (-math.inf, math.inf)
_RISING: dict[str, Callable[..., float]] = {
    "exp": np.exp,
    "log": lambda u: np.log(max(u, 0.0)),
    "sinh": np.sinh,
    "tanh": np.tanh,
    "fmin": min,
    "fmax": max,
}
_FIXED: dict[str, Range] = dict.fromkeys(("sin", "cos", "sign"), (-1.0, 1.0))
_FIXED |= dict.fromkeys(("lt", "le", "not", "and", "or"), (0.0, 1.0))


class Ranges:
    """Each range holds every value of its form, wherever in the box that is defined."""

    def __init__(self, low: Sequence[float] | np.ndarray, high: Sequence[float] | np.ndarray):
        self._box = list(zip(map(float, low), map(float, high), strict=True))
        self._known: dict[Atom, Range] = {}

    def of(self, form: Form) -> Range:
        with np.errstate(all="ignore"):
            for atom in atoms_under(form, self._known):
                found = self._of_atom(atom)
                self._known[atom] = EVERYTHING if any(map(math.isnan, found)) else found
        return self._of_sum(form)

    def _of_sum(self, form: Form) -> Range:
        low = high = form.constant
        for atom, coefficient in form.terms.items():
            least, most = self._known[atom][:: 1 if coefficient > 0 else -1]
            low, high = low + coefficient * least, high + coefficient * most
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high

    def _of_atom(self, atom: Atom) -> Range:
        op = atom.op
        if op == "variable":
            return self._box[atom.index]
        args = [self._of_sum(arg) for arg in atom.args]
        if op == "product":
            found = (1.0, 1.0)
            for base, power in zip(args, atom.powers, strict=True):
                found = _product(found, _power(base, power))
            return found
        if op in ("floor", "ceil"):
            return args[0][0] - 1, args[0][1] + 1
        if op in _RISING:
            low, high = (float(_RISING[op](*ends)) for ends in zip(*args, strict=True))
            return low, high
        if op in ("fabs", "cosh"):
            low, high = _magnitude(args[0])
            return (low, high) if op == "fabs" else (float(np.cosh(low)), float(np.cosh(high)))
        if op == "if_else_zero":
            return min(args[1][0], 0.0), max(args[1][1], 0.0)
        return _FIXED.get(op, EVERYTHING)


def _magnitude(a: Range) -> Range:
    return max(0.0, a[0], -a[1]), max(-a[0], a[1])


def _product(a: Range, b: Range) -> Range:
    corners = [p * q if p and q else 0.0 for p in a for q in b]
    return min(corners), max(corners)


def _power(base: Range, power: float) -> Range:
    if power % 2 == 0:
        base = _magnitude(base)
    elif power % 1:
        base = max(base[0], 0.0), max(base[1], 0.0)
    low, high = (float(np.float64(end) ** abs(power)) for end in base)
    if power > 0:
        return low, high
    if low < 0 < high:
        return EVERYTHING
    return 1 / high if high else -math.inf, 1 / low if low else math.inf
