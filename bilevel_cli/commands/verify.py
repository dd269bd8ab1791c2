"""`bilevel verify`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from . import options
from .values import given_point

if TYPE_CHECKING:
    from ..model.problem import Problem


@click.command(
    epilog="""\b
Examples:
  bilevel verify Mirrlees1999 --at x=1 --at y=0.957504024
  bilevel verify LamparielloSagratella2017Ex33 --at x=0.5 --at y=0,0.5
  bilevel verify products --at price=9 --at buy=0 --at 'buy[*, pro]=1'
  bilevel verify model.toml --result saved.json
"""
)
@options.problem
@options.point
@options.param
@options.limits
@options.output
@options.values
@options.plot
def verify(
    problem: str, at: tuple[str, ...], result: str | None, param: tuple[str, ...], **given: Any
) -> None:
    """Check whether a point is bilevel feasible.

    It is if both levels' constraints hold and the follower has no better reply. The exit status
    is 0 for a feasible point, and 1 otherwise.
    """
    from ..model.points import stated_point
    from ..runs.plan import Plan
    from .running import Delivery, read_settings, run_and_report

    source, loaded, point, record = given_point(problem, param, at, result)
    if point is None:
        raise InputError("give the point with --at NAME=VALUES for each variable, or --result FILE")
    if record and not at:
        point |= _saved_duals(loaded, record)
    stated_point(loaded, point, "--at" if result is None else "--result")
    axes = {name: [value] for name, value in loaded.overrides.items()}
    plan = Plan([source], [read_settings(given)], axes, at=point)
    run_and_report("verify", plan, Delivery(**given))


def _saved_duals(problem: Problem, record: dict[str, Any]) -> dict[str, Any]:
    """The duals that the leader reads, if the record has them all, for the same labels."""
    from ..model.points import dual_key
    from ..runs.tabulate import axes_of

    names, saved = (
        [each.dual_of.name for each in problem.duals if each.dual_of],
        record.get("duals"),
    )
    if not (names and isinstance(saved, dict) and all(name in saved for name in names)):
        return {}
    same = (record.get("axes") or {}) == axes_of(problem)
    return {dual_key(name): saved[name] for name in names if same}
