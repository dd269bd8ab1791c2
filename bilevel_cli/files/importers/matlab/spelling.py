"""Spells formulas as the expressions and constraints of a problem file."""

from __future__ import annotations

import math

from ....errors import InputError
from . import terms
from .terms import Term

_CONNECTIVE, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_RANKS = {
    **dict.fromkeys(terms.CONNECTIVES, _CONNECTIVE),
    **dict.fromkeys(terms.COMPARISONS, _COMPARISON),
    **{"+": _SUM, "neg": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER},
}


def spell(term: Term, lowest: int = _CONNECTIVE) -> str:
    """The text of `term`, in parentheses if it binds less tightly than `lowest`."""
    text = _spell(term)
    return f"({text})" if _RANKS.get(term.kind, _ATOM) < lowest else text


def spell_constraint(term: Term) -> str:
    """The text of `term <= 0`, as one would write it: `x >= 1` for `-x + 1`."""
    left, relation, right = sides(term)
    return f"{spell(left)} {relation} {spell(right)}"


def sides(term: Term) -> tuple[Term, str, Term]:
    """`term <= 0` with its constant on the right, turned round if that drops every minus."""
    term, turned = terms.numeric(term), False
    if term.kind == "neg":
        term, turned = term.operands[0], True
    parts = term.operands if term.kind == "+" else (term,)
    varying = [part for part in parts if part.value is None]
    constant = terms.negate(terms.total(part for part in parts if part.value is not None))
    if varying and all(part.kind == "neg" for part in varying):
        varying = [terms.negate(part) for part in varying]
        constant, turned = terms.negate(constant), not turned
    return terms.total(varying), ">=" if turned else "<=", constant


def _spell(term: Term) -> str:
    kind, operands = term.kind, term.operands
    if not operands:
        return term.name if term.name or term.value is None else _spell_number(term.value)
    if kind == "neg":
        return f"-{spell(operands[0], _PRODUCT)}"
    if kind == "+":
        return spell(operands[0], _SUM) + "".join(map(_spell_summand, operands[1:]))
    if kind in ("*", "/"):
        return kind.join([spell(operands[0], _PRODUCT), *(spell(p, _POWER) for p in operands[1:])])
    if kind == "^":
        return "^".join(spell(part, _ATOM) for part in operands)
    if kind == "not":
        return f"not {spell(operands[0], _ATOM)}"
    if kind in _RANKS:
        return f" {kind} ".join(spell(part, _RANKS[kind] + 1) for part in operands)
    return f"{kind}({', '.join(map(spell, operands))})"


def _spell_summand(term: Term) -> str:
    if term.kind == "neg":
        return f" - {spell(term.operands[0], _PRODUCT)}"
    return f" + {spell(term, _PRODUCT)}"


def _spell_number(value: float) -> str:
    if math.isnan(value):
        raise InputError("the formula holds NaN")
    return repr(value).removesuffix(".0")
