"""Labels as numbers, so that whole columns of them are compared and looked up at once.

A label that is a number is its own code: `7`, `07` and `7.0` are one label. Any other gets a code
from `TEXT` up, which it shares with its spellings in another letter case or with other spacing.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import count

import numpy as np

from ...model.algebra import checked_size
from ...model.graph import Array
from ...model.labels import Label
from ..text import TO_PLAIN

TEXT = 2.0**52
# `1,000` is left as text: it may be one or a thousand.
_NUMBER = r"[-+]?[0-9]{1,15}+(?:\.[0-9]*+|,(?![0-9]{3}$)[0-9]++)?"
_ANY_NUMBER = re.compile(rf"^{_NUMBER}$", re.MULTILINE)
_ALL_WHOLE = re.compile(r"(?:-?[0-9]{1,15}+\n)*+")
_UNSEEN = dict.fromkeys(map(ord, "\xad\u200b\u200c\u200d\u2060\ufeff")) | {ord("’"): "'"}
# How spreadsheets keep a cell from being read as a formula or a number.
_ESCAPED = re.compile(r"""^'(?=[-+=@])|^="(.*)"$""", re.MULTILINE)


def unescaped(text: str) -> str:
    return _ESCAPED.sub(r"\1", text) if "'" in text or '="' in text else text


def folded(text: str) -> str:
    """Labels, one a line, without what tells their spellings apart."""
    text = unescaped(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(TO_PLAIN | _UNSEEN)
    if " " in text or "\t" in text:
        text = re.sub(r"[ \t]++", " ", text).replace(" \n", "\n").replace("\n ", "\n").strip(" ")
    return text.casefold()


def label_of(cell: str, code: float) -> Label:
    """A label as its set spells it. A whole number is one, unless it has leading zeros."""
    cell = unescaped(cell)
    return int(code) if code < TEXT and code % 1 == 0 and not re.match("0[0-9]", cell) else cell


class Pool:
    """The codes of one problem's labels."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._cells: list[str] = []

    def codes(self, cells: Sequence[str]) -> Array:
        if not cells:
            return np.zeros(0)
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        text = folded(text)
        keys = text.split("\n")
        if _ALL_WHOLE.fullmatch(text + "\n"):
            return np.fromiter(map(float, keys), float, len(keys))
        places = map(self._places.setdefault, keys, count(len(self._cells)))
        codes = TEXT + np.fromiter(places, float, len(keys))
        self._cells += cells
        if _ANY_NUMBER.search(text):
            for at, key in enumerate(keys):
                if _ANY_NUMBER.fullmatch(key):
                    codes[at] = float(key.replace(",", "."))
        return codes

    def code(self, label: str) -> float:
        return float(self.codes([label])[0])

    def fresh(self, size: int) -> Array:
        """Codes that no text has."""
        self._cells += [""] * size
        return TEXT + np.arange(len(self._cells) - size, len(self._cells))

    def text(self, code: float) -> str:
        """A label as it was first spelt."""
        return f"{code + 0.0:.15g}" if code < TEXT else self._cells[int(code - TEXT)]


class Index:
    """Finds rows by their codes in one column, or in several together."""

    def __init__(self, columns: Sequence[Array]) -> None:
        self._steps: list[tuple[Array, Array | None]] = []
        groups = np.zeros(0, dtype=int)
        for column in columns:
            values, ranks = np.unique(column, return_inverse=True)
            pairs = None
            if self._steps:
                pairs, ranks = np.unique(groups * len(values) + ranks, return_inverse=True)
            self._steps.append((values, pairs))
            groups = ranks
        self._groups, self._order = groups, np.argsort(groups, kind="stable")
        # A last group, with no row, stands for what is not found.
        self._counts = np.append(np.bincount(groups), 0)
        self._starts = np.cumsum(self._counts) - self._counts
        self._firsts = np.append(self._order[self._starts[:-1]], -1)

    @property
    def firsts(self) -> Array:
        """For each row, the first row that is like it."""
        return self._firsts[self._groups]

    @property
    def distinct(self) -> Array:
        """The rows that are like no earlier one."""
        return np.sort(self._firsts[:-1])

    def repeat(self) -> tuple[int, int] | None:
        """The first row that is like an earlier one, and that one."""
        if len(self._firsts) > len(self._groups):
            return None
        row = int(np.argmax(self.firsts != np.arange(len(self._groups))))
        return row, int(self.firsts[row])

    def find(self, *wanted: Array) -> Array:
        """The first row with each of the wanted codes, or -1."""
        return self._firsts[self._group(wanted)]

    def matches(self, *wanted: Array) -> tuple[Array, Array]:
        """Every pair of a wanted code's place and a row that has it, in order."""
        groups = self._group(wanted)
        counts = self._counts[groups]
        return runs(counts), self._order[spans(self._starts[groups], counts)]

    def _group(self, wanted: Sequence[Array]) -> Array:
        groups = np.zeros(1, dtype=int)
        for (values, pairs), codes in zip(self._steps, wanted, strict=True):
            ranks = places(values, codes)
            if pairs is not None:
                keys = np.where((groups < 0) | (ranks < 0), -1, groups * len(values) + ranks)
                ranks = places(pairs, keys)
            groups = ranks
        return groups


def places(ordered: Array, wanted: Array) -> Array:
    """Where each wanted value stands among distinct ones in rising order, or -1."""
    if not len(ordered):
        return np.full(wanted.shape, -1)
    if ordered[-1] - ordered[0] == len(ordered) - 1:  # Probably consecutive, so try the offset.
        at = np.clip(wanted - ordered[0], 0, len(ordered) - 1).astype(int)
        if (ordered[at] == wanted).all():
            return at
    at = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[at] == wanted, at, -1)


def runs(lengths: Array) -> Array:
    """For runs of these lengths end to end, the run that each element is in."""
    checked_size(int(lengths.sum(dtype=float)))
    return np.repeat(np.arange(len(lengths)), lengths)


def spans(starts: Array, lengths: Array) -> Array:
    """`range(start, start + length)` for each pair, end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
