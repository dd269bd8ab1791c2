"""One run of a batch, in the process that does the work. Whatever happens, it gives a record."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from typing import Any

from ..classes import dataclass
from ..errors import InputError
from ..files.sources import Source
from ..methods.base import Iteration
from ..model.problem import Problem
from ..numerics.phases import READING, phase
from .plan import Run
from .result import Result
from .standby import Standby
from .starts import carried_start, random_start

MESSAGE_LENGTH = 500
# How the messages of failed runs begin. Saved records are recognised by them, so they must stay.
RAISED = "The run failed with"
CRASHED = "The run's process crashed"
ENDED = "The run's process ended without a result"
NOT_DONE = "The cluster could not do the run"
_OUTSIDE_ERRORS = (
    "MemoryError",
    "OSError",
    "PermissionError",
    "ImportError",
    "ModuleNotFoundError",
)
_OUTSIDE = (CRASHED, ENDED, NOT_DONE, *(f"{RAISED} {name}:" for name in _OUTSIDE_ERRORS))
# The problem that was loaded last, with the derivatives that it has gathered.
_loaded: dict[str, Problem] = {}


@dataclass
class Finished:
    """A run and its result. `bad_input` tells a fault in the user's input from a failed run.

    `kept` marks a result from an earlier batch. `history` has the iterations that nobody has
    been shown yet.
    """

    run: Run
    result: Result
    bad_input: bool = False
    kept: bool = False
    history: list[Iteration] = field(default_factory=list)


def is_unfinished(result: Result) -> bool:
    """Whether a run was interrupted, or failed for a reason that may lie outside its problem."""
    failed = result.status == "error" and str(result.message).startswith(_OUTSIDE)
    return failed or result.stop == "interrupted"


def _key(source: Source, parameters: Mapping[str, Any]) -> str:
    return repr((source.file, source.digest, parameters))


def unload_others(source: Source, parameters: Mapping[str, Any]) -> bool:
    """Let go of any problem but this one, and say whether this one is still to be loaded."""
    if is_new := _key(source, parameters) not in _loaded:
        _loaded.clear()
    return is_new


def load_once(source: Source, parameters: Mapping[str, Any]) -> Problem:
    if unload_others(source, parameters):
        with phase(READING):
            _loaded[_key(source, parameters)] = source.load(parameters)
    return _loaded[_key(source, parameters)]


def execute(
    run: Run,
    source: Source,
    observe: Callable[[Iteration], None] | None = None,
    on_loaded: Callable[[str], None] = lambda name: None,
    standby: Standby | None = None,
) -> Finished:
    name = source.stem
    try:
        problem = load_once(source, run.parameters)
        on_loaded(name := problem.name)
        return Finished(run, run.stamped(_result(run, problem, observe, standby or Standby())))
    except InputError as error:
        finished = Finished(run, run.failed(source, str(error)), bad_input=True)
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:MESSAGE_LENGTH]
        finished = Finished(run, run.failed(source, f"{RAISED} {cause}"))
        _loaded.clear()
    finished.result.problem = name
    return finished


def _result(
    run: Run, problem: Problem, observe: Callable[[Iteration], None] | None, standby: Standby
) -> Result:
    from . import single

    settings, carried = run.settings, {}
    if run.start:
        start = random_start(problem, settings.start, settings.seed, run.start)
        settings = replace(settings, start=start)
    if run.warm and (carried := carried_start(problem, run.warm.point)):
        multipliers = {
            name: each for name, each in run.warm.multipliers.items() if None not in each
        }
        settings = replace(settings, start={**settings.start, **carried}, multipliers=multipliers)
    standby.warm_start = bool(carried)
    if run.at is None:
        result = single.run(problem, settings, observe, standby)
    else:
        result = single.verify_point(problem, run.at, settings, standby=standby)
    result.warm_start = bool(carried)
    return result
