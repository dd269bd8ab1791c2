"""`bilevel convert`."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ..model.problem import Problem


def _dimensions(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    """The sizes of x and y, also from the first two of BOLIB's `[n_x n_y n_G n_g]`."""
    if text is None:
        return None
    parts = text.strip("[] ").replace(",", " ").split()
    if len(parts) not in (2, 4) or not all(re.fullmatch("[0-9]{1,18}", part) for part in parts):
        raise click.BadParameter("give the sizes of x and y, such as 2,3")
    return int(parts[0]), int(parts[1])


def _remark(text: str) -> None:
    """Names in a zip may hold characters that a terminal would obey."""
    click.echo("".join(c if c.isprintable() or c == "\n" else "?" for c in text), err=True)


def _single_level(problem: Problem, kind: str) -> str:
    from ..search.provers.linear.export import single_level_text

    return single_level_text(problem, kind)


@click.command()
@click.argument("source", type=click.Path(allow_dash=True, readable=False))
@click.option(
    "-o",
    "--output",
    "target",
    required=True,
    metavar="TARGET",
    type=click.Path(allow_dash=True, readable=False),
    help="A .toml, .json, .aux, .mps or .lp file, a folder, or - for standard output.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["toml", "json", "aux", "mps", "lp"], case_sensitive=False),
    help="The format, where TARGET's name does not say. By default TOML, or JSON from TOML.",
)
@click.option(
    "--dimensions",
    "--dims",
    metavar="NX,NY",
    callback=_dimensions,
    help="The sizes of x and y in one m-file. By default they come from InfomAllExamp.m "
    "or the file's [dim_x dim_y dim_G dim_g] comment.",
)
@click.option("--force", is_flag=True, help="Overwrite files that exist.")
def convert(
    source: str, target: str, kind: str | None, dimensions: tuple[int, int] | None, force: bool
) -> None:
    """Translate between TOML, JSON and MPS + AUX, or from BOLIB's MATLAB problems.

    SOURCE is a problem file, either file of an MPS + AUX pair, an m-file, a folder of these, or
    BOLIB's zip. MATLAB code is parsed, never run. In a zip or a folder, a file that cannot be
    read is reported with its line, and the others are still converted.

    A TARGET that ends in .aux gets a linear model's MPS + AUX pair, as MibS reads it. One that
    ends in .mps or .lp gets the single-level program of a model with a linear follower.

    \b
    Examples:
      bilevel convert pricing.toml --output pricing.json
      bilevel convert model.toml --output model.aux
      bilevel convert BOLIBver2.zip --output bolib
      bilevel convert Toll.m --dimensions 3,8 --output toll.toml
    """
    from ..files import convert as conversion

    request = conversion.Request(source, target, kind, dimensions, force, _single_level)
    written, failures = conversion.convert(request, _remark)
    if len(written) == 1 and not failures:
        click.echo(f"Wrote {' and '.join(map(click.format_filename, written[0]))}")
    elif written:
        count = f"{len(written)} problem{'s' * (len(written) > 1)}"
        skipped = f"; skipped {failures}" if failures else ""
        click.echo(f"Wrote {count} to {click.format_filename(target)}{skipped}")
