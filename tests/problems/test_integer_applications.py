"""The bundled models with integer followers, against enumeration of their files' data."""

import itertools

import numpy as np
import pytest
import tomli

import bilevel_cli
from bilevel_cli.files.sources import bundled


def knapsack(budget, capacity, worth, weight, days):
    subsets = np.array(list(itertools.product((0, 1), repeat=len(worth))))
    loads = subsets[subsets @ weight <= capacity]
    seizures = subsets[subsets @ days <= budget]
    return min((loads[loads @ seized == 0] @ worth).max() for seized in seizures)


def workshops(fleet, staff, permit, machine_hours, crew_hours, waste, margin, bonus):
    plans = np.array(list(itertools.product(range(4), repeat=3)))

    def outcomes(own):
        for machines, crews in itertools.product(range(fleet + 1), range(staff + 1)):
            fit = plans[
                (plans @ machine_hours <= 8 * machines) & (plans @ crew_hours <= 10 * crews)
            ]
            for plan in fit[fit @ own == (fit @ own).max()]:
                yield machines, crews, plan @ waste, plan @ margin - 12 * machines - 15 * crews

    north, south = (np.array(list(outcomes(own))) for own in bonus)
    both = (north[:, None] + south).reshape(-1, 4)
    return both[(both[:, :3] <= (fleet, staff, permit)).all(axis=1), 3].max()


@pytest.mark.parametrize(
    ("model", "changes"),
    [(knapsack, {}), (knapsack, {"budget": 9}), (workshops, {}), (workshops, {"permit": 25})],
)
def test_the_answer_is_that_of_enumeration(model, changes):
    file = tomli.loads(bundled()[model.__name__].read_text(encoding="utf-8"))
    data = {key.partition("[")[0]: value for key, value in file["parameters"].items()}
    answer = model(**data | changes)
    result = bilevel_cli.solve(bilevel_cli.load(model.__name__, changes))
    assert (result.status, result.upper_objective) == ("optimal", answer)
    assert changes or file["known"]["upper_objective"] == answer
