"""`bilevel check-regularity`."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError, suggestion
from . import options
from .advice import output_format
from .values import given_point, number, read_point

if TYPE_CHECKING:
    from ..model.problem import Problem
    from ..runs.settings import Settings


@click.command(
    "check-regularity",
    epilog="""\b
Examples:
  bilevel check-regularity ClarkWesterberg1990a
  bilevel check-regularity Dempe1992b --at x=1 --at y=1 --penalty 4
  bilevel check-regularity model.toml --result saved.json --format json
""",
)
@options.problem
@options.point
@options.method_option(None, "auto, used when no point is given")
@click.option(
    "--penalty",
    metavar="NUMBER",
    help="The penalty to test at. Default: the result's, or one at which the point can be a root.",
)
@click.option("--smoothing", metavar="NUMBER", help="Gauss-Newton's smoothing μ. Default: 1e-11.")
@click.option(
    "--multiplier",
    multiple=True,
    metavar="NAME=VALUES",
    help="Multipliers to use, as in lower_inequalities=4,0,0. Default: the result's, or recovered.",
)
@options.param
@options.limits
@options.output
def check_regularity(
    problem: str,
    at: tuple[str, ...],
    result: str | None,
    method: str | None,
    multiplier: tuple[str, ...],
    param: tuple[str, ...],
    format: str | None,
    output: Path | None,
    **given: Any,
) -> None:
    """Test the papers' regularity conditions at a point.

    The point comes from --at or --result, or else from a fresh solve. Each condition holds, fails
    or is undecided, and the table says what follows. The exit status is 0 whatever was found.
    """
    from ..regularity.assessment import assess, require_plain, without_point
    from ..regularity.context import Inquiry
    from ..report.regularity import write_assessment
    from ..report.sink import check_targets, open_sink
    from .running import read_settings

    penalty, smoothing = (_positive(given[key], f"--{key}") for key in ("penalty", "smoothing"))
    settings = read_settings(given)
    settings.validate()
    source, loaded, point, record = given_point(problem, param, at, result)
    require_plain(loaded)
    check_targets([source], [output])
    stated = _stated_multipliers(loaded, multiplier)
    if point is None:
        record = _solved(loaded, replace(settings, method=method or "auto"), penalty)
        point = record["point"]
    elif method is not None:
        raise InputError("a method finds a point, so leave out --at and --result", key="--method")
    record = record or {}
    if point is None:
        assessment = without_point(loaded, record["message"])
    else:
        inquiry = Inquiry(
            penalty or _saved_penalty(record),
            smoothing or Inquiry.smoothing,
            stated or _saved_multipliers(record),
            settings.feasibility_tol,
            settings.seed,
            settings.time_limit,
        )
        x, y = loaded.flattened(point, "--at" if result is None else "--result")
        assessment = assess(loaded, x, y, inquiry)
    format = output_format(format, output)
    if not assessment.feasible and (format != "table" or output):
        click.echo(f"Warning: {assessment.message}", err=True)
    with open_sink(output) as sink:
        write_assessment(sink, format, assessment)


def _positive(text: str | None, key: str) -> float | None:
    if text is not None and number(text, key) <= 0:
        raise InputError(f"this must be a positive number, not {text}", key=key)
    return None if text is None else number(text, key)


def _solved(problem: Problem, settings: Settings, penalty: float | None) -> dict[str, Any]:
    from ..methods.registry import find_method
    from ..runs.single import run

    if find_method(settings.method).penalty is not None:
        settings = replace(settings, penalty=penalty)
    result = run(problem, settings)
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    return result.to_dict()


def _stated_multipliers(problem: Problem, texts: tuple[str, ...]) -> dict[str, list[float]]:
    from ..methods.newton.systems import square_system

    stated = read_point(texts, "--multiplier")
    sizes = square_system(problem).multiplier_sizes if stated else {}
    for name, values in stated.items():
        if name not in sizes:
            hint = suggestion(name, sizes) or f"; this problem has {', '.join(sizes)}"
            raise InputError(f"there are no multipliers '{name}'{hint}", key="--multiplier")
        if len(values) != sizes[name]:
            cause = f"'{name}' has size {sizes[name]}, but is given {len(values)}"
            raise InputError(cause, key="--multiplier")
    return stated


def _saved_penalty(record: dict[str, Any]) -> float | None:
    value = record.get("penalty")
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None


def _saved_multipliers(record: dict[str, Any]) -> dict[str, list[float]]:
    """Those of a record's multipliers that are lists of numbers. The file may have been edited."""
    saved = record.get("multipliers")
    return {
        name: values
        for name, values in (saved.items() if isinstance(saved, dict) else ())
        if isinstance(values, list) and all(isinstance(each, int | float) for each in values)
    }
