"""Rewritings of the quadratic part of a form, which let SCIP see what is there."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .forms import Algebra, Atom, Form

NEGLIGIBLE = 1e-12
# A square is completed only if that moves its centre less than this.
FURTHEST_CENTRE = 1e4
DENSE_UP_TO = 300


def total(forms: Iterable[Form]) -> Form:
    """A sum, taken in pairs so that a long one is not copied again and again."""
    parts = list(forms) or [Form()]
    while len(parts) > 1:
        pairs = zip(parts[::2], [*parts[1::2], Form()], strict=False)
        parts = [first.plus(second) for first, second in pairs]
    return parts[0]


def factors(atom: Atom) -> tuple[Form, Form] | None:
    """The two affine factors of a quadratic atom."""
    if tuple(atom.powers) in ((2,), (1, 1)) and all(arg.is_affine for arg in atom.args):
        return atom.args[0], atom.args[-1]
    return None


def _pieces(form: Form) -> list[Form]:
    return [Form(form.constant), *(Form(0.0, {atom: each}) for atom, each in form.terms.items())]


def _multiplied_out(algebra: Algebra, first: Form, second: Form) -> Form:
    return total(algebra.product(a, b) for a in _pieces(first) for b in _pieces(second))


def expanded(algebra: Algebra, form: Form) -> Form:
    """The form with each quadratic atom multiplied out, and each single term times a sum."""
    parts = [Form(form.constant)]
    for atom, coefficient in form.terms.items():
        pair = factors(atom)
        if tuple(atom.powers) == (1, 1) and min(len(arg.terms) for arg in atom.args) == 1:
            pair = atom.args[0], atom.args[1]
        part = _multiplied_out(algebra, *pair) if pair else Form(0.0, {atom: 1.0})
        parts.append(part.times(coefficient))
    return total(parts)


def as_squares(algebra: Algebra, form: Form) -> Form:
    """The form with its quadratic part as a sum of squares, if it is convex and not one already.

    Without bounds on the variables, SCIP finds no lower bound for a product, even within a convex
    sum; for a square it does.
    """
    pairs = {atom: pair for atom in form.terms if (pair := factors(atom))}
    if all(len(atom.args) == 1 and form.terms[atom] > 0 for atom in pairs):
        return form
    used = sorted({v.index for pair in pairs.values() for side in pair for v in side.terms})
    if len(used) > DENSE_UP_TO:
        return form
    variables = [algebra.atoms[index] for index in used]

    def vector(affine: Form) -> np.ndarray:
        return np.array([*(affine.terms.get(each, 0.0) for each in variables), affine.constant])

    # The matrix of the quadratic and linear parts, in the variables and a last 1.
    matrix = np.outer(vector(form), np.eye(len(used) + 1)[-1])
    for atom, (first, second) in pairs.items():
        matrix += form.terms[atom] * np.outer(vector(first), vector(second))
    matrix = (matrix + matrix.T) / 2
    floor = NEGLIGIBLE * np.abs(matrix[:-1, :-1]).max()

    def affine(row: np.ndarray) -> Form:
        terms = zip(variables, row.tolist(), strict=False)
        return Form(float(row[-1]), {v: each for v, each in terms if abs(each) > NEGLIGIBLE})

    parts = []
    while (pivot := matrix.diagonal()[:-1].max()) > floor:
        row = matrix[matrix.diagonal()[:-1].argmax()] / pivot
        row[-1] *= abs(row[-1]) < FURTHEST_CENTRE
        matrix -= pivot * np.outer(row, row)
        parts.append(algebra.product(affine(row), affine(row)).times(float(pivot)))
    if not np.abs(matrix[:-1, :-1]).max() <= floor:
        return form
    others = {a: each for a, each in form.terms.items() if a not in pairs and a not in variables}
    return total([*parts, affine(np.r_[2 * matrix[-1, :-1], matrix[-1, -1]]), Form(0.0, others)])
