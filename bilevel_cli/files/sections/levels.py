"""`[upper]`, and `[lower]` with its one follower, several, or families of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...model import algebra
from ...model.algebra import describe
from ...model.followers import Followers
from ...model.graph import Array, Node
from ...model.problem import Level
from .. import keys
from ..expressions.loops import Passes
from ..expressions.parser import RELATIONS, parse
from ..keys import LEVEL_KEYS, SENSES, at
from .constraints import Rows, read_constraint
from .headers import Header, split_header
from .names import ONLY_PARAMETERS, Entry, Names
from .values import ValueReader
from .variables import Declared, read_variable


class Player:
    """The leader, a follower or a family of followers, as one table of the file states it."""

    def __init__(self, names: Names, values: ValueReader, entry: Entry, allowed: Sequence[str]):
        self.names, self.values, self.entry, self.key = names, values, entry, entry.key
        self.spec = keys.table(entry.value, self.key, allowed)
        self.header = Header(Passes(names.scope))
        self.variables: list[Declared] = []
        self.rows: list[Rows] = []

    def declare(self) -> None:
        reason = f"is a variable; {ONLY_PARAMETERS}"
        self.entries = self.names.declare(self.spec, f"{self.key}.variables", reason)

    def read_variables(self, offset: int) -> int:
        """Returns the offset after them."""
        family = None
        if self.entry.is_indexed:
            self.header = family = self.names.header(self.entry).family()
            if not family.count:
                raise InputError("the header's condition leaves no follower", key=self.key)
        for entry in self.entries.values():
            self.variables.append(read_variable(self.names, self.values, entry, offset, family))
            offset += self.variables[-1].variable.size
        return offset

    @property
    def member_names(self) -> list[str]:
        name, domain = self.entry.name, self.header.domain
        if domain is None:
            return [name]
        pairs = zip(domain.sets, domain.cells.T.tolist(), strict=True)
        columns = [map(str, map(each.labels.__getitem__, at)) for each, at in pairs]
        return [f"{name}[{', '.join(labels)}]" for labels in zip(*columns, strict=True)]

    def read_objective(self) -> None:
        """`objective` has an element for each member, to be minimised."""
        given = [sense for sense in SENSES if sense in self.spec]
        if len(given) != 1:
            raise InputError("give exactly one of minimize and maximize", key=self.key)
        value, key = self.spec[given[0]], f"{self.key}.{given[0]}"
        with at(key, value):
            node = self._objective(value, key)
            if not node.depends and not np.isfinite(node.entries).all():
                raise InputError("the objective is infinite", position=0)
        self.sense, self.text = SENSES[given[0]], " ".join(str(value).split())
        self.objective = node if self.sense > 0 else algebra.negate(node)

    def _objective(self, value: Any, key: str) -> Node:
        scope, passes = self.names.scope, self.header.passes
        if not isinstance(value, str):
            nodes = [self.values.node(value, key)]
        elif (tree := parse(value, scope.budget)).kind == "compare":
            is_loop = tree.value[0].text not in RELATIONS
            cause = "'for' is missing" if is_loop else "an objective has no comparison"
            raise InputError(cause, position=tree.position)
        elif not passes.varies(tree):
            nodes = [scope.value(tree)]
        elif (found := passes.attempt(lambda: passes.value(tree))) and found.size == 1:
            return passes.whole(found)
        else:
            nodes = passes.each(lambda: scope.value(tree))
        for node in nodes:
            if node.size != 1:
                cause = f"the objective must be one number, but is {describe(node.shape)}"
                raise InputError(f"{cause}; use sum(...)", position=0)
        if len(nodes) == passes.count:
            return algebra.vertcat(nodes)
        return algebra.take(nodes[0], np.zeros(passes.count, dtype=int))

    @property
    def constraints(self) -> list[Entry]:
        """A constraint, a list of them, or a table of either. One without a name has ''."""
        given, key = self.spec.get("constraints", []), f"{self.key}.constraints"
        if not isinstance(given, Mapping):
            return [Entry("", "", key, given)]
        takes_headers, entries = self.names.has_sets or self.entry.is_indexed, []
        for written, value in keys.table(given, key).items():
            has_header = takes_headers and keys.text(written, key).rstrip().endswith("]")
            name = split_header(written)[0] if has_header else keys.text(written, key)
            entries.append(Entry(name, written, f"{key}.{written}", value))
        return entries

    def read_constraints(self, shared: Sequence[str] = ()) -> Iterator[tuple[str, list[Rows]]]:
        """Each name with its rows. One that is `shared` with another follower gets a prefix."""
        for entry in self.constraints:
            header = self.names.header(entry, self.header)
            name = f"{self.entry.name}.{entry.name}" if entry.name in shared else entry.name
            is_list, found = isinstance(entry.value, list | tuple), []
            for index, text in enumerate(entry.value if is_list else [entry.value]):
                suffix = f"[{index}]" * is_list
                with at(entry.key + suffix, text):
                    if not isinstance(text, str):
                        raise InputError('a constraint is text in quotes, such as "x + y <= 1"')
                    title = name + suffix if name else None
                    found.append(
                        read_constraint(header, keys.text(text, entry.key + suffix), title)
                    )
            self.rows += found
            yield name, found


def followers_of(names: Names, values: ValueReader, lower: Any) -> list[Player]:
    """`[lower]` with an objective is one follower. Otherwise each table under it is one."""
    tables = {name: each for name, each in keys.table(lower, "lower").items() if each is not None}
    is_several = all(
        isinstance(each, Mapping)
        and (keys.plain_key(name) not in LEVEL_KEYS or _has_objective(each))
        for name, each in tables.items()
    )
    if not tables or not is_several:
        return [Player(names, values, Entry("lower", "lower", "lower", lower), LEVEL_KEYS)]
    entries = [Entry(split_header(it)[0], it, f"lower.{it}", spec) for it, spec in tables.items()]
    for at_, entry in enumerate(entries):
        if any(entry.name == other.name for other in entries[:at_]):
            raise InputError(f"two followers are named '{entry.name}'; rename one", key=entry.key)
    return [Player(names, values, entry, LEVEL_KEYS) for entry in entries]


def _has_objective(table: Mapping[str, Any]) -> bool:
    return any(keys.plain_key(str(key)) in SENSES and isinstance(table[key], str) for key in table)


def shared_names(players: Sequence[Player]) -> list[str]:
    """The names that constraints of more than one follower have."""
    counts = Counter(name for each in players for name in {it.name for it in each.constraints})
    return [name for name, count in counts.items() if name and count > 1]


def level_of(players: Sequence[Player]) -> Level:
    """Their variables and rows together, and the sum of what they minimise."""
    senses = {each.sense for each in players}
    texts = [
        f"{each.entry.written}: {'minimize ' * (each.sense > 0) or 'maximize '}{each.text}"
        if len(senses) > 1
        else f"{each.entry.written}: {each.text}"
        for each in players
    ]
    return Level(
        tuple(it.variable for each in players for it in each.variables),
        algebra.total(algebra.vertcat([each.objective for each in players])),
        senses.pop() if len(senses) == 1 else 1,
        "; ".join(texts) if _are_several(players) else players[0].text,
        tuple(it for each in players for rows in each.rows for it in rows.constraints),
    )


def _are_several(players: Sequence[Player]) -> bool:
    return len(players) > 1 or players[0].entry.is_indexed


def followers(players: Sequence[Player]) -> Followers | None:
    if not _are_several(players):
        return None
    counts = [each.header.count for each in players]
    firsts = (np.cumsum(counts) - counts).tolist()
    owners: list[Array] = []
    rows: dict[bool, list[Array]] = {False: [np.zeros(0, dtype=int)], True: []}
    for first, player in zip(firsts, players, strict=True):
        own = np.concatenate([np.zeros(0, dtype=int), *(it.members for it in player.variables)])
        if len(idle := np.flatnonzero(np.bincount(own, minlength=player.header.count) == 0)):
            cause = f"the follower {player.member_names[idle[0]]} needs at least one variable"
            raise InputError(cause, key=f"{player.key}.variables")
        owners.append(first + own)
        for found in player.rows:
            for each in found.constraints:
                members = found.members if each.entries is None else found.members[each.entries]
                rows[each.equality].append(first + members)
    return Followers(
        [name for each in players for name in each.member_names],
        algebra.vertcat([each.objective for each in players]),
        np.repeat([each.sense for each in players], counts),
        np.concatenate(owners),
        np.concatenate([*rows[False], *rows[True]]),
    )
