"""Whether every intermediate value of a program stays within what SCIP represents.

SCIP takes 1e20 for infinity and keeps divisors 1e-9 from zero, and silently loses the points
beyond. An exponential whose effect levels off, as in a logit curve, is capped where it has done
so. Any other excess that the program's own rows do not rule out leaves no bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import field

from ..classes import dataclass
from .forms import Atom, Form, atoms_under
from .ranges import Ranges, tightened

LARGEST_VALUE = 1e19
SMALLEST_DIVISOR = 1e-9
# Once it is this many times the rest of its sum, an exponential's effect has levelled off.
DOMINANT = 1e9
# A variable's bound past this stands for none, and polynomials are not measured out there.
NO_BOUND = 1e6
_EXPONENTIAL = ("exp", "sinh", "cosh")


@dataclass
class Overflow:
    """`caps` has the argument at which each capped exponential stops. `doubt` names what SCIP
    may lose points to, if anything."""

    caps: dict[Atom, float] = field(default_factory=dict)
    doubt: str = ""


def overflow(
    low: Sequence[float], high: Sequence[float], at_most: Sequence[Form], others: Sequence[Form]
) -> Overflow:
    """`at_most` are the forms that are at most zero at every point that matters, and `others`
    are the rest of the program."""
    found = _overflow(low, high, at_most, others)
    return _overflow(*tightened(low, high, at_most), at_most, others) if found.doubt else found


def _overflow(
    low: Sequence[float], high: Sequence[float], at_most: Sequence[Form], others: Sequence[Form]
) -> Overflow:
    found, forms = Overflow(), [*at_most, *others]
    whole = Form(0.0, {atom: 1.0 for form in forms for atom in form.terms})
    atoms = [atom for atom in atoms_under(whole) if atom.op != "variable"]
    ranges = Ranges(low, high)
    near = Ranges(
        [end if end > -NO_BOUND else -math.inf for end in low],
        [end if end < NO_BOUND else math.inf for end in high],
    )
    users: dict[Atom, list[Atom]] = {}
    for atom in atoms:
        for inner in {inner for arg in atom.args for inner in arg.terms}:
            users.setdefault(inner, []).append(atom)
    loose = {atom for form in others for atom in form.terms}
    loose |= {atom for form in at_most for atom, each in form.terms.items() if each < 0}
    exponentials = set(filter(_is_of_exponentials, atoms))
    for atom in atoms:
        alone = Form(0.0, {atom: 1.0})
        exponential = atom.op in _EXPONENTIAL
        least, most = (ranges if exponential else near).of(alone)
        if atom.op == "exp" and most > DOMINANT and atom not in whole.terms:
            cap = _levels_off(atom, users, whole, ranges)
            if cap < min(most, LARGEST_VALUE):
                found.caps[atom] = math.log(cap)
                continue
        size = max(-least, most)
        if size > LARGEST_VALUE and (exponential or _is_wide_polynomial(atom, size)):
            only_costs = least >= 0 and atom not in users and atom not in loose
            if not only_costs and not (least >= 0 and _is_held_down(atom, at_most, ranges)):
                found.doubt = "values beyond 1e20"
        elif _underflows(atom, exponentials, ranges):
            found.doubt = "a divisor or a logarithm's argument below 1e-9"
    return found


def _is_wide_polynomial(atom: Atom, size: float) -> bool:
    plain = all(arg.is_affine for arg in atom.args) and min(atom.powers, default=0) > 0
    return plain and size < math.inf


def _is_held_down(atom: Atom, at_most: Sequence[Form], ranges: Ranges) -> bool:
    """Whether some row keeps the atom within range."""
    for form in at_most:
        if (coefficient := form.terms.get(atom, 0.0)) > 0:
            rest = form.plus(Form(0.0, {atom: -coefficient}))
            if -ranges.of(rest)[0] / coefficient < LARGEST_VALUE:
                return True
    return False


def _underflows(atom: Atom, exponentials: set[Atom], ranges: Ranges) -> bool:
    """Whether an atom divides by, or takes the logarithm of, exponentials that can all be tiny."""
    powers = [-1.0] if atom.op == "log" else atom.powers
    return any(
        power < 0
        and exponentials.issuperset(base.terms)
        and 0 <= ranges.of(base)[0] < SMALLEST_DIVISOR
        for base, power in zip(atom.args, powers, strict=False)
    )


def _is_of_exponentials(atom: Atom) -> bool:
    """Whether it is an exponential, or a sum of them."""
    return all(each.op == "exp" for each in (atom.args[0].terms if atom.op == "sum" else [atom]))


def _levels_off(
    exponential: Atom, users: dict[Atom, list[Atom]], whole: Form, ranges: Ranges
) -> float:
    """The value past which an exponential e changes no form of the program; inf if there is none.

    Each atom over it grows as e to some order. The program's own atoms must have an order of at
    most zero. A logarithm of c + e counts as such, since the solver adds what the cap cuts off.
    """
    above, stack = set(), [exponential]
    while stack:
        fresh = [atom for atom in users.get(stack.pop(), ()) if atom not in above]
        above.update(fresh)
        stack += fresh
    orders, cap = {exponential: 1.0}, 0.0

    def order_of(form: Form) -> float:
        return max([orders.get(atom, 0.0) for atom in form.terms] + [0.0] * bool(form.constant))

    def dominated(base: Form) -> float:
        """Where e dwarfs the rest of a positive sum in which it stands directly."""
        coefficient = base.terms.get(exponential, 0.0)
        rest = base.plus(Form(0.0, {exponential: -coefficient}))
        least, most = ranges.of(rest)
        if coefficient <= 0 or least <= 0 or any(atom in orders for atom in rest.terms):
            return math.inf
        return DOMINANT * most / coefficient

    for atom in sorted(above, key=lambda each: each.index):
        order, product = 0.0, atom.op == "product"
        for base, power in zip(atom.args, atom.powers or [0.0] * len(atom.args), strict=True):
            if not any(inner in orders for inner in base.terms):
                continue
            own = order_of(base)
            if own > 0 and (power < 0 or atom.op == "log"):
                cap = max(cap, dominated(base))
            elif own > 0 and not product:
                return math.inf
            elif power <= 0 and (product or atom.op == "log"):
                least, most = ranges.of(base)
                if least <= 0 <= most:
                    return math.inf
            order += own * power
        orders[atom] = order
        if order > 0 and atom in whole.terms:
            return math.inf
    return cap or math.inf
