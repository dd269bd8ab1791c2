"""The range of a form over a box."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .forms import Atom, Form, atoms_under

Range = tuple[float, float]

EVERYTHING: Range = (-math.inf, math.inf)
PASSES = 3
_RISING: dict[str, Callable[..., float]] = {
    "sum": float,
    "exp": np.exp,
    "log": lambda u: np.log(max(u, 0.0)),
    "sinh": np.sinh,
    "tanh": np.tanh,
    "atan": np.arctan,
    "fmin": min,
    "fmax": max,
}
_FIXED: dict[str, Range] = dict.fromkeys(("sin", "cos", "sign"), (-1.0, 1.0))
_FIXED |= {"asin": (-math.pi / 2, math.pi / 2), "acos": (0.0, math.pi)}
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


def tightened(
    low: Sequence[float], high: Sequence[float], at_most: Sequence[Form]
) -> tuple[list[float], list[float]]:
    """The box, narrowed by what each form's being at most zero asks of its single terms."""
    box = list(low), list(high)
    for _ in range(PASSES):
        ranges = Ranges(*box)
        for form in at_most:
            least = {a: ranges.of(Form(0.0, {a: each}))[0] for a, each in form.terms.items()}
            endless = [atom for atom, each in least.items() if each == -math.inf]
            total = form.constant + sum(each for each in least.values() if each > -math.inf)
            for atom in [] if len(endless) > 1 else endless or least:
                room = (0.0 if endless else least[atom]) - total
                end = room / form.terms[atom]
                _narrow(box, atom, (-math.inf, end) if form.terms[atom] > 0 else (end, math.inf))
    return box


def _narrow(box: tuple[list[float], list[float]], atom: Atom, within: Range) -> None:
    """Keep an atom within a range, if it is a variable or a simple function of a single one."""
    least, most = within
    while atom.op != "variable":
        if len(atom.args) > 1 or len(atom.args[0].terms) > 1 or not 0 < most < math.inf:
            return
        power = atom.powers[0] if atom.powers else 0
        if atom.op == "exp":
            least, most = -math.inf, math.log(most)
        elif atom.op == "fabs" or (power > 0 and power % 2 == 0):
            most = most ** (1 / (power or 1))
            least = -most
        else:
            return
        (inner, slope), shift = next(iter(atom.args[0].terms.items())), atom.args[0].constant
        atom, (least, most) = inner, sorted((end - shift) / slope for end in (least, most))
    box[0][atom.index] = max(box[0][atom.index], least)
    box[1][atom.index] = min(box[1][atom.index], most)
