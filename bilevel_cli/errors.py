"""The one error that bad input raises."""

from __future__ import annotations

from collections.abc import Iterable

EXCERPT_WIDTH = 72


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
        message = ": ".join(part for part in (self.file, self.key, self.cause) if part)
        if self.text is None or self.position is None:
            return message
        return f"{message}\n{_excerpt(self.text, self.position)}"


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
    return f"    {before}{line}{after}\n    {' ' * (len(before) + position - first)}^"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence to end a message with, naming the choice nearest to `word`; or nothing."""
    import difflib

    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=0.6)
    return f"; did you mean '{by_folded[close[0]]}'?" if close else ""
