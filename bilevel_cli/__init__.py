"""Solve bilevel optimization problems, with every answer checked.

>>> import bilevel_cli
>>> result = bilevel_cli.solve("pricing.toml")  # doctest: +SKIP
>>> result.status, result.point, result.upper_objective  # doctest: +SKIP
"""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    from .model.problem import Problem
    from .runs.result import Result

    Given = Problem | str | PathLike[str] | Mapping[str, Any]

__version__ = "0.3.0"
__all__ = ["InputError", "load", "solve", "verify"]


def load(
    source: str | PathLike[str] | Mapping[str, Any], parameters: Mapping[str, Any] | None = None
) -> Problem:
    """Read a problem from a file, a bundled problem's name, or a dict shaped like a file.

    `parameters` overrides the problem's own. Bad input raises InputError.
    """
    from .files.reader import build_problem
    from .files.sources import find_sources

    if isinstance(source, Mapping):
        return build_problem(source, "problem", overrides=parameters)
    first, *others = find_sources([fspath(source)])
    if others:
        raise InputError("this folder holds several problems; load them one by one", fspath(source))
    return first.load(parameters)


def solve(
    problem: Given,
    method: str = "auto",
    *,
    penalty: float | str | None = None,
    start: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    polish: bool = False,
    time_limit: float | None = None,
    feasibility_tol: float = 1e-6,
    seed: int = 0,
    fix: Mapping[str, Any] | None = None,
    gap: float | None = None,
) -> Result:
    """Solve a problem and check the answer. The arguments are those of `bilevel solve`."""
    from .runs.settings import Settings
    from .runs.single import on_time, run

    settings = Settings(
        method,
        penalty,
        {} if start is None else start,
        options or {},
        polish,
        time_limit,
        feasibility_tol,
        seed,
        gap=gap,
        fix={} if fix is None else fix,
    )
    loaded = _problem(problem)
    return on_time(loaded, settings, lambda standby: run(loaded, settings, None, standby))


def verify(
    problem: Given,
    point: Mapping[str, Any],
    *,
    time_limit: float | None = None,
    feasibility_tol: float = 1e-6,
    seed: int = 0,
) -> Result:
    """Check a point, given by variable name."""
    from .runs.settings import Settings
    from .runs.single import on_time, verify_point

    settings = Settings(time_limit=time_limit, feasibility_tol=feasibility_tol, seed=seed)
    loaded = _problem(problem)
    return on_time(
        loaded, settings, lambda standby: verify_point(loaded, point, settings, "point", standby)
    )


def _problem(given: Given) -> Problem:
    return load(given) if isinstance(given, str | PathLike | Mapping) else given
