"""A document's tables to a Problem."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, suggestion
from ..model import algebra
from ..model.graph import FOLLOWER, LEADER
from ..model.problem import Problem
from . import keys
from .document import Document
from .expressions.evaluator import Evaluator
from .keys import SECTIONS, TIES, UPPER_KEYS
from .limits import MAX_NESTING, Budget, without_collection
from .sections.definitions import Definitions
from .sections.duals import Duals
from .sections.givens import Givens
from .sections.known import read_known
from .sections.levels import Player, followers, followers_of, level_of, shared_names
from .sections.names import Entry, Names
from .sections.overrides import Overrides
from .sections.values import ValueReader
from .sections.variables import bind_variable
from .text import read_bytes

if TYPE_CHECKING:
    from .dials import Trace

FORMAT = 1
# Python frames that one pair of brackets can need, with an operator of every precedence inside.
FRAMES_PER_BRACKET = 70


def build_problem(
    document: Mapping[str, Any],
    file: str = "<document>",
    folder: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    read_data: Callable[[str], bytes] | None = None,
) -> Problem:
    """Check a document and make its problem.

    `overrides` replaces parameters and sets, or parts of them, by anything that the file could
    hold, a data file's name, or NumPy and pandas objects.
    Data files are found in `folder` (by default the file's), or come from `read_data`, which
    takes the name that the document gives.
    """
    return read_problem(lambda: document, document, file, folder, overrides, read_data)


def read_problem(
    document: Callable[[], Mapping[str, Any]],
    content: Any,
    file: str,
    folder: Path | None,
    overrides: Mapping[str, Any] | None,
    read_data: Callable[[str], bytes] | None,
) -> Problem:
    """The same, for the document that `content` gives. With other numbers for the overrides of
    the last call, it is not read again."""
    home = folder or Path(file).parent
    read_data = read_data or (lambda name: read_bytes(home / name))
    if not overrides:
        return _read(document(), file, home, {}, read_data, None)
    from .template import from_template

    return from_template(
        (content, file, home),
        overrides,
        read_data,
        lambda read_data, trace: _read(document(), file, home, overrides, read_data, trace),
    )


def _read(
    document: Mapping[str, Any],
    file: str,
    home: Path,
    overrides: Mapping[str, Any],
    read_data: Callable[[str], bytes],
    trace: Trace | None,
) -> Problem:
    evaluator = Evaluator()
    try:
        with _metered(evaluator.budget), without_collection(), np.errstate(all="ignore"):
            values = ValueReader(evaluator, home, read_data)
            changes = Overrides(values, overrides, trace)
            try:
                return _problem(document, file, values, changes)
            except InputError as error:
                changes.explain(error)
                raise
    except InputError as error:
        error.file = file
        if error.text is None and error.key and isinstance(document, Document):
            error.text, error.position = document.text, document.position_of(error.key)
        raise


@contextmanager
def _metered(budget: Budget) -> Iterator[None]:
    """Charge what the algebra writes out to the budget, and give nested brackets their stack."""
    meter = algebra.on_expansion.set(lambda count: budget.spend(2 * count, 0))
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + FRAMES_PER_BRACKET * MAX_NESTING)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
        algebra.on_expansion.reset(meter)


def _problem(
    document: Mapping[str, Any], file: str, values: ValueReader, overrides: Overrides
) -> Problem:
    top, scope = keys.table(document, "", SECTIONS), values.evaluator
    if values.numbers(top.get("format", FORMAT), "format", "it").tolist() != [FORMAT]:
        raise InputError(f"this version reads format {FORMAT} only", key="format")
    for key in ("upper", "lower"):
        if key not in top:
            raise InputError(f"the [{key}] table is missing", key=key)
    names = Names(scope, "sets" in top)
    leader = Player(names, values, Entry("upper", "upper", "upper", top["upper"]), UPPER_KEYS)
    players = followers_of(names, values, top["lower"])
    givens = Givens(names, values, top)
    for player in (leader, *players):
        player.declare()
    definitions = Definitions(names, values, top)

    givens.read(overrides)
    duals = Duals(scope, _read_variables(names, leader, players))
    definitions.read_primal()
    shared = shared_names(players)
    for player in players:
        player.read_objective()
        for name, rows in player.read_constraints(shared):
            duals.add(player.entry.name, name, rows)
    scope.dual, duals.leaders = duals, [each.name for each in leader.constraints]
    definitions.read_dual()
    leader.read_objective()
    list(leader.read_constraints())
    scope.dual = None
    with keys.at("sets"):
        scope.mentions.check()

    upper = level_of([leader])
    problem = Problem(
        name=keys.text(top.get("name", ""), "name") or Path(file).stem,
        upper=replace(upper, variables=(*upper.variables, *duals.variables)),
        lower=level_of(players),
        description=keys.text(top.get("description", ""), "description"),
        source=keys.text(top.get("source", ""), "source"),
        file=file,
        parameters=givens.parameters,
        overrides=overrides.recorded,
        followers=followers(players),
        pessimistic=_ties(leader.spec) == "pessimistic",
        definitions=definitions.found,
        sets={name: scope.sets[name].labels for name in givens.sets if name in scope.sets},
        layouts=givens.layouts,
    )
    if problem.duals:
        _check_duals(problem, players)
    # The known answer belongs to the file's own parameters.
    if "known" in top and not overrides.recorded:
        problem.known = read_known(values, top["known"], problem)
    return problem


def _read_variables(names: Names, leader: Player, players: list[Player]) -> int:
    """Returns the number of the leader's."""
    size, offset = leader.read_variables(0), 0
    for player in players:
        offset = player.read_variables(offset)
        if not player.variables:
            cause = "the follower needs at least one variable"
            raise InputError(cause, key=f"{player.key}.variables")
    for player in (leader, *players):
        for each in player.variables:
            bind_variable(names, each, LEADER if player is leader else FOLLOWER)
    return size


def _ties(upper: Mapping[str, Any]) -> str:
    ties = keys.text(upper.get("ties", TIES[0]), "upper.ties").strip().casefold()
    if ties not in TIES:
        cause = f"ties are {' or '.join(TIES)}{suggestion(ties, TIES)}"
        raise InputError(cause, key="upper.ties")
    return ties


def _check_duals(problem: Problem, players: list[Player]) -> None:
    from ..model.duals import why_no_duals

    if cause := why_no_duals(problem):
        raise InputError(cause, key=players[0].key if len(players) == 1 else "lower")
