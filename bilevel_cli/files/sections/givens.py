"""The sets and parameters of a file, with what `--param` puts in their place."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ...errors import InputError
from ...model.graph import Array, Node
from ...model.labels import Layout
from .. import keys
from ..expressions.elements import ENDS, elements
from ..expressions.loops import Passes
from ..expressions.scope import Family
from ..expressions.tokens import names_in, texts_in
from ..tables.labels import TEXT
from ..tables.sets import Set
from .entries import read_named
from .names import NOT_YET, Entry, Names
from .overrides import Overrides
from .sets import read_family, read_set
from .values import ValueReader


class Givens:
    """`parameters` has each one's elements, which `layouts` labels if it is indexed."""

    def __init__(self, names: Names, values: ValueReader, top: Mapping[str, Any]) -> None:
        self.names, self.values, self.scope = names, values, names.scope
        self.sets = names.declare(top, "sets", NOT_YET)
        self.given = names.declare(top, "parameters", NOT_YET)
        self.parameters: dict[str, Node] = {}
        self.layouts: dict[str, Layout] = {}

    def read(self, overrides: Overrides) -> None:
        overrides.check_names(self.given, self.sets)
        for name in self._order():
            if name in self.sets:
                self._set(name, self.sets[name], overrides)
            else:
                self._parameter(name, self.given[name], overrides)

    def _order(self) -> list[str]:
        """Parameters are read in order. Each set comes after what it uses, and before its users."""
        if not self.sets:
            return list(self.given)
        entries, needs = self.sets | self.given, {}
        rank = {name: at for at, name in enumerate(entries)}
        for name, entry in entries.items():
            text = entry.value if name in self.given or isinstance(entry.value, str) else ""
            used = names_in(f"{entry.written[len(entry.name) :]}\n{texts_in(text)}")
            needs[name] = [each for each in used if each in entries and each != name]
            for later in (each for each in needs[name] if name in self.given):
                if rank[later] > rank[name]:
                    needs[name] = [each for each in needs[name] if each != later]
        try:
            ready = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            first, *rest = error.args[1][::-1]
            cause = f"this is defined by way of itself: {first} uses {', which uses '.join(rest)}"
            raise InputError(cause, key=entries[first].key) from None
        # As far as their needs allow, the sets come first and the parameters keep their order.
        order: dict[str, None] = {}
        place = {name: at for at, name in enumerate(ready)}
        for name in entries:
            wanted, stack = {name}, [name]
            while stack:
                new = [
                    each for each in needs[stack.pop()] if each not in wanted and each not in order
                ]
                wanted.update(new)
                stack += new
            order |= dict.fromkeys(sorted(wanted, key=place.__getitem__))
        return list(order)

    def _set(self, name: str, entry: Entry, overrides: Overrides) -> None:
        if entry.is_indexed:
            header = self.names.header(entry)
            self.scope.families[name] = read_family(self.values, header, entry.value, entry.key)
            return
        found = overrides.whole_set(name, entry)
        self.scope.sets[name] = found = found or read_set(self.values, name, entry.value, entry.key)
        overrides.attributes(name, found)

    def _parameter(self, name: str, entry: Entry, overrides: Overrides) -> None:
        value, key = overrides.whole(name, entry)
        if entry.is_indexed:
            header = self.names.header(entry)
            if isinstance(found := read_named(self.values, header, entry.name, value, key), Family):
                self.scope.labelled[name] = overrides.applied_to_labels(name, entry, found)
                return
            node, domain = found
            node = self.parameters[name] = overrides.applied(name, entry, node, domain)
            self.names.bind(name, self.scope.indexed(node, domain))
            self.layouts[name] = domain.layout
        elif not self._is_label(name, entry, value, key, overrides):
            node = self.values.node(value, key)
            inferred = self.scope.domains.get(node)
            node = inferred.flat(node) if inferred else node
            node = self.parameters[name] = overrides.applied(name, entry, node, inferred)
            self.names.bind(name, self.scope.indexed(node, inferred) if inferred else node)
            if inferred:
                self.layouts[name] = inferred.layout

    def _is_label(
        self, name: str, entry: Entry, value: Any, key: str, overrides: Overrides
    ) -> bool:
        """Bind a parameter that is one label, such as `source = "A"` or `"first(NODE)"`."""
        if not self.sets or not isinstance(entry.value, str):
            return False
        if (found := self._label(entry)) is None:
            return False
        codes, home = found
        if value is not entry.value:
            codes, home = overrides.label(name, value, key), None
        self.scope.labels[name] = codes, home
        return True

    def _label(self, entry: Entry) -> tuple[Array, Set | None] | None:
        text, scope = entry.value.strip(), self.scope
        code = scope.pool.codes([text])
        is_member = code[0] >= TEXT and any(each.find(code)[0] >= 0 for each in scope.sets.values())
        if is_member and all(map(scope.is_unknown, names_in(text))):
            return code, None
        if not text.startswith(("'", '"', *ENDS, *self.sets)):
            return None
        with keys.at(entry.key, entry.value):
            found = elements(Passes(scope), self.values.tree(entry.value))
        if found is None or (found.is_number and found.tree.kind != "label"):
            return None
        return found.codes, found.home
