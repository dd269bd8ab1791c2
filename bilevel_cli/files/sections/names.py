"""The names that a file declares, each once."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...errors import InputError
from ...model.graph import Node
from .. import keys
from ..expressions.loops import Passes
from ..expressions.scope import Scope
from ..expressions.tokens import is_name
from ..text import normal_name
from .headers import Header, split_header

ONLY_PARAMETERS = "only parameters can be used here"
NOT_YET = "is used before it is defined"
# A header as AMPL and GAMS write it.
_OTHER_BRACKETS = re.compile(r"(\w++) *+[({](.+)[)}]")


class Entry(NamedTuple):
    """A key of a section. `written` is the key as it stands, with its header if it has one."""

    name: str
    written: str
    key: str
    value: Any

    @property
    def is_indexed(self) -> bool:
        return self.written != self.name


class Names:
    def __init__(self, scope: Scope, has_sets: bool) -> None:
        self.scope, self.has_sets = scope, has_sets
        self.declared: dict[str, str] = {}

    def declare(self, parent: Mapping[str, Any], section: str, reason: str) -> dict[str, Entry]:
        """A table of names. Until each has its value, using it is an error for this reason."""
        entries = {}
        for written, value in keys.table(
            parent.get(section.rpartition(".")[2], {}), section
        ).items():
            name, key = split_header(written)[0], f"{section}.{written}"
            if not is_name(name):
                cause = "a name is a letter, then letters, digits and _, and is not the word 'not'"
                if other := _OTHER_BRACKETS.fullmatch(written):
                    cause = f'write a header in square brackets: "{other[1]}[{other[2]}]"'
                raise InputError(cause, key=key)
            if (plain := normal_name(name)) in self.declared:
                cause = f"'{name}' is declared twice, here and as {self.declared[plain]}"
                raise InputError(f"{cause}; rename one", key=key)
            self.declared[plain] = key
            self.scope.unavailable[plain] = reason
            entries[plain] = Entry(name, written, key, value)
        return entries

    def bind(self, name: str, node: Node) -> None:
        self.scope.names[normal_name(name)] = node

    def header(self, entry: Entry, outer: Header | None = None, **options: Any) -> Header:
        """An entry's header, within that of its family if it has one."""
        outer = outer or Header(Passes(self.scope))
        if not entry.is_indexed:
            return outer
        with keys.at(entry.key, entry.written):
            return outer.expanded(entry.written, **options)
