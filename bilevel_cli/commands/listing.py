"""`bilevel list`."""

from __future__ import annotations

from pathlib import Path

import click

from ..errors import InputError, suggestion
from ..methods.registry import METHODS
from . import options
from .advice import output_format

TOPICS = ("problems", "methods", *METHODS)


@click.command(
    "list",
    epilog="""\b
Examples:
  bilevel list
  bilevel list problems --format json
  bilevel list semismooth-newton
""",
)
@click.argument(
    "topic",
    metavar="[problems|methods|METHOD]",
    required=False,
    shell_complete=lambda ctx, param, text: [each for each in TOPICS if each.startswith(text)],
)
@options.output
def listing(topic: str | None, format: str | None, output: Path | None) -> None:
    """List the bundled problems and the methods, or one method's options for --set."""
    from ..report import catalogue
    from ..report.records import write_rows
    from ..report.screen import Screen
    from ..report.sink import open_sink

    if topic is not None and topic not in TOPICS:
        hint = suggestion(topic, TOPICS) or "; give problems, methods or a method's name"
        raise InputError(f"'{topic}' cannot be listed{hint}")
    if topic in METHODS:
        entries = catalogue.method_options(METHODS[topic])
    else:
        entries = catalogue.problems() if topic != "methods" else []
        entries += catalogue.methods() if topic != "problems" else []
    with open_sink(output) as sink:
        if (format := output_format(format, output)) != "table":
            write_rows(sink, format, entries, one=False)
        elif topic in METHODS:
            catalogue.show_method(Screen(sink), METHODS[topic], entries)
        else:
            catalogue.show_entries(Screen(sink), entries)
