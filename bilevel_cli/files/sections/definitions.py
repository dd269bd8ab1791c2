"""The `[definitions]` section. Those that read a dual wait for the followers' constraints."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ...model import algebra
from ...model.labels import Layout
from ...model.problem import Definition
from ..expressions.scope import Family
from ..expressions.tokens import names_in, texts_in
from .entries import read_named
from .names import NOT_YET, ONLY_PARAMETERS, Entry, Names
from .values import ValueReader

_DUAL = re.compile(r"^[^#\n]*?(?<![\w.])dual\s*\(", re.MULTILINE)
_LEADERS_ONLY = "reads a dual, which may stand only in the leader's objective and constraints"


class Definitions:
    def __init__(self, names: Names, values: ValueReader, top: Mapping[str, Any]) -> None:
        self.names, self.values, self.scope = names, values, names.scope
        self.entries = names.declare(top, "definitions", f"is a definition; {ONLY_PARAMETERS}")
        self.waiting: dict[str, Entry] = {}
        self._found: dict[str, Definition] = {}

    @property
    def found(self) -> dict[str, Definition]:
        """In the order of the file, and without those that are labels."""
        found = (self._found[name] for name in self.entries if name in self._found)
        return {each.name: each for each in found}

    def read_primal(self) -> None:
        self.scope.unavailable |= dict.fromkeys(self.entries, NOT_YET)
        for name, entry in self.entries.items():
            text = texts_in(entry.value)
            uses = self.waiting and not self.waiting.keys().isdisjoint(names_in(text))
            if uses or ("dual" in text and _DUAL.search(text)):
                self.waiting[name] = entry
            else:
                self._read(name, entry)
        self.scope.unavailable |= dict.fromkeys(self.waiting, _LEADERS_ONLY)

    def read_dual(self) -> None:
        self.scope.unavailable |= dict.fromkeys(self.waiting, NOT_YET)
        for name, entry in self.waiting.items():
            self._read(name, entry)

    def _read(self, name: str, entry: Entry) -> None:
        layout = None
        if entry.is_indexed:
            header = self.names.header(entry)
            found = read_named(self.values, header, entry.name, entry.value, entry.key)
            if isinstance(found, Family):
                self.scope.labelled[name] = found
                return
            node, own = found
            self.names.bind(name, self.scope.indexed(node, own))
            layout = own.layout
        else:
            node = self.values.node(entry.value, entry.key)
            self.names.bind(name, node)
            if domain := self.scope.domains.get(node):
                node, layout = domain.flat(node), domain.layout
            elif algebra.stored(node) == node.size and min(node.shape) > 1:
                layout = Layout.numbered(*node.shape)
        text = " ".join(str(entry.value).split())
        self._found[name] = Definition(entry.name, text, node, layout)
