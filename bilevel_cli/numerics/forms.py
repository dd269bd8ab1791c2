"""CasADi expressions in a normal form: sums of multiples of variables and nonlinear atoms.

Constants are folded and like terms merged, so an expression has much the same form however it
was written. SCIP is given this form, and a problem's natural units are read from it.
"""

from __future__ import annotations

import math
from collections.abc import Container, Hashable, Sequence
from typing import Any

import casadi as ca

# A sum this small beside its two terms is rounding error, and is taken as zero.
CANCELLATION = 1e-13
# Unless it is a constant above this, which is rather what is left beside a big-M.
LARGEST_NOISE = 1e-6
# A factor below this is taken as zero.
VANISHING = 1e-200
LONG_SUM = 20
_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_POWERS = {"sq": 2.0, "sqrt": 0.5, "inv": -1.0}


class Atom:
    """A variable; a product of `args` raised to `powers`; or a function `op` of `args`. The
    function `sum` is its argument: a long sum that several products share."""

    __slots__ = ("args", "index", "op", "powers")

    def __init__(
        self, op: str, index: int, args: Sequence[Form] = (), powers: Sequence[float] = ()
    ) -> None:
        self.op, self.index, self.args, self.powers = op, index, args, powers


class Form:
    """`constant` plus each atom times its coefficient. `residue` is what rounding took from the
    constant: all the digits of 5.3 in 5.3 + 1e12 (1 - b)."""

    __slots__ = ("constant", "residue", "terms")

    def __init__(
        self, constant: float = 0.0, terms: dict[Atom, float] | None = None, residue: float = 0.0
    ) -> None:
        self.constant, self.terms, self.residue = constant, terms or {}, residue

    @property
    def is_affine(self) -> bool:
        return all(atom.op == "variable" for atom in self.terms)

    def times(self, factor: float) -> Form:
        if abs(factor) < VANISHING:
            return Form(0.0 * self.constant)
        terms = {atom: factor * each for atom, each in self.terms.items()}
        return Form(factor * self.constant, terms, factor * self.residue)

    def plus(self, other: Form) -> Form:
        if len(other.terms) > len(self.terms):
            return other.plus(self)
        terms = dict(self.terms)
        for atom, coefficient in other.terms.items():
            terms[atom] = _sum(terms.get(atom, 0.0), coefficient)
            if not terms[atom]:
                del terms[atom]
        a, b = self.constant, other.constant
        total = a + b
        if abs(total) < min(CANCELLATION * abs(a), LARGEST_NOISE):
            return Form(0.0, terms)
        lost = (a - total) + b if abs(a) > abs(b) else (b - total) + a
        return Form(total, terms, self.residue + other.residue + lost)

    def key(self) -> Hashable:
        terms = sorted((atom.index, f"{each:.14g}") for atom, each in self.terms.items())
        return (f"{self.constant + 0.0:.14g}", *terms)


def atoms_under(form: Form, known: Container[Atom] = ()) -> list[Atom]:
    """The atoms that a form is made of, innermost first, but for those that are `known`."""
    found: set[Atom] = set()
    forms = [form]
    while forms:
        for atom in forms.pop().terms:
            if atom not in known and atom not in found:
                found.add(atom)
                forms.extend(atom.args)
    return sorted(found, key=lambda atom: atom.index)


def _sum(a: float, b: float) -> float:
    total = a + b
    return 0.0 if abs(total) < CANCELLATION * abs(a) else total


class Tape:
    """The scalar operations of some outputs, to be replayed on forms."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        function = ca.Function("tape", list(inputs), [ca.densify(each) for each in outputs])
        if not function.is_a("SXFunction"):
            function = function.expand()
        self._sizes = [each.numel() for each in outputs]
        self._steps = [
            (
                code := function.instruction_id(k),
                function.instruction_output(k),
                function.instruction_constant(k)
                if code == ca.OP_CONST
                else function.instruction_input(k),
            )
            for k in range(function.n_instructions())
        ]

    def replay(self, algebra: Algebra, *inputs: Sequence[Form]) -> list[list[Form]]:
        outputs = [[Form()] * size for size in self._sizes]
        work: dict[int, Form] = {}
        for code, target, source in self._steps:
            if code == ca.OP_CONST:
                work[target[0]] = Form(source)
            elif code == ca.OP_INPUT:
                work[target[0]] = inputs[source[0]][source[1]]
            elif code == ca.OP_OUTPUT:
                outputs[target[0]][target[1]] = work[source[0]]
            else:
                work[target[0]] = algebra.apply(code, [work[each] for each in source])
        return outputs


def constants(values: Any) -> list[Form]:
    return [Form(float(value)) for value in values]


class Algebra:
    """Makes forms. `atoms` lists each distinct atom once, after those that it is made of."""

    def __init__(self, variables: int) -> None:
        self.atoms = [Atom("variable", index) for index in range(variables)]
        self.variables = [Form(0.0, {atom: 1.0}) for atom in self.atoms]
        self._known: dict[Hashable, Atom] = {}
        self._long: dict[Form, tuple[float, list[tuple[Form, float]]]] = {}

    def apply(self, code: int, args: list[Form]) -> Form:
        op, a, b = _NAMES[code], args[0], args[-1]
        if op in ("add", "sub"):
            return a.plus(b if op == "add" else b.times(-1))
        if op in ("neg", "twice"):
            return a.times(-1 if op == "neg" else 2)
        if op == "mul":
            return self.product(a, b)
        if not a.terms and not b.terms:
            numbers = [ca.DM(arg.constant) for arg in args]
            return Form(float((ca.DM.unary if len(args) == 1 else ca.DM.binary)(code, *numbers)))
        if op == "div":
            if b.terms:
                return self.product(a, self._power(b, -1))
            return a.times(1 / b.constant if b.constant else math.nan)
        if op in _POWERS:
            return self._power(a, _POWERS[op])
        if op in ("pow", "constpow") and not b.terms:
            return self._power(a, b.constant)
        if op == "if_else_zero" and not a.terms:
            return b if a.constant else Form()
        if op == "pow" and not a.terms and a.constant > 0:
            return self._atom("exp", [b.times(math.log(a.constant))])
        if op == "log" and len(a.terms) == 1 and not a.constant:
            ((atom, coefficient),) = a.terms.items()
            if atom.op == "exp" and coefficient > 0:
                return atom.args[0].plus(Form(math.log(coefficient)))
        return self._atom(op, args)

    def _atom(self, op: str, args: Sequence[Form], powers: Sequence[float] = ()) -> Form:
        key = (op, *(arg.key() for arg in args), *powers)
        if key not in self._known:
            self._known[key] = Atom(op, len(self.atoms), args, powers)
            self.atoms.append(self._known[key])
        return Form(0.0, {self._known[key]: 1.0})

    def _factors(self, form: Form) -> tuple[float, list[tuple[Form, float]]]:
        """A number and powers of forms whose product is `form`."""
        if form in self._long:
            return self._long[form]
        atom, lead = max(form.terms.items(), key=lambda term: (abs(term[1]), -term[0].index))
        if len(form.terms) > LONG_SUM and not form.is_affine:
            self._long[form] = lead, [(self._atom("sum", [form.times(1 / lead)]), 1.0)]
            return self._long[form]
        if len(form.terms) == 1 and not form.constant and atom.op == "product":
            return lead, list(zip(atom.args, atom.powers, strict=True))
        return lead, [(form.times(1 / lead), 1.0)]

    def _from_factors(self, lead: float, factors: list[tuple[Form, float]]) -> Form:
        merged: dict[Hashable, tuple[Form, float]] = {}
        for base, power in factors:
            key = base.key()
            merged[key] = base, power + merged.get(key, (base, 0.0))[1]
        kept = [merged[key] for key in sorted(merged, key=str) if merged[key][1]]
        if not kept:
            return Form(lead)
        if len(kept) == 1 and kept[0][1] == 1:
            return kept[0][0].times(lead)
        bases, powers = zip(*kept, strict=True)
        return self._atom("product", bases, powers).times(lead)

    def product(self, a: Form, b: Form) -> Form:
        if not a.terms or not b.terms:
            return a.times(b.constant) if a.terms else b.times(a.constant)
        (first, left), (second, right) = self._factors(a), self._factors(b)
        return self._from_factors(first * second, left + right)

    def _power(self, base: Form, power: float) -> Form:
        if power != round(power):  # A fractional power does not distribute over factors.
            lead = max(map(abs, base.terms.values()))
            return self._from_factors(_raised(lead, power), [(base.times(1 / lead), power)])
        lead, factors = self._factors(base)
        return self._from_factors(_raised(lead, power), [(f, p * power) for f, p in factors])


def _raised(number: float, power: float) -> float:
    try:
        return float(number**power)
    except OverflowError:
        return math.nan
