"""Changes that keep a model's answer, and the model as a problem file's contents."""

import copy
import itertools
from fractions import Fraction

from tests.generated.exact import Row, Variable

CHANCE = 0.35


def _power(random, least=-4, most=6):
    return Fraction(10) ** random.randint(least, most)


def _times(polynomial, factor):
    return {monomial: factor * c for monomial, c in polynomial.items()}


def _plus(first, second):
    return {key: first.get(key, 0) + second.get(key, 0) for key in first | second}


def with_idle_costs(random, model):
    """A large cost that the follower pays whatever happens, and a penalty that is never paid."""
    model.variables += [Variable(False, 0, 10**6), Variable(False, 0, 10**6)]
    paid, spare = len(model.variables) - 2, len(model.variables) - 1
    model.rows.append(Row(False, {(paid,): -1, (): 400_000}))
    model.f |= {(paid,): _power(random, 0, 4), (spare,): 1}
    model.F[spare,] = random.choice([-1, 1]) * _power(random, 1, 4)


def with_redundant_rows(random, model):
    """A row again at another scale, the sum of two, or an equality as two inequalities."""
    plain = [row for row in model.rows if row.switch is None]
    for row in random.sample(plain, min(2, len(plain))):
        others = [
            each for each in plain if (each.leader, each.equality) == (row.leader, row.equality)
        ]
        terms = random.choice([_times(row.terms, 3), _plus(row.terms, random.choice(others).terms)])
        model.rows.append(Row(row.leader, terms, row.equality))
        if row.equality and random.random() < 0.5:
            row.equality = False
            model.rows.append(Row(row.leader, _times(row.terms, -1)))


def with_bounds_as_rows(random, model):
    for j, each in enumerate(model.variables):
        if each.high is not None and not each.integer and random.random() < 0.5:
            model.rows.append(Row(each.leader, {(j,): 1, (): -each.high}))
            each.high = random.choice([None, 10 ** random.randint(7, 12)])


def _moved(polynomial, units, shifts):
    """The polynomial in new variables, each its unit times the old one plus its shift."""
    found = {}
    for monomial, coefficient in polynomial.items():
        for kept in itertools.product((True, False), repeat=len(monomial)):
            term = Fraction(coefficient)
            for j, stays in zip(monomial, kept, strict=True):
                term *= 1 / units[j] if stays else -shifts[j]
            key = tuple(itertools.compress(monomial, kept))
            found[key] = found.get(key, 0) + term
    return found


def _text(polynomial, names):
    terms = [
        "*".join([repr(float(c)), *(names[j] for j in monomial)])
        for monomial, c in polynomial.items()
        if c
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _row_text(row, terms, names):
    """A big-M is written as a modeller does, on the right and around 1 - switch."""
    if row.switch is None:
        return f"{_text(terms, names)} {'==' if row.equality else '<='} 0"
    big, switch = terms.pop((row.switch,)), names[row.switch]
    if big > 0:
        terms[()] += big
    opening = f"(1 - {switch})" if big > 0 else switch
    return f"{_text(terms, names)} <= {float(abs(big))!r}*{opening}"


def disguised(random, model, optimum):
    """The contents of a problem file, with the answer under `known`."""
    model = copy.deepcopy(model)
    model.variables = [copy.copy(each) for each in model.variables]
    for change in (with_idle_costs, with_redundant_rows, with_bounds_as_rows):
        if random.random() < CHANCE:
            change(random, model)
    rescaled, shifted, weighted = (random.random() < CHANCE for _ in range(3))
    variables = model.variables
    units = [_power(random) if rescaled and not v.integer else Fraction(1) for v in variables]
    shifts = [random.randint(-999, 999) if shifted and v.high != 1 else 0 for v in variables]
    names = [f"{'x' if each.leader else 'y'}{j}" for j, each in enumerate(variables)]
    document = {}
    for key, leader, objective in (("upper", True, model.F), ("lower", False, model.f)):
        sense = random.choice([1, -1])
        factor = sense * (_power(random, -3, 4) if weighted else 1)
        constant = _power(random, 2, 7) if random.random() < CHANCE / 2 else 0
        objective = _plus(_times(_moved(objective, units, shifts), factor), {(): constant})
        level = document[key] = {"variables": {}, "constraints": []}
        level["minimize" if sense > 0 else "maximize"] = _text(objective, names)
        for j in model.where(leader=leader):
            ends = {"min": variables[j].low, "max": variables[j].high}
            level["variables"][names[j]] = {"integer": variables[j].integer} | {
                name: float(units[j] * (end + shifts[j]))
                for name, end in ends.items()
                if end is not None
            }
        for row in model.rows:
            if row.leader == leader and any(c for monomial, c in row.terms.items() if monomial):
                weight = _power(random, -2, 4) if weighted and row.switch is None else 1
                terms = _times(_moved(row.terms, units, shifts), weight)
                level["constraints"].append(_row_text(row, terms, names))
        if leader and optimum is None:
            document["known"] = {"status": "infeasible"}
        elif leader:
            answer = float(factor * optimum + constant)
            document["known"] = {"status": "optimal", "upper_objective": answer}
    return document
