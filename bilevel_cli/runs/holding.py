"""`--fix`: a problem with some of the leader's variables held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.graph import Array
from ..model.labels import split_key
from ..model.points import read_point
from ..model.problem import Problem, Variable

# A value copied from a result may miss a bound or a whole number by this much.
ROUNDING = 1e-7
# A message names this many of the variables that were held.
NAMED = 4


def held_values(
    problem: Problem, fix: Mapping[str, Any], bounded: bool = True
) -> dict[Variable, Array]:
    """The elements of each variable that is held, with NaN for those left free."""
    if not len(fix):
        return {}
    try:
        given = read_point(problem.variables, fix, partial=True)
        for variable in problem.lower.variables:
            if variable in given:
                cause = f"'{variable.name}' is a follower's variable, which the follower chooses"
                raise InputError(f"{cause}; hold a leader's, or check a whole point with `verify`")
        return {
            each: _within(each, values) if bounded else values for each, values in given.items()
        }
    except InputError as error:
        raise InputError(error.cause, problem.file, "--fix") from None


def _within(variable: Variable, values: Array) -> Array:
    whole = np.round(values) if variable.integer else values
    for faults, cause in (
        (values < variable.min - ROUNDING, "is below its min of {low:.15g}"),
        (values > variable.max + ROUNDING, "is above its max of {high:.15g}"),
        (np.abs(values - whole) > ROUNDING, "is not a whole number"),
    ):
        if faults.any():
            at = int(faults.argmax())
            cause = cause.format(low=variable.min[at], high=variable.max[at])
            raise InputError(f"{variable.label(at)} = {values[at]:.15g} {cause}")
    return whole if variable.integer else np.clip(whole, variable.min, variable.max)


def hold(problem: Problem, fix: Mapping[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """A copy of the problem with min = max where `fix` says, and what the record says of it.

    The file's known answer is for the whole problem, and so is left out.
    """
    if not (given := held_values(problem, fix)):
        return problem, {}
    variables = tuple(
        _pinned(each, given[each]) if each in given else each for each in problem.upper.variables
    )
    upper = replace(problem.upper, variables=variables)
    return replace(problem, upper=upper, known=None, _derived={}), _recorded(fix, given)


def _pinned(variable: Variable, values: Array) -> Variable:
    low, high, start = (
        np.where(np.isnan(values), own, values)
        for own in (variable.min, variable.max, variable.start)
    )
    return replace(variable, min=low, max=high, start=start)


def _recorded(fix: Mapping[str, Any], given: dict[Variable, Array]) -> dict[str, Any]:
    """Numbers and lists stay as they were given. Values by label get a key each."""
    record: dict[str, Any] = {}
    for key, value in fix.items():
        rows = value if isinstance(value, list | tuple) else [value]
        if any(hasattr(row, "items") for row in rows):
            own = read_point(list(given), {key: value}, partial=True)
            for variable, values in own.items():
                held = np.flatnonzero(~np.isnan(values)).tolist()
                record |= {variable.label(at): float(given[variable][at]) for at in held}
        else:
            numbers = np.asarray(value, dtype=float)  # None stands where a header has no entry.
            record[str(key)] = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
    return record


def holding_note(fixed: Mapping[str, Any]) -> str:
    names = list(fixed) if len(fixed) <= NAMED else dict.fromkeys(split_key(k)[0] for k in fixed)
    return f"This is for the problem with {', '.join(names)} held."
