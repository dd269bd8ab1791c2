"""Followers that see each other, and duals that the leader reads, through a plain equivalent."""

from __future__ import annotations

from ...model.plain import PlainForm
from ...model.problem import Problem
from ..ledger import Entry
from ..stage import Stage, Turn


class StandardForm(Stage):
    """The equivalent has the same feasible points and the same F, so its bound holds here. Its
    points are checked again, on the user's own model."""

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return not problem.pessimistic and not problem.is_plain

    def run(self, turn: Turn) -> bool:
        ledger, problem = self.ledger, self.problem
        form = PlainForm(problem)
        if problem.coupled and problem.followers:
            ledger.recognise(f"{len(problem.followers.names):,} followers in equilibrium")
        if problem.duals:
            ledger.recognise("the follower's duals as variables of the leader's")

        def offer(entry: Entry) -> None:
            ledger.offer(*form.original(entry.x, entry.y), entry.source)

        child = ledger.child(form.problem, on_point=offer, explains=False)
        start = ledger.best or ledger.request
        child.request.x, child.request.y = form.lifted(start.x, start.y)
        try:
            turn.delegate(child)
        finally:
            ledger.adopt(child)
            if child.details.get("unbounded"):
                ledger.unbounded(child.notes["bound"])
            elif child.impossible:
                ledger.prove_infeasible(child.impossible.source, _no_solution(problem))
            elif child.bound is not None and child.prover:
                ledger.prove(child.bound, child.prover)
        ledger.ended = ledger.ended or child.ended
        return False


def _no_solution(problem: Problem) -> str:
    replies = "an equilibrium of the followers" if problem.coupled else "an optimal reply"
    duals = ", with its duals," * bool(problem.duals)
    return f"No decision of the leader's has {replies} that{duals} meets the leader's constraints."
