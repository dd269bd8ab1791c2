"""Made-up stages, whose scripts show when the schedule gives turns and when it stops."""

import sys
from importlib import import_module
from pathlib import Path
from textwrap import dedent
from types import ModuleType

import numpy as np
import pytest

from bilevel_cli.numerics.clock import Clock
from bilevel_cli.search import routes
from bilevel_cli.search.request import Request
from bilevel_cli.search.schedule import SURE_ROUNDS, search
from bilevel_cli.search.stage import Budget, Stage


@pytest.fixture
def stage(monkeypatch):
    """Registers a function of the ledger and the turn as a stage, and gives its name."""
    for kind in ("finders", "provers"):
        name = f"bilevel_cli.search.{kind}.scripted"
        monkeypatch.setitem(sys.modules, name, ModuleType(name))

    def register(kind, script, applies=True):
        module = sys.modules[f"bilevel_cli.search.{kind}.scripted"]
        name = f"Stage{len(vars(module))}"
        members = {
            "applies": classmethod(lambda cls, problem: applies),
            "run": lambda self, turn: script(self.ledger, turn),
        }
        setattr(module, name, type(name, (Stage,), members))
        return f"{kind}.scripted:{name}"

    return register


@pytest.fixture
def run(make):
    """F is x, from 0 to 8, and the follower copies it."""
    problem = make("x", "(y - x)^2", x={"min": 0, "max": 8})

    def searched(*table, seconds=None, effort=1.0, observe=None):
        start = problem.upper.start, problem.lower.start
        request = Request(*start, None, clock=Clock(seconds), observe=observe)
        return search(problem, request, table, Budget(effort))

    return searched


def find(value):
    def script(ledger, turn):
        ledger.offer(np.array([value]), np.array([value]), "a script")
        return False

    return script


def never(ledger, turn):
    raise AssertionError("This stage should get no turn.")


def test_a_later_route_runs_only_while_the_gap_is_open(stage, run):
    outcome = run(
        routes.Route("none", (stage("finders", never, applies=False),)),
        routes.Route("first", (stage("finders", find(4.0)),)),
        routes.Route("second", (stage("finders", find(0.0)),)),
        routes.Route("third", (stage("provers", lambda ledger, _: ledger.prove(0, "a proof")),)),
        routes.Route("fourth", (stage("finders", never),)),
    )
    assert (outcome.x.tolist(), outcome.bound, outcome.stop) == ([0], 0, "converged")


def test_turns_double_while_the_gap_closes(stage, run):
    shares, seen = [], []

    def halve(ledger, turn):
        shares.append(turn.left)
        ledger.prove(-(0.5**turn.index), "halving")
        return True

    stages = stage("finders", find(0.0)), stage("provers", halve)
    outcome = run(routes.Route("", stages), observe=seen.append)
    assert outcome.stop == "converged" and len(shares) == 15  # 2^-14 is the first within 1e-4.
    assert shares[:3] == [shares[0], 2 * shares[0], 4 * shares[0]]
    assert [each.bound for each in seen[1:4]] == [None, -1, -0.5]


def test_a_gap_that_stays_ends_the_search_unless_there_is_time_to_spend(stage, run):
    turns = []

    def stuck(ledger, turn):
        turns.append(turn.index)
        ledger.prove(-1, "a weak prover")
        if turn.index == 20:
            ledger.clock.limit(0)
        return True

    route = routes.Route("", (stage("finders", find(0.0)), stage("provers", stuck)))
    outcome = run(route)
    assert (outcome.stop, len(turns)) == ("iteration-limit", SURE_ROUNDS)
    assert "--time-limit" in outcome.message
    outcome = run(route, seconds=1e4)
    assert (outcome.stop, turns[-1]) == ("time-limit", 20)


def test_a_finder_that_never_ends_does_not_hold_up_the_next_route(stage, run):
    outcome = run(
        routes.Route("", (stage("finders", find(0.0)), stage("finders", lambda *_: True))),
        routes.Route("", (stage("provers", lambda ledger, _: ledger.prove(0, "a proof")),)),
        seconds=1e4,
    )
    assert outcome.stop == "converged"


def test_ctrl_c_returns_the_best_point_with_its_audited_bound(stage, run):
    def interrupted(ledger, turn):
        ledger.prove(1, "a sound prover")
        ledger.prove(2, "a doubtful prover")
        raise KeyboardInterrupt

    audit = stage("provers", lambda ledger, _: ledger.void("It failed.", "a doubtful prover"))
    stages = stage("finders", find(4.0)), stage("provers", interrupted)
    outcome = run(routes.Route("", stages, (audit,)))
    assert (outcome.x.tolist(), outcome.bound, outcome.stop) == ([4], 1, "interrupted")


def test_no_effort_skips_the_provers(stage, run):
    outcome = run(
        routes.Route("", (stage("finders", find(4.0)), stage("provers", never))), effort=0
    )
    assert (outcome.x.tolist(), outcome.bound) == ([4], None)


def test_every_route_names_stages_that_exist():
    for route in (*routes.AUTO, *routes.GLOBAL):
        for name in (*route.stages, *route.audits):
            module, _, kind = name.partition(":")
            assert issubclass(getattr(import_module(f"bilevel_cli.search.{module}"), kind), Stage)


def test_the_manuals_prover_works_as_printed(stage, run, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "development.md").read_text(encoding="utf-8")
    code = page.split("## Adding a prover")[1].split("```python\n")[1].split("```")[0]
    module = ModuleType("bilevel_cli.search.provers.scripted")
    module.__package__ = "bilevel_cli.search.provers"
    exec(dedent(code), vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    outcome = run(routes.Route("", (stage("finders", find(4.0)), "provers.scripted:Ranges")))
    assert (outcome.bound, outcome.details["prover"]) == (0, "interval arithmetic")
