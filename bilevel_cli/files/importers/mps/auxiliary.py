"""An AUX file, in any of its forms: which columns and rows are the follower's, and its costs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import field
from functools import lru_cache
from typing import NamedTuple

from ....classes import dataclass
from ....errors import InputError, suggestion
from .lines import LineError, quoted, read_lines

# Each spelling of a key that takes one value, and the key that it stands for.
KEYS = {key: key for key in ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB", "@NAME", "@MPS")} | {
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTR": "M",
    "@NUMCONSTS": "M",
    "@OBJSENSE": "OS",
}
_REPEATED = ("LC", "LR", "LO", "IC")
_LISTS = {"@VARSBEGIN": "LC", "@CONSTRSBEGIN": "LR", "@CONSTRBEGIN": "LR", "@CONSTSBEGIN": "LR"}
_ENDS = {"@VARSEND": "LC", "@CONSTRSEND": "LR", "@CONSTREND": "LR", "@CONSTSEND": "LR"}
_COUNTS = {"LC": "N", "LO": "N", "IC": "N", "LR": "M"}
_NOUNS = {"LC": "columns", "LO": "costs (LO)", "IC": "costs (IC)", "LR": "rows"}
_WORDS = {*KEYS, *_LISTS, *_ENDS}


class Item(NamedTuple):
    text: str
    line: int


@dataclass
class Aux:
    """The values under each of `KEYS`, as written. `listed` says that they came from
    @VARSBEGIN lists, which hold names and never indices."""

    file: str
    items: dict[str, list[Item]] = field(default_factory=lambda: {k: [] for k in KEYS.values()})
    listed: bool = False

    def text(self, key: str) -> str:
        return self.items[key][0].text if self.items[key] else ""

    def fault(self, cause: str, item: Item) -> LineError:
        return LineError(cause, self.file, item.line)

    @property
    def is_interdiction(self) -> bool:
        return bool(self.items["IC"] or self.items["IB"])


@lru_cache(maxsize=1)  # It is read to find the MPS file, and again with that.
def read_aux(content: bytes, file: str) -> Aux:
    lines = read_lines(content, file)
    reader = _Reader(Aux(file))
    try:
        for reader.line, line in enumerate(lines, 1):
            if (line := line.strip()) and not line.startswith(("#", "* ")):
                reader.take(line)
        reader.finish()
    except InputError as error:
        raise LineError(error.cause, file, reader.line) from None
    return reader.aux


class _Reader:
    def __init__(self, aux: Aux) -> None:
        self.aux, self.items, self.line = aux, aux.items, 0
        self.waiting = ""  # The key whose value comes next.
        self.listing = ""  # LC or LR, within their list.
        self.has_ends = False

    def take(self, line: str) -> None:
        first = line.split(None, 1)[0].upper()
        if self.listing and not self.leaves_list(first):
            self.list_entry(line)
            return
        if self.listing and self.has_ends and first not in _ENDS:
            raise InputError(f"the list of {_NOUNS[self.listing]} above has no end marker")
        for word in self.words(line):
            if self.waiting:
                self.value(word)
            else:
                self.key(word)

    def words(self, line: str) -> Iterator[str]:
        """A name or a file's name is the rest of its line."""
        while line:
            word, *rest = [line] if self.waiting in ("@NAME", "@MPS") else line.split(None, 1)
            yield word
            line = rest[0] if rest else ""

    def leaves_list(self, word: str) -> bool:
        """With no end marker, a list ends when it is full. Before that, N may be a row's name."""
        full = str(len(self.items[self.listing])) == self.aux.text(_COUNTS[self.listing])
        return word in _WORDS and (word.startswith("@") or full)

    def list_entry(self, line: str) -> None:
        if self.listing == "LC":
            if len(parts := line.rsplit(None, 1)) != 2:
                raise InputError("expected a column's name and its cost to the follower")
            line = parts[0]
            self.items["LO"].append(Item(parts[1], self.line))
        self.items[self.listing].append(Item(line, self.line))

    def key(self, word: str) -> None:
        key = word.upper()
        if key in _ENDS:
            if self.listing != _ENDS[key]:
                raise InputError(f"{key} ends a list that was not begun")
            self.has_ends = True
        elif key in KEYS:
            self.waiting = key
        elif key in _LISTS:
            self.aux.listed = True
        elif key == "@LP":
            raise InputError("LP files are not read; save the program as MPS, and name it in @MPS")
        else:
            hint = suggestion(key, sorted(_WORDS)) if key.startswith("@") else ""
            raise InputError(f"expected a key, such as N or @NUMVARS, but not {quoted(word)}{hint}")
        self.listing = _LISTS.get(key, "")

    def value(self, word: str) -> None:
        key = KEYS[self.waiting]
        if word.startswith("@") and word.upper() in _WORDS:
            raise InputError(f"{self.waiting} has no value")
        if key not in _REPEATED and self.items[key]:
            raise InputError(f"{self.waiting} was already given, on line {self.items[key][0].line}")
        if key in _COUNTS.values():
            if not (word.isascii() and word.isdigit() and len(word) < 19):
                raise InputError(f"{self.waiting} is a count, but not {quoted(word)}")
            word = str(int(word))
        self.items[key].append(Item(word, self.line))
        self.waiting = ""

    def finish(self) -> None:
        if self.waiting:
            raise InputError(f"{self.waiting} has no value, so the file seems to be cut short")
        if self.listing and self.has_ends:
            raise InputError("the list has no end marker, so the file seems to be cut short")
        for key, other, noun in (("N", "@NUMVARS", "columns"), ("M", "@NUMCONSTRS", "rows")):
            if not self.items[key]:
                raise InputError(f"neither {key} nor {other} says how many {noun} the follower has")
        for key, counter in _COUNTS.items():
            stated, found = self.items[counter][0], len(self.items[key])
            if found != int(stated.text) and (key != "IC" or self.aux.is_interdiction):
                self.line = stated.line
                raise InputError(
                    f"the count is {stated.text}, but {found} {_NOUNS[key]} are listed"
                )
        if not self.items["LC"]:
            self.line = self.items["N"][0].line
            raise InputError("the follower needs at least one column")
        if not (self.items["OS"] or self.aux.listed):
            raise InputError("the file ends without OS: 1 if the follower minimises, or else -1")
        if self.items["IC"] and not self.items["IB"]:
            raise InputError(
                "the file has costs of interdiction (IC), but ends without a budget (IB)"
            )
