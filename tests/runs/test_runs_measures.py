"""A study's counts and profiles, on results made up for the purpose."""

import math

import pytest

from bilevel_cli.files.sources import Source
from bilevel_cli.runs.execute import Finished, execute
from bilevel_cli.runs.measures import Tally, best_of, rank
from bilevel_cli.runs.plan import Plan
from bilevel_cli.runs.result import Result
from bilevel_cli.runs.single import Settings


def result(status, F, seconds=1.0, best=0.0, **fields):
    known = None if best is None else {"upper_objective": best, "error": (F - best) / (1 + best)}
    fields |= {"upper_objective": F, "method_seconds": seconds, "known": known}
    return Result("p", "m", status, stop="converged", **fields)


def tally(methods, *results):
    sources = [Source(f"{index}.toml", b"") for index in range(len(results) // len(methods))]
    counted = Tally(plan := Plan(sources, [Settings(name) for name in methods]), by_method=True)
    for index, each in enumerate(results):
        counted.add(Finished(plan.run(index), each))
    counted.close()
    return counted


def test_the_best_is_checked_and_follows_the_sense():
    values = (("unsolved", 9.0), ("feasible", 1.0), ("feasible", 2.0), ("unsolved", -9.0))
    for sense, expected in (("minimize", 1), ("maximize", 2)):
        results = [result(*each, upper_sense=sense) for each in values]
        assert min(results, key=rank).upper_objective == expected


def test_the_profile_counts_only_solved_problems():
    counted = tally(
        ["kkt", "auto"],
        *(result("feasible", 0.0, 1), result("optimal", 0.0, 3)),
        *(result("unsolved", -5.0, 1), result("feasible", 0.0, 8)),
        *(result("feasible", 7.0, 1, best=None), result("feasible", 6.0, 2, best=None)),
    )
    assert list(counted.columns["kkt"].ratios) == [1, math.inf, math.inf]
    assert list(counted.columns["auto"].ratios) == [3, 1, 1]
    kkt, auto = counted.summary()
    assert (kkt["solved"], kkt["signed_error_within_20"], kkt["absolute_error_within_20"]) == (
        1,
        2,
        1,
    )
    assert (auto["profile_2"], auto["profile_4"], auto["certified"]) == (2 / 3, 1, 1)


def test_the_eoc_bands_and_last_steps():
    pairs = ((1.0, 1.0), (1.1, 0.5), (1.5, 1.0), (2.0, 1.0), (math.nan, None))
    results = [result("unsolved", 1.0, eoc=eoc, last_step=step) for eoc, step in pairs]
    (row,) = tally(["kkt"], *results).summary()
    names = ("eoc_linear", "eoc_superlinear", "eoc_fast", "full_last_steps", "y_equals_z")
    assert [row[name] for name in names] == [1, 1, 2, 3, None]


@pytest.mark.parametrize(("status", "delta"), [("optimal", 0.75), ("best-known", -0.5)])
def test_delta_is_the_papers(status, delta):
    text = f"""
    upper = {{ variables.x = {{}}, minimize = "x" }}
    lower = {{ variables.y = {{ max = 1 }}, maximize = "y" }}
    known = {{ status = "{status}", upper_objective = 4, lower_objective = 0.5 }}
    """
    plan = Plan([source := Source("p.toml", text.encode())], [Settings()], at={"x": 1, "y": 1})
    assert execute(plan.run(0), source).result.known["delta"] == delta


@pytest.mark.parametrize(("F", "status"), [(1 - 1e-12, "optimal"), (1 - 5e-5, "feasible")])
def test_a_certificate_wins_a_tie_between_methods(F, status):
    assert best_of([result("feasible", F), result("optimal", 1.0)]).status == status
