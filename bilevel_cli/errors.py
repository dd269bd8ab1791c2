"""The one error that bad input raises."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from itertools import islice

EXCERPT_WIDTH = 72
# A message quotes the user's text, which may be of any length.
LONGEST_PART = 600
MOST_CHOICES = 5000


class InputError(ValueError):
    """A fault in what the user gave: a file, an option or a point.

    The message names the file, the key and the cause. With `text` and `position` it also
    shows the line, with a caret under the place.
    """

    def __init__(
        self,
        cause: str,
        file: str | None = None,
        key: str | None = None,
        text: str | None = None,
        position: int | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause, self.file, self.key = cause, file, key
        self.text, self.position = text, position

    def __str__(self) -> str:
        parts = (self.file, self.key and shortened(self.key, EXCERPT_WIDTH * 2), self.cause)
        message = ": ".join(_escaped(shortened(part, LONGEST_PART)) for part in parts if part)
        if self.text is None or self.position is None:
            return message
        return f"{message}\n{_excerpt(self.text, self.position)}"


def shortened(text: str, length: int = 40) -> str:
    """The text, without its middle if it is too long."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[-length // 2 :]}"


def _escaped(text: str) -> str:
    """Control characters are spelled out, so that a file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _excerpt(text: str, position: int) -> str:
    """The line of `text` that holds `position`, cut to a terminal's width, over a caret."""
    start = text.rfind("\n", 0, position) + 1
    end = text.find("\n", position)
    end = len(text) if end < 0 else end
    first = max(start, min(position - EXCERPT_WIDTH // 2, end - EXCERPT_WIDTH))
    last = min(end, first + EXCERPT_WIDTH)
    before = "…" if first > start else ""
    line = "".join(c if c.isprintable() else " " for c in text[first:last])
    after = "…" if last < end else ""
    indent = sum(map(_columns, before + line[: position - first]))
    return f"    {before}{line}{after}\n    {' ' * indent}^"


def _columns(character: str) -> int:
    if unicodedata.combining(character):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def suggestion(word: str, choices: Iterable[str], loosely: bool = False) -> str:
    """A sentence to end a message with, naming the choice nearest to `word`; or nothing."""
    import difflib

    by_folded = {choice[:100].casefold(): choice for choice in islice(choices, MOST_CHOICES)}
    close = difflib.get_close_matches(word[:100].casefold(), by_folded, 1, 0.4 if loosely else 0.6)
    return f"; did you mean '{by_folded[close[0]]}'?" if close else ""
