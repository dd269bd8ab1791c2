"""What can be refused before any run starts."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from ..errors import InputError
from ..model.problem import Problem
from ..report import words
from ..runs.execute import load_once
from ..runs.holding import held_values
from ..runs.plan import Plan
from ..runs.table import find_table
from ..runs.tabulate import starting_tables


def check_input(plan: Plan, shown: Iterable[str]) -> None:
    """Check the settings; and a lone problem, whose faults are the whole command's."""
    for settings in plan.variants:
        try:
            settings.validate()
        except InputError:
            raise
        except Exception:  # A method that cannot be imported fails in each of its own records.
            continue
    if len(plan.sources) > 1:
        return
    problem = _loaded(plan)
    problem.flattened(plan.variants[0].start, "--start", partial=True)
    # With several parameter values, the bounds may differ from one run to the next.
    for settings in plan.variants if plan.combinations == 1 else plan.variants[:1]:
        held_values(problem, settings.fix, bounded=plan.combinations == 1)
    if keys := list(shown):
        tables = starting_tables(problem)
        try:
            for key in keys:
                find_table(tables, key)
        except InputError as error:
            raise InputError(error.cause, problem.file, "--show") from None


def _loaded(plan: Plan) -> Problem:
    """The problem at the first of the parameter values, or else at the last."""
    if plan.combinations == 1:
        return load_once(plan.sources[0], plan.parameters(0))
    with suppress(InputError):
        return load_once(plan.sources[0], plan.parameters(0))
    try:
        return load_once(plan.sources[0], plan.parameters(plan.combinations - 1))
    except InputError:
        _refuse_split_vector(plan)
        raise


def _refuse_split_vector(plan: Plan) -> None:
    """In a sweep, commas separate the runs: the likely cause, where the file has a vector."""
    try:
        own = plan.sources[0].load().parameters
    except InputError:
        return
    for name in plan.swept:
        values = plan.axes[name]
        if name in own and own[name].size > 1 and not any(isinstance(v, str) for v in values):
            vector = words.value(list(values)).replace(" ", "")
            cause = (
                f"'{name}' has {own[name].size:,} values, but in a sweep each number is a run of "
                f"its own. For one vector, write '{name}={vector}'"
            )
            raise InputError(cause, plan.sources[0].file, f"--param {name}")
