"""`bilevel compare`."""

from __future__ import annotations

from typing import Any

import click

from ..methods.registry import METHODS
from . import options
from .advice import note_ranges
from .values import read_parameters, read_penalties, split


@click.command(
    epilog="""\b
Examples:
  bilevel compare ClarkWesterberg1990a
  bilevel compare Mirrlees1999 --methods auto,kkt --plot both.png
  bilevel compare models/ -m gauss-newton,pseudo-newton --penalty paper
  bilevel compare models/ -m kkt,auto -o runs.csv --summary summary.json
"""
)
@options.problems
@click.option(
    "-m",
    "--methods",
    "--method",
    multiple=True,
    metavar="A,B",
    shell_complete=options.complete_method,
    help="The methods; `bilevel list methods` describes them. Default: all.",
)
@options.penalties
@options.param
@options.fix
@options.tuning
@options.limits
@options.output
@options.values
@options.summary
@options.plot
@options.batch
def compare(
    problems: tuple[str, ...],
    methods: tuple[str, ...],
    penalty: tuple[str, ...],
    param: tuple[str, ...],
    **given: Any,
) -> None:
    """Run several methods side by side.

    One problem gets a column for each method; a set gets a summary and a performance profile.
    With several penalties, each method's best checked run counts. --set OPTION=VALUE goes to
    every method that has the option, and --set METHOD.OPTION=VALUE to one.
    """
    from ..files.sources import find_sources
    from ..runs.plan import Plan
    from ..runs.variants import compared
    from .running import Delivery, read_settings, run_and_report

    names = [name for text in methods or ["all"] for name in split(text, ",", "--methods")]
    names = [each for name in names for each in (METHODS if name == "all" else [name])]
    variants = compared(read_settings(given), names, read_penalties(penalty))
    note_ranges("--penalty", penalty)
    axes = {name: [value] for name, value in read_parameters(param).items()}
    run_and_report("compare", Plan(find_sources(problems), variants, axes), Delivery(**given))
