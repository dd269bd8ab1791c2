"""`bilevel init`."""

from __future__ import annotations

import os
import shlex
from pathlib import Path

import click

from ..errors import InputError

DEFAULT_FILE = Path("problem.toml")
STARTER = """\
# A bilevel problem. The leader (upper) chooses first; the follower (lower) replies
# with an optimum of its own problem. `bilevel show` validates this file, and
# `bilevel solve` solves it.
description = "A seller sets prices, and a buyer then chooses how much to buy."

[parameters]                 # Override one with --param cap=12.
n = 3
cost = [1.0, 2.0, 1.5]       # Or from a file: cost = { file = "cost.csv" }
value = "4 + arange(n)"
cap = 10

[definitions]                # Named expressions, for use at either level.
margin = "price - cost"

[upper]
variables.price = { size = "n", min = 0, max = 10 }  # Also: start, integer = true
maximize = "dot(margin, demand)"
constraints = ["sum(price) <= cap"]

[lower]
variables.demand = { size = "n", min = 0 }
minimize = "sumsqr(demand) - dot(value - price, demand)"
constraints = ["demand[i] <= 5 - i for i in range(n)"]
"""


@click.command(
    epilog="""\b
Examples:
  bilevel init
  bilevel init market.toml
  bilevel init market.json
  bilevel init - | bilevel solve -
"""
)
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="The same as FILE."
)
@click.option("--force", is_flag=True, help="Overwrite the file if it exists.")
def init(file: Path | None, output: Path | None, force: bool) -> None:
    """Write a starter problem file.

    FILE is problem.toml by default, and - is standard output. A .json name gets JSON.
    """
    import tomli

    from ..report.records import json_text
    from ..report.sink import is_stdout, open_sink

    if file and output:
        raise InputError("give FILE or --output, not both")
    target = file or output or DEFAULT_FILE
    if not force and not is_stdout(target) and os.path.lexists(target):
        raise InputError("this file exists; choose another name, or add --force", str(target))
    is_json = target.suffix.lower() == ".json"
    with open_sink(target) as sink:
        sink.write(json_text(tomli.loads(STARTER)) + "\n" if is_json else STARTER)
    if not is_stdout(target):
        click.echo(f"Wrote {target}. Next: bilevel solve {shlex.quote(str(target))}", err=True)
