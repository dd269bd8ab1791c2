"""The options that several commands share."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..methods.registry import METHODS

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

Decorator = Callable[[Any], Any]
FORMATS = ("table", "json", "jsonl", "csv")
_TARGET = click.Path(dir_okay=False, readable=False, path_type=Path)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def complete_problem(ctx: click.Context, param: click.Parameter, text: str) -> list[CompletionItem]:
    """Files and folders; or, where none begins so, the bundled problems."""
    from glob import escape, glob

    from click.shell_completion import CompletionItem

    from ..files.sources import bundled

    names = [name for name in bundled() if name.casefold().startswith(text.casefold())]
    if names and text and not glob(f"{escape(text)}*"):
        return [CompletionItem(name) for name in names]
    return [CompletionItem(text, type="file")]


def complete_method(ctx: click.Context, param: click.Parameter, text: str) -> list[str]:
    earlier, comma, last = text.rpartition(",")
    return [f"{earlier}{comma}{name}" for name in METHODS if name.startswith(last)]


def _count_jobs(ctx: click.Context, param: click.Parameter, text: str) -> int:
    if text == "auto":
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if not text.isdecimal() or int(text) < 1:
        raise click.BadParameter(f"'{text}' is not a whole number of at least 1, or auto")
    return int(text)


def method_option(default: str | None, default_text: str) -> Decorator:
    return click.option(
        "-m",
        "--method",
        default=default,
        metavar="NAME",
        shell_complete=complete_method,
        help=f"The method; `bilevel list methods` describes them. Default: {default_text}.",
    )


problem = click.argument("problem", shell_complete=complete_problem)
problems = click.argument(
    "problems", metavar="PROBLEM...", nargs=-1, required=True, shell_complete=complete_problem
)
param = click.option(
    "-p",
    "--param",
    multiple=True,
    metavar="NAME=VALUE",
    help="Override a parameter, as in n=5, cost=1,2,3 or 'demand[h18]=40'. Repeatable.",
)
fix = click.option(
    "--fix",
    multiple=True,
    metavar="NAME=VALUE",
    help="Hold a leader's variable, as in price=6 or 'toll[A-B]=13'. Repeatable.",
)
penalties = click.option(
    "--penalty",
    multiple=True,
    metavar="LIST",
    help="Penalties: 0.1,1,10 or first:last:count; paper is the method's own grid, and "
    "levenberg-marquardt also takes growing.",
)
point = together(
    click.option(
        "--at",
        multiple=True,
        metavar="NAME=VALUES",
        help="A variable's value, as in x=1, y=0,2 or 'toll[A-B]=13'. Give one for each variable.",
    ),
    click.option(
        "--result",
        type=click.Path(dir_okay=False, allow_dash=True),
        help="Take the point from a saved json, jsonl or csv result.",
    ),
)
tuning = together(
    click.option(
        "--start",
        multiple=True,
        metavar="NAME=VALUES",
        help="Start a variable here, as in x=1,2. Repeatable.",
    ),
    click.option(
        "--set",
        "options",
        multiple=True,
        metavar="OPTION=VALUE",
        help="Change a method's option; `bilevel list METHOD` has them. Repeatable.",
    ),
    click.option(
        "--gap",
        metavar="SHARE",
        help="Let auto or global stop once the bound is this near, as in 0.01 or 1%.",
    ),
    click.option("--polish", is_flag=True, help="Hand the method's point to kkt."),
    click.option("--trace", is_flag=True, help="Show every iteration on standard error."),
)
limits = together(
    click.option("--time-limit", type=float, metavar="SECONDS", help="The limit for each run."),
    click.option(
        "--feasibility-tol",
        type=float,
        default=1e-6,
        metavar="TOL",
        help="The violation that the check allows. Default: 1e-6.",
    ),
    click.option(
        "--seed", type=int, default=0, metavar="N", help="Seeds every random choice. Default: 0."
    ),
)
output = together(
    click.option(
        "-f",
        "--format",
        type=click.Choice(FORMATS, case_sensitive=False),
        metavar="FORMAT",
        help="table, json, jsonl or csv. Default: the suffix of --output, or else table.",
    ),
    click.option("-o", "--output", type=_TARGET, help="Write here, not to standard output."),
)
values = together(
    click.option(
        "--show",
        multiple=True,
        metavar="NAMES",
        help="Print these variables, definitions or constraints whole, as in flow,price.",
    ),
    click.option(
        "--tables",
        type=click.Path(file_okay=False, readable=False, path_type=Path),
        metavar="DIR",
        help="Write a CSV file here for each variable, definition and named constraint.",
    ),
)
plot = click.option("--plot", type=_TARGET, help="Draw a picture: a .png, .svg or .pdf file.")
summary = click.option(
    "--summary", type=_TARGET, help="Also save the summary: a .json, .csv or text file."
)
batch = together(
    click.option(
        "-j",
        "--jobs",
        default="1",
        metavar="N",
        callback=_count_jobs,
        help="Run on N processes; auto takes one a core. Default: 1.",
    ),
    click.option("--resume", is_flag=True, help="Keep the records in --output, and run the rest."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster."),
)
