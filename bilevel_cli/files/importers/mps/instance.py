"""Joins an MPS file and its AUX file, refusing whatever does not fit."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError, suggestion
from ....model.graph import Array
from .auxiliary import Aux, Item
from .lines import coefficient, quoted, sense
from .program import Columns, Entries, Instance, Program, Rows, binaries, unused
from .reader import Mps

_INDEX = re.compile(r"[+-]?[0-9]{1,18}")


def instance(name: str, aux: Aux, mps: Mps, mps_file: str) -> Instance:
    program, switched = mps.program, np.array(mps.switched, dtype=int)
    if aux.is_interdiction:
        switched += len(program.columns.names)
        program = _interdicted(program, aux)
    named = aux.listed or not all(
        _INDEX.fullmatch(item.text) for key in ("LC", "LR") for item in aux.items[key]
    )
    where = "the interdiction model" if aux.is_interdiction else Path(mps_file).name
    for item in aux.items["LR"] if named else ():
        if item.text in mps.free:
            raise aux.fault(f"{quoted(item.text)} is an N row, not a constraint", item)
    columns = _places(aux, "LC", program.columns.names, named, where)
    rows = _places(aux, "LR", program.rows.names, named, where)
    if aux.is_interdiction:
        _check_interdiction(aux, program, columns, rows)
    order = np.argsort(columns)
    cost = _numbers(aux, "LO")[order]
    direction = int(_numbers(aux, "OS", sense)[0]) if aux.items["OS"] else 1
    found = Instance(name, program, columns[order], np.sort(rows), cost, direction)
    if "leader" in mps.negated:
        found = replace(found, program=_turned(program))
    if "follower" in mps.negated:
        found = replace(found, cost=0.0 - cost, sense=-direction)
    return _with_switches(found, switched) if len(switched) else found


def _turned(program: Program) -> Program:
    """The same program, with its objective negated and in the other sense."""
    columns = program.columns._replace(cost=0.0 - program.columns.cost)
    return replace(program, columns=columns, constant=0.0 - program.constant, sense=-program.sense)


def _numbers(aux: Aux, key: str, read: Callable[[str], float] = coefficient) -> Array:
    values = []
    for item in aux.items[key]:
        try:
            values.append(read(item.text))
        except InputError as error:
            raise aux.fault(error.cause, item) from None
    return np.array(values, dtype=float)


def _places(aux: Aux, key: str, names: list[str], named: bool, where: str) -> Array:
    """The positions of the follower's columns (LC) or rows (LR), in the AUX file's order."""
    what = "column" if key == "LC" else "row"
    positions = {name: at for at, name in enumerate(names)} if named else {}
    found: dict[int, Item] = {}
    for item in aux.items[key]:
        if named and item.text not in positions:
            cause = f"{where} has no {what} {quoted(item.text)}"
            if not aux.listed and _INDEX.fullmatch(item.text):
                raise aux.fault(f"{cause}; names and indices cannot be mixed", item)
            raise aux.fault(cause + suggestion(item.text, names), item)
        at = positions[item.text] if named else int(item.text)
        if not 0 <= at < len(names):
            cause = f"{what} {at} is out of range: {where} has {len(names)} {what}s, counted from 0"
            raise aux.fault(cause + ", without the objective" * (key == "LR"), item)
        if (first := found.setdefault(at, item)) is not item:
            cause = f"{what} {quoted(item.text)} was already listed, on line {first.line}"
            raise aux.fault(cause, item)
    return np.array(list(found), dtype=int)


def _interdicted(follower: Program, aux: Aux) -> Program:
    """The model that IC and IB imply: columns x and then y; rows the budget, the follower's, and
    y + u x <= u. The leader minimises minus the file's objective."""
    own, count = follower.columns, len(follower.columns.names)
    if count != len(aux.items["IC"]):
        cause = f"the count is {aux.text('N')}, but the MPS file has {count} columns to interdict"
        raise aux.fault(cause, aux.items["N"][0])
    for at in np.flatnonzero(np.isinf(own.high)):
        cause = f"{quoted(own.names[at])} needs an upper bound in the MPS file to be interdicted"
        raise aux.fault(cause, aux.items["IC"][at])
    leader = binaries(unused((f"interdict_{name}" for name in own.names), own.names))
    budget, *links = unused(["budget", *(f"link_{n}" for n in own.names)], follower.rows.names)
    each, moved = np.arange(count), follower.entries.column + count
    start = Program(
        leader,
        Rows([budget], np.array([-np.inf]), _numbers(aux, "IB")),
        Entries(np.zeros(count, int), each, _numbers(aux, "IC")),
        0.0 - follower.sense * follower.constant,
    )
    return (
        start.with_columns(own._replace(cost=0.0 - follower.sense * own.cost))
        .with_rows(follower.rows, follower.entries._replace(column=moved))
        .with_rows(
            Rows(links, np.full(count, -np.inf), own.high),
            Entries(each, each, own.high),
            Entries(each, each + count, np.ones(count)),
        )
    )


def _check_interdiction(aux: Aux, program: Program, columns: Array, rows: Array) -> None:
    count = len(columns)
    for at in np.flatnonzero(columns < count):
        cause = f"with IC and IB, the follower's columns are {count} to {2 * count - 1}"
        raise aux.fault(f"{cause}, after the leader's", aux.items["LC"][at])
    for at in np.flatnonzero(rows == 0):
        raise aux.fault("with IC and IB, row 0 is the leader's budget", aux.items["LR"][at])
    if len(rows) != (needed := len(program.rows.names) - 1):
        cause = f"the count is {len(rows)}, but with IC and IB the follower has {needed} rows"
        own = f"{needed - count} in the MPS file, and one for each column"
        raise aux.fault(f"{cause}: {own}", aux.items["M"][0])


def _with_switches(found: Instance, switched: Array) -> Instance:
    """A semi-continuous column gets a binary z of its own level, and l z <= column <= u z."""
    program, own = found.program, found.program.columns
    count, names = len(switched), [own.names[at] for at in switched]
    each, switches = np.arange(count), len(own.names) + np.arange(count)
    low, high = own.low.copy(), own.high.copy()
    low[switched], high[switched] = np.minimum(low[switched], 0), np.maximum(high[switched], 0)
    program = replace(program, columns=Columns(own.names, own.cost, low, high, own.integer))
    program = program.with_columns(binaries(unused((f"{n}_on" for n in names), own.names)))
    mine, rows = np.isin(switched, found.columns), [found.rows]
    for end, bounds, limits in (("min", own.low, (0, np.inf)), ("max", own.high, (-np.inf, 0))):
        rows.append(len(program.rows.names) + each[mine])
        labels = unused((f"{name}_{end}" for name in names), program.rows.names)
        program = program.with_rows(
            Rows(labels, np.full(count, limits[0], float), np.full(count, limits[1], float)),
            Entries(each, switched, np.ones(count)),
            Entries(each, switches, -bounds[switched]),
        )
    columns, cost = np.r_[found.columns, switches[mine]], np.r_[found.cost, np.zeros(mine.sum())]
    return Instance(found.name, program, columns, np.concatenate(rows), cost, found.sense)
