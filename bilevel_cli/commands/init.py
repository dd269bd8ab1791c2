"""`bilevel init`."""

from __future__ import annotations

import os
import re
import shlex
from pathlib import Path

import click

from ..errors import InputError, suggestion
from . import options

DEFAULT_NAME = "problem"
# The [known] table, with the comments above it.
_KNOWN = re.compile(r"^(#.*\n)*\[known[].].*\n((?!\[).*\n)*", re.MULTILINE)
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
  bilevel init mine.toml --from ridge
  bilevel init - | bilevel solve -
"""
)
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="The same as FILE."
)
@click.option(
    "--from",
    "model",
    metavar="NAME",
    shell_complete=options.complete_problem,
    help="Copy this bundled model, with its tables.",
)
@click.option("--force", is_flag=True, help="Overwrite files that exist.")
def init(file: Path | None, output: Path | None, model: str | None, force: bool) -> None:
    """Write a starter problem file, or a copy of a bundled model.

    FILE is problem.toml by default, and - is standard output. A .json name gets JSON. A bundled
    model's name alone, as in `bilevel init ridge`, copies that model under its own name.
    """
    import tomli

    from ..files.sources import bundled
    from ..report.records import json_text
    from ..report.sink import is_stdout, open_sink, writing

    if file and output:
        raise InputError("give FILE or --output, not both")
    if model is None and str(file) in bundled():
        model, file = str(file), None
    text, tables = _bundled_model(model) if model else (STARTER, {})
    target = file or output or Path(f"{model or DEFAULT_NAME}.toml")
    if target.is_dir():
        raise InputError("this is a folder; name a file", str(target))
    if tables and is_stdout(target):
        raise InputError(f"{model} has tables, which standard output cannot take; give a FILE")
    copies = {target.parent / name: content for name, content in tables.items()}
    copies = {path: content for path, content in copies.items() if not _holds(path, content)}
    for path in () if force or is_stdout(target) else (target, *copies):
        if os.path.lexists(path):
            advice = "choose another name" if path is target else "work in another folder"
            raise InputError(f"this file exists; {advice}, or add --force", str(path))
    with open_sink(target) as sink:
        sink.write(
            json_text(tomli.loads(text)) + "\n" if target.suffix.lower() == ".json" else text
        )
    for path, content in copies.items():
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    if not is_stdout(target):
        written = ", ".join(map(str, [target, *copies]))
        click.echo(f"Wrote {written}. Next: bilevel solve {shlex.quote(str(target))}", err=True)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _bundled_model(name: str) -> tuple[str, dict[str, bytes]]:
    """Its text, without the known answer that any change would outdate; and its tables by name."""
    from ..files.sources import Source, bundled

    paths = {stem.casefold(): path for stem, path in bundled().items()}
    if (path := paths.get(name.casefold())) is None:
        hint = suggestion(name, bundled()) or "; `bilevel list problems` has their names"
        raise InputError(f"there is no bundled model '{name}'{hint}", key="--from")
    source = Source(str(path))
    source.load()
    return _KNOWN.sub("", path.read_text(encoding="utf-8")).rstrip() + "\n", source.data
