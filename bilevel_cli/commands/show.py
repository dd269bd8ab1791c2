"""`bilevel show`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError
from . import exits, options
from .advice import output_format
from .values import read_parameters

if TYPE_CHECKING:
    from ..files.sources import Source


@click.command(
    epilog="""\b
Examples:
  bilevel show model.toml
  bilevel show model.toml --param n=1000 --format json
  bilevel show models/
  bilevel show Mirrlees1999 --source
"""
)
@options.problems
@options.param
@click.option("--source", "as_written", is_flag=True, help="Print the file itself.")
@options.output
def show(
    problems: tuple[str, ...],
    param: tuple[str, ...],
    as_written: bool,
    format: str | None,
    output: Path | None,
) -> None:
    """Validate a problem and describe it.

    The description has the variables, objectives and constraints as they were read, and what the
    structure shows, such as whether the follower is convex. Several problems get a line each.
    """
    from ..files.sources import find_sources
    from ..report.description import describe, show_descriptions
    from ..report.records import write_rows
    from ..report.screen import Screen
    from ..report.sink import check_targets, open_sink

    sources, parameters, descriptions = find_sources(problems), read_parameters(param), []
    check_targets(sources, [output])
    if as_written and (len(sources) > 1 or parameters):
        raise InputError("this prints one file, as it is, with no --param", key="--source")
    for source in sources:
        try:
            descriptions.append(describe(source.load(parameters)))
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
    if descriptions:
        with open_sink(output) as sink:
            if as_written:
                sink.write(sources[0].text())
                _note_tables(sources[0])
            elif (format := output_format(format, output)) == "table":
                show_descriptions(Screen(sink), descriptions, one=len(sources) == 1)
            else:
                write_rows(sink, format, descriptions, one=len(sources) == 1)
    sys.exit(exits.SOLVED if len(descriptions) == len(sources) else exits.BAD_INPUT)


def _note_tables(source: Source) -> None:
    from ..files.sources import bundled

    if source.data and Path(source.file) in bundled().values():
        click.echo(
            f"Note: this model reads {', '.join(source.data)}. To copy it with its tables, run: "
            f"bilevel init mine.toml --from {source.stem}",
            err=True,
        )
