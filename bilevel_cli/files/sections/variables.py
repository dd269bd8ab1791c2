"""A level's variables: their sizes or headers, bounds and starts."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...model import algebra, graph
from ...model.algebra import describe
from ...model.graph import Array, Node
from ...model.problem import Variable
from .. import keys
from ..expressions.functions import whole_numbers, without_variables
from ..keys import VARIABLE_KEYS, at
from ..limits import MAX_VARIABLES
from .entries import read_entries
from .headers import Header, counting
from .names import Entry, Names
from .values import ValueReader

_DEFAULTS = {"min": -np.inf, "max": np.inf, "start": 1.0}


class Declared(NamedTuple):
    """`members` has the follower, within its family, of each element."""

    variable: Variable
    header: Header
    members: Array
    has_sets: bool


def read_variable(
    names: Names, values: ValueReader, entry: Entry, offset: int, family: Header | None = None
) -> Declared:
    name, key, spec = entry.name, entry.key, keys.table(entry.value, entry.key, VARIABLE_KEYS)
    if family and not entry.is_indexed:
        raise InputError(family.without_index(name), key=key)
    header = names.header(entry, family, implicit=False, most=MAX_VARIABLES)
    sizes, has_sets = _sizes(values, spec.get("size", 1), f"{key}.size"), bool(header.domain)
    size = header.count * math.prod(sizes)
    if offset + size > MAX_VARIABLES:
        cause = f"this is past the limit of {MAX_VARIABLES:,} variables a level"
        raise InputError(cause, key=f"{key}.size" if "size" in spec else key)
    if not size:
        raise InputError("the header's condition leaves this variable no entry", key=key)
    own = header
    if len(sizes) > 1 or (has_sets and "size" in spec):
        header = header.with_axes([counting(names.scope, each) for each in sizes])
    domain = header.domain
    if domain and domain.product > algebra.MAX_ELEMENTS:
        cause = f"its sets have {domain.product:,} combinations, past the limit of "
        cause += f'{algebra.MAX_ELEMENTS:,}; index it by a set of pairs, with key = ["from", "to"]'
        raise InputError(cause, key=key)
    parts = [
        _indexed(values, own, header, name, spec.get(part, default), f"{key}.{part}", default)
        if domain
        else _plain(values, name, size, spec.get(part, default), f"{key}.{part}", default)
        for part, default in _DEFAULTS.items()
    ]
    integer = keys.truth(spec.get("integer", False), f"{key}.integer")
    binary = keys.truth(spec.get("binary", False), f"{key}.binary")
    if binary and "integer" in spec and not integer:
        raise InputError("a binary variable is an integer; remove one of the keys", key=key)
    layout = domain.layout if domain else None

    def bounded(*nodes: Node) -> Variable:
        low, high, start = (np.broadcast_to(each.values, size) for each in nodes)
        low = np.where(np.isinf(low), -np.inf, low)  # `min = inf` also means no bound.
        if binary:
            low, high = np.maximum(low, 0), np.minimum(high, 1)
        if (crossed := (low > high) | (high == -np.inf)).any():
            index = int(np.argmax(crossed))
            cause = f"min ({low[index]:.15g}) is above max ({high[index]:.15g})"
            cause = cause if low[index] > high[index] else "max is -inf; write inf for no bound"
            where = f" at {layout.label(name, index)}" if layout else f" at index {index}"
            raise InputError(cause + where * (size > 1), key=key)
        if not np.isfinite(start).all():
            raise InputError("the start must be finite", key=f"{key}.start")
        start = np.clip(start, low, high)
        return Variable(name, offset, low, high.copy(), start, integer or binary, layout)

    variable = graph.derived(bounded, *parts)
    members = header.members if domain else np.zeros(size, dtype=int)
    return Declared(variable, header, members, has_sets or len(sizes) > 2)


def bind_variable(names: Names, declared: Declared, level: int) -> None:
    variable, domain = declared.variable, declared.header.domain
    node = graph.variable(level, variable.offset, variable.size)
    if domain:
        node = names.scope.indexed(node, domain) if declared.has_sets else domain.whole(node)
    names.bind(variable.name, node)


def _sizes(values: ValueReader, value: Any, key: str) -> list[int]:
    with at(key):
        node = values.node(value, key)
        is_list = isinstance(value, list | tuple) or str(value).lstrip().startswith("[")
        sizes = whole_numbers(node, "the size").tolist()
        if not sizes or len(sizes) > (keys.MOST_AXES if is_list else 1):
            raise InputError("the size must be one number, or [rows, columns] for a matrix")
        if min(sizes) < 1:
            raise InputError(f"the size must be at least 1, not {min(sizes)}")
    return sizes


def _plain(values: ValueReader, name: str, size: int, value: Any, key: str, default: float) -> Node:
    is_list = isinstance(value, list)
    if is_list and np.isinf(default):  # JSON has null, and no infinity.
        value = [default if each is None else each for each in value]
    node = values.node(value, key)
    with at(key):
        if (node.size != 1 or is_list) and (node.size != size or 1 not in node.shape):
            given = "a list of 1" if is_list and node.size == 1 else describe(node.shape)
            raise InputError(f"{name} has size {size}, but this is {given}")
        return without_variables(node, key.rpartition(".")[2])


def _indexed(
    values: ValueReader, own: Header, header: Header, name: str, value: Any, key: str, blank: float
) -> Node:
    """`own` is the header as written, and `header` has the axes of a `size` too."""
    part = key.rpartition(".")[2]
    if own is not header and own.domain and isinstance(value, str):
        with at(key, value):
            if own.passes.varies(tree := values.tree(value)):
                found = without_variables(own.evaluated(tree)[0], part)
                if found.size not in (own.count, header.count):
                    raise InputError(f"this takes one number, or {header.count // own.count}")
                return algebra.take(found, np.arange(header.count) // (header.count // found.size))
    if not own.domain and isinstance(value, dict):  # A matrix's data file has no labels.
        with at(key):
            return without_variables(header.fitted(values.node(value, key)), part)
    node, domain = read_entries(values, header, f"the {part} of {name}", value, key, blank)
    with at(key):
        found = without_variables(node, part)
        return found if domain is header.domain else _across(found, header, domain.lengths[-1])


def _across(found: Node, header: Header, length: int) -> Node:
    """Where each entry gives a vector as long as the last set, its own element of that."""
    domain = header.domain
    assert domain is not None
    if found.size != domain.size * length or length != domain.lengths[-1]:
        raise InputError(f"each entry of {domain} takes one number, but this gives {length}")
    return algebra.take(found, np.arange(domain.size) * length + domain.cells[:, -1])
