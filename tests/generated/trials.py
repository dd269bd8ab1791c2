"""One seeded problem, and what a result on it amounts to."""

from random import Random

from tests.generated.disguises import disguised
from tests.generated.families import FAMILIES

# What `optimal` promises, as a share of 1 + |F|; and a little more, for rounding.
GAP = 1.01e-4


def family_of(seed):
    return FAMILIES[seed % len(FAMILIES)]


def generated(seed):
    """The contents of a problem file, with its exact answer under `known`."""
    random = Random(seed)
    model, optimum = family_of(seed)(random)
    return disguised(random, model, optimum(model))


def judged(document, result):
    """`exact` for the answer with its proof, `unproved` for the answer alone, `missed`, or
    `false`: a status or a bound that is untrue, or a checked point that beats the optimum."""
    known, checked = document["known"], result.status in ("optimal", "feasible")
    if known["status"] == "infeasible":
        return "false" if checked else "exact" if result.status == "infeasible" else "missed"
    best, sense = known["upper_objective"], 1 if "minimize" in document["upper"] else -1

    def excess(value):
        return sense * (value - best) / (1 + abs(best))

    if result.status == "infeasible" or (result.bound is not None and excess(result.bound) > GAP):
        return "false"
    if not checked:
        return "missed"
    if excess(result.upper_objective) < -GAP:
        return "false"
    if excess(result.upper_objective) > GAP:
        return "false" if result.status == "optimal" else "missed"
    return "exact" if result.status == "optimal" else "unproved"
