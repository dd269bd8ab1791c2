"""`bilevel verify`."""

from __future__ import annotations

from typing import Any

import click

from ..errors import InputError
from . import options
from .values import given_point


@click.command(
    epilog="""\b
Examples:
  bilevel verify Mirrlees1999 --at x=1 --at y=0.957504024
  bilevel verify LamparielloSagratella2017Ex33 --at x=0.5 --at y=0,0.5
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
    from ..runs.plan import Plan
    from .running import Delivery, read_settings, run_and_report

    source, loaded, point, _ = given_point(problem, param, at, result)
    if point is None:
        raise InputError("give the point with --at NAME=VALUES for each variable, or --result FILE")
    loaded.flattened(point, "--at" if result is None else "--result")
    axes = {name: [value] for name, value in loaded.overrides.items()}
    plan = Plan([source], [read_settings(given)], axes, at=point)
    run_and_report("verify", plan, Delivery(**given))
