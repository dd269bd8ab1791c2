"""`bilevel sweep`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click

from ..errors import InputError
from ..methods.registry import find_method
from . import options
from .advice import note_ranges
from .values import MAX_RANGE, read_held_axes, read_parameter_axes, read_penalties

PENALTY_METHOD = "semismooth-newton"


@click.command(
    epilog="""\b
Examples:
  bilevel sweep ClarkWesterberg1990a -m levenberg-marquardt
  bilevel sweep ClarkWesterberg1990a --penalty 0.1,1,10 --starts 5
  bilevel sweep model.toml --param cap=6:12:13 --plot cap.png
  bilevel sweep model.toml --fix price=1:10:10
  bilevel sweep models/ -m semismooth-newton -j 2 -o runs.jsonl --resume
"""
)
@options.problems
@options.method_option(None, f"{PENALTY_METHOD} to sweep penalties, and otherwise auto")
@options.penalties
@click.option(
    "-p",
    "--param",
    multiple=True,
    metavar="NAME=VALUES",
    help="A parameter's values: 1,2,5 or first:last:count; [1,2] is one vector. Repeatable.",
)
@click.option(
    "--fix",
    multiple=True,
    metavar="NAME=VALUES",
    help="Hold a leader's variable at each of these values, as in price=1:10:10. Repeatable.",
)
@click.option(
    "--starts",
    type=click.IntRange(1, MAX_RANGE),
    metavar="N",
    help="Run from N starts: the problem's own, and random ones.",
)
@click.option(
    "--warm-start/--no-warm-start",
    default=True,
    help="Start each parameter value from the last one's answer. Default: on.",
)
@options.tuning
@options.limits
@options.output
@options.values
@options.summary
@options.plot
@options.batch
def sweep(
    problems: tuple[str, ...],
    method: str | None,
    penalty: tuple[str, ...],
    param: tuple[str, ...],
    fix: tuple[str, ...],
    starts: int | None,
    warm_start: bool,
    **given: Any,
) -> None:
    """Solve over penalties, parameter values, decisions or starts, or their product.

    With none of them given, the penalties are those of the method's paper. The best row is the
    best one that passed the check. Several problems also get a summary for each penalty.
    """
    from ..files.sources import find_sources
    from ..runs.plan import Plan
    from ..runs.variants import PAPER, with_held, with_penalties
    from .running import Delivery, read_settings, run_and_report

    axes, held, penalties = read_parameter_axes(param), read_held_axes(fix), read_penalties(penalty)
    for key, texts in (("--param", param), ("--fix", fix), ("--penalty", penalty)):
        note_ranges(key, texts)
    is_bare = not (penalties or starts or held) and all(len(each) == 1 for each in axes.values())
    method = method or (PENALTY_METHOD if penalties or is_bare else "auto")
    if is_bare and find_method(method).penalties:
        penalties = [PAPER]
    elif is_bare and not axes:
        raise InputError(f"{method} has no penalty to sweep; give --fix, --param or --starts")
    variants = with_penalties(replace(read_settings(given), method=method), penalties)
    plan = Plan(find_sources(problems), with_held(variants, held), axes, starts, warm_start)
    run_and_report("sweep", plan, Delivery(**given))
