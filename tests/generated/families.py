"""Seeded families of small models. Each function gives a model and the way to its exact optimum."""

from fractions import Fraction

from tests.generated.exact import (
    Model,
    Row,
    Variable,
    concave_optimum,
    convex_optimum,
    linear_optimum,
)


def _nonzero(random, most=9):
    return random.choice([-1, 1]) * random.randint(1, most)


def _costs(random, indices):
    """One time in three, of very different sizes."""
    spread = random.random() < 1 / 3
    return {
        (j,): _nonzero(random) * Fraction(10) ** (random.randint(-3, 4) if spread else 0)
        for j in indices
    }


def _row(random, variables, leader, indices=None):
    """A row that cuts near a random point of the box."""
    indices = range(len(variables)) if indices is None else indices
    terms = {(j,): random.randint(-5, 5) for j in indices}
    inside = sum(c * random.randint(0, variables[j].high) for (j,), c in terms.items())
    return Row(leader, terms | {(): -inside - random.randint(0, 8)})


def _with_rows(random, model, fewest=1, most=3):
    model.rows += [
        _row(random, model.variables, False) for _ in range(random.randint(fewest, most))
    ]
    if random.random() < 0.3:
        model.rows.append(_row(random, model.variables, True))
    return model


def _linear_costs(random, variables):
    own = [j for j, each in enumerate(variables) if not each.leader]
    return Model(variables, _costs(random, range(len(variables))), _costs(random, own))


def linear(random):
    leaders = random.randint(1, 2)
    variables = [
        Variable(j < leaders, 0, random.randint(3, 12))
        for j in range(leaders + random.randint(1, 2))
    ]
    model = _with_rows(random, _linear_costs(random, variables))
    model.rows[0].equality = random.random() < 0.15
    if random.random() < 0.2:  # The follower is indifferent along a row, so ties matter.
        model.f = {(j,): -model.rows[0].terms[j,] for j in model.where(leader=False)}
    return model, linear_optimum


def mixed_integer(random):
    variables = [Variable(True, 0, random.randint(1, 5), True) for _ in range(random.randint(1, 2))]
    variables += [
        Variable(False, 0, random.randint(1, 5), True) for _ in range(random.randint(1, 2))
    ]
    variables += [Variable(False, 0, random.randint(3, 12))] * (random.random() < 0.5)
    return _with_rows(random, _linear_costs(random, variables)), linear_optimum


def _one_steers(random, followers):
    """A continuous variable of the leader's, perhaps a binary one, and then the follower's."""
    variables = [Variable(True, 0, random.randint(3, 12))]
    variables += [Variable(True, 0, 1, True)] * (random.random() < 0.3)
    variables += [Variable(False, 0, random.randint(2, 9)) for _ in range(followers)]
    model = _linear_costs(random, variables)
    own = model.where(leader=False)
    model.F |= {(0, 0): random.randint(0, 2), (0, own[0]): random.randint(-2, 2)}
    model.F[own[-1], own[-1]] = random.randint(0, 2)
    model.f = {(j,): random.randint(-20, 20) for j in own}
    model.f |= {(i, j): random.randint(-4, 4) for i in model.where(leader=True) for j in own}
    return model, own


def _weighted(random, model, own):
    """Where the follower's terms are separate, one time in three they differ in size."""
    if random.random() < 1 / 3:
        weights = {j: Fraction(10) ** random.randint(-3, 4) for j in own}
        model.f = {monomial: c * weights[monomial[-1]] for monomial, c in model.f.items()}
    return model


def convex_quadratic(random):
    model, own = _one_steers(random, random.randint(1, 2))
    model.f |= {(j, j): random.randint(1, 4) for j in own}
    if len(own) == 2 and random.random() < 0.5:
        model.f[tuple(own)] = random.choice([-1, 1])
    else:
        _weighted(random, model, own)
    return _with_rows(random, model, 0, 2), convex_optimum


def separable_nonconvex(random):
    model, own = _one_steers(random, random.randint(1, 3))
    model.f |= {(j, j): -random.randint(1, 4) for j in own}
    return _with_rows(random, _weighted(random, model, own), 0, 0), concave_optimum


def _switch(random, model, leader, amount, switch):
    """amount <= floor + M switch, or with 1 - switch."""
    big, floor = 10 ** random.randint(4, 12), random.choice([0, 0, 1, 2])
    terms = {(amount,): 1, (switch,): -big, (): -floor}
    if random.random() < 0.5:
        terms |= {(switch,): big, (): -floor - big}
    model.rows.append(Row(leader, terms, switch=switch))


def switched(random):
    """Big-M rows: on the leader's binaries over a linear or a quadratic follower, in the leader's
    own rows, and on the follower's binaries."""
    kind = random.choice(["leader", "leader", "continuous", "follower", "quadratic"])
    if kind == "quadratic":
        model, optimum = convex_quadratic(random)
        model.variables.append(Variable(True, 0, 1, True))
        model.F |= _costs(random, [switch := len(model.variables) - 1])
        _switch(random, model, False, model.where(leader=False)[0], switch)
        return model, optimum
    variables = [Variable(True, 0, 1, True) for _ in range(random.randint(1, 3))]
    variables += [Variable(True, 0, random.randint(3, 12))] * (kind == "continuous")
    variables += [Variable(False, 0, 1, True) for _ in range(2 * (kind == "follower"))]
    variables += [Variable(False, 0, random.randint(3, 40)) for _ in range(2)]
    model = _with_rows(random, _linear_costs(random, variables), 0, 2)
    switches = model.where(integer=True, leader=kind != "follower")
    for amount in model.where(integer=False):
        leader = variables[amount].leader or random.random() < 0.1
        _switch(random, model, leader, amount, random.choice(switches))
        if not leader and random.random() < 0.4:  # Only a row caps it, or only the big-M.
            cap, variables[amount].high = variables[amount].high, None
            if random.random() < 0.8:
                others = {(j,): 1 for j in model.where(integer=False, leader=False)}
                model.rows.append(Row(False, others | {(): -cap}))
    return model, linear_optimum


FAMILIES = (linear, convex_quadratic, mixed_integer, separable_nonconvex, switched)
