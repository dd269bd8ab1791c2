"""`bilevel solve`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click

from . import options
from .values import read_parameters, read_penalty


@click.command(
    epilog="""\b
Examples:
  bilevel solve products
  bilevel solve products --fix 'price[pro]=20' --show buy --tables answer
  bilevel solve model.toml --param n=50 --time-limit 60
  bilevel solve Mirrlees1999 --plot mirrlees.png
  bilevel solve model.toml -m semismooth-newton --penalty 4 --trace
  bilevel solve models/ --jobs 2 --output results.jsonl
"""
)
@options.problems
@options.method_option("auto", "auto")
@click.option(
    "--penalty",
    metavar="NUMBER",
    help="The penalty of a Newton-type method; levenberg-marquardt also takes growing.",
)
@options.param
@options.fix
@options.tuning
@options.limits
@options.output
@options.values
@options.plot
@options.batch
def solve(
    problems: tuple[str, ...],
    method: str,
    penalty: str | None,
    param: tuple[str, ...],
    **given: Any,
) -> None:
    """Solve problems, check the answers and report.

    A PROBLEM is a file, a folder of files, - for standard input, or the name of a bundled
    problem. The exit status is 0 when every problem has a checked solution, 1 when one has none,
    and 2 for bad input. Ctrl-C prints the best checked point so far.
    """
    from ..files.sources import find_sources
    from ..runs.plan import Plan
    from .running import Delivery, read_settings, run_and_report

    settings = replace(read_settings(given), method=method, penalty=read_penalty(penalty))
    axes = {name: [value] for name, value in read_parameters(param).items()}
    run_and_report("solve", Plan(find_sources(problems), [settings], axes), Delivery(**given))
