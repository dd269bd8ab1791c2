"""A header such as `ramp[g in GEN, t in HOUR if t > 0]`, expanded to its entries."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import field

import numpy as np

from ...classes import dataclass
from ...errors import InputError, suggestion
from ...model import algebra
from ...model.algebra import describe
from ...model.graph import Array, Node
from ..expressions import alignment
from ..expressions.clauses import bound_name, within
from ..expressions.elements import named_set
from ..expressions.loops import Passes
from ..expressions.members import Run
from ..expressions.parser import Tree, parse_header
from ..expressions.scope import Scope
from ..limits import MAX_GRID
from ..tables.labels import Index, runs, spans
from ..tables.sets import Domain, Set, key_of

# The hidden index that says which follower of a family an entry belongs to.
MEMBER = "#member"
# Each axis's index, and its set.
Axes = dict[str, Set]


def split_header(key: str) -> tuple[str, bool]:
    """The name in a key, and whether a header follows it."""
    name, bracket, _ = key.partition("[")
    return (name.strip(), True) if bracket and name.strip() else (key, False)


@dataclass(eq=False)
class Header:
    """`passes` has one pass for each entry of `domain`, in order. Without axes there is one.

    `aliases` has the axis of each name that stands for a member of its tuples.
    """

    passes: Passes
    axes: Axes = field(default_factory=dict)
    domain: Domain | None = None
    aliases: dict[str, str] = field(default_factory=dict)

    @classmethod
    def over(cls, scope: Scope, sets: Sequence[Set]) -> Header:
        return cls(Passes(scope)).with_axes(sets)

    @property
    def count(self) -> int:
        return self.passes.count

    @property
    def members(self) -> Array:
        return self.passes.names.get(MEMBER, np.zeros(self.count, dtype=int))

    def family(self) -> Header:
        """This header as that of a family of followers."""
        self.passes.names[MEMBER] = np.arange(self.count)
        return self

    def expanded(self, text: str, implicit: bool = True, most: int | None = None) -> Header:
        """The entries of the header `text`, written within this one.

        It may list this one's indices; those that it does not list come first if `implicit`.
        A product of more than `most` entries is refused before it is expanded.
        """
        given, clauses = parse_header(text, self.passes.scope.budget), []
        order: list[str] = []
        for clause in given:
            if own := self._own_index(clause):
                order.append(own)
            else:
                clauses.append(clause)
                order += [bound_name(clause)] * (clause.kind == "for")
        missing = [name for name in self.axes if name not in order]
        if missing and not implicit:
            raise InputError(self.without_index(split_header(text)[0]), position=0)
        self._check_size(clauses, most)
        found = self._within(clauses, [*missing, *dict.fromkeys(order)], strict=True)
        assert found is not None
        return found

    def without_index(self, name: str) -> str:
        names = [each for each in self.aliases or self.axes if not each.startswith("#")]
        if len(names) < len(self.axes):
            return 'a family names its index, as in [lower."driver[k in TRIP]"]'
        example = f'"{name}[{", ".join(names)}]"'
        return f"each follower of the family has its own {name}, so give it the index: {example}"

    def looped(self, clauses: Sequence[Tree]) -> Header | None:
        """The passes of a trailing `for` as further axes, unless one of them comes twice."""
        names = [bound_name(each) for each in clauses if each.kind == "for"]
        return self._within(clauses, [*self.axes, *names], strict=False)

    def with_axes(self, sets: Sequence[Set]) -> Header:
        passes, axes = self.passes, dict(self.axes)
        for each in sets:
            count = passes.count
            passes = passes.kept(runs(np.full(count, len(each))))
            name = f"#{len(axes)}"
            passes.names[name], passes.homes[name] = np.tile(each.codes, count), each
            axes[name] = each
        return _ordered(passes, axes) or self

    def _own_index(self, clause: Tree) -> str | None:
        """The axis of this header that a clause names again."""
        if clause.kind != "for":
            return None
        item = clause.children[0]
        item = item.children[0] if item.kind == "tuple" else item
        name = clause.value or (item.value if item.kind == "name" else None)
        if isinstance(name, tuple):
            name = name[0] if all(each in self.aliases for each in name) else None
        elif clause.value and name in self.aliases:
            return None
        return name if name in self.axes else self.aliases.get(name or "")

    def _check_size(self, clauses: Sequence[Tree], most: int | None) -> None:
        sets = [named_set(self.passes, each.children[0]) for each in clauses]
        if all(sets) and all(isinstance(each.value, str | None) for each in clauses):
            size = self.count * math.prod(len(each or ()) for each in sets)
            if size > (most := most or algebra.MAX_ELEMENTS):
                raise InputError(
                    f"this has {size:,} entries, past the limit of {most:,}", position=0
                )

    def _within(self, clauses: Sequence[Tree], order: list[str], strict: bool) -> Header | None:
        for clause in clauses:
            if clause.kind == "for" and strict:
                self._check_set(clause.children[0], is_bare=clause.value is None)
        found: dict[Tree, Run] = {}
        passes = within(self.passes, clauses, found)
        axes, aliases = dict(self.axes), dict(self.aliases)
        for clause, run in found.items():
            name = bound_name(clause)
            axes[name] = _axis(passes, run)
            if strict and not run.labels:
                passes.homes[name] = axes[name]
            if isinstance(clause.value, tuple):
                aliases |= {each: name for each in clause.value if each not in self.passes.names}
        header = _ordered(passes, {name: axes[name] for name in order})
        if header is None and strict:
            raise InputError("a label comes twice in this header", position=0)
        if header:
            header.aliases = aliases
        return header

    def _check_set(self, item: Tree, is_bare: bool) -> None:
        scope, name = self.passes.scope, item.value if item.kind == "name" else ""
        node = scope.names.get(name)
        if item.kind == "label":
            cause = "a header takes sets; for one element, write a set of one, as in ['North']"
        elif item.kind == "number" or (node and (is_bare or node.size == 1)):
            cause = "a header takes sets; for a vector, give a size, or write range(n) here"
        elif name and is_bare and scope.is_unknown(name):
            hint = suggestion(name, scope.sets) * (len(name) > 2 or name.isupper())
            cause = f"there is no set '{name}'" + (hint or f"; for an index, write '{name} in SET'")
        else:
            return
        raise InputError(cause, position=item.position)

    def evaluated(self, tree: Tree) -> tuple[Node, Domain]:
        """An expression's value in every entry. Where each is a vector, that is a further axis."""
        passes, domain = self.passes, self.domain
        assert domain is not None
        if not passes.varies(tree):
            return self.fitted(passes.scope.value(tree)), domain
        if value := passes.attempt(lambda: passes.value(tree)):
            node, sizes = passes.whole(value), np.full(self.count, value.size)
        else:
            items = passes.each(lambda: algebra.column(passes.scope.value(tree)))
            node, sizes = algebra.vertcat(items), np.array([each.size for each in items], dtype=int)
        return algebra.dense(node), self.widened(sizes, [tree])

    def widened(self, sizes: Array, trees: Sequence[Tree]) -> Domain:
        """The domain in which each entry has this many elements, as the value of these trees."""
        domain, scope = self.domain, self.passes.scope
        assert domain is not None
        if (sizes == 1).all():
            return domain
        axis = counting(scope, int(sizes.max()))
        (sample,) = self.passes.kept(np.zeros(1, dtype=int)).each(lambda: scope.operands(trees))
        own = alignment.common(scope.domains, sample)
        if own and own.lengths == (own.size,) and (sizes == own.size).all():
            axis = own.sets[0] if own.sets[0] in scope.sets.values() else axis
        keys = np.arange(domain.size) if domain.keys is None else domain.keys
        return Domain([*domain.sets, axis], spans(keys * len(axis), sizes))

    def fitted(self, node: Node) -> Node:
        """A value that uses no index: a number, one for each entry, or one over some sets."""
        domain = self.domain
        assert domain is not None
        own = self.passes.scope.domains.get(node)
        if node.size == 1:
            return algebra.take(node, np.zeros(domain.size, dtype=int))
        if own is not None:
            return algebra.take(node, own.in_whole(self._matched(own, domain)))
        if node.shape == domain.lengths:
            rows, columns = domain.cells.T
            return algebra.take(node, columns * node.shape[0] + rows)
        if 1 in node.shape and (len(domain.sets) == 1 or domain.keys is not None):
            if node.size == domain.size:
                return algebra.column(node)
            if node.size == domain.product:
                return algebra.take(node, domain.cells[:, 0])
        if 1 in node.shape and not domain.sets[-1].name and node.size == domain.lengths[-1]:
            return algebra.take(node, domain.cells[:, -1])
        wanted = " × ".join(map(str, domain.lengths))
        raise InputError(f"{domain} has {wanted} entries, but this is {describe(node.shape)}")

    def _matched(self, own: Domain, domain: Domain) -> Array:
        """The entry of `own` that has each of this header's labels."""
        free, positions = list(range(len(domain.sets))), []
        for each in own.sets:
            fits = [axis for axis in free if each.holds(domain.sets[axis])]
            if not fits:
                raise InputError(f"this is indexed by {own}, and the header by {domain}")
            axis = min(fits, key=lambda axis: domain.sets[axis].root is not each.root)
            free.remove(axis)
            positions.append(each.find(domain.sets[axis].codes)[domain.cells[:, axis]])
        if ((entries := own.entries(positions)) < 0).any():
            raise InputError(f"this has no {domain.layout.label('', int(np.argmin(entries)))}")
        return entries


def counting(scope: Scope, size: int) -> Set:
    """The positions along an axis that has no set."""
    return Set("", np.arange(size, dtype=float), scope.pool)


def _axis(passes: Passes, run: Run) -> Set:
    if run.lengths is None:
        return run.as_set(passes)
    if run.home is not None:
        return run.home
    codes = run.values[Index([run.values]).distinct]
    return Set("", codes if run.labels else np.sort(codes), passes.scope.pool)


def _ordered(passes: Passes, axes: Axes) -> Header | None:
    """The passes in the order of the axes, unless two have the same labels."""
    lengths = [len(each) for each in axes.values()]
    if math.prod(lengths) > MAX_GRID:
        raise InputError(f"the product of these sets is past the limit of {MAX_GRID:.0e}")
    keys = key_of([each.find(passes.names[name]) for name, each in axes.items()], lengths)
    if (np.diff(keys) <= 0).any():
        order = np.argsort(keys, kind="stable")
        passes, keys = passes.kept(order), keys[order]
        if not np.diff(keys).all():
            return None
    return Header(passes, axes, Domain(list(axes.values()), keys))
