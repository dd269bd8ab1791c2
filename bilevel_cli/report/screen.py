"""Tables and lines for people. Every cell is plain text, so a name is never read as markup."""

from __future__ import annotations

import io
import os
import shutil
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate, zip_longest

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.text import Text

from .sink import Sink
from .words import plain

Cell = str | Text
# The spaces between columns, where there is room.
GAP = 2
_STYLES = dict.fromkeys(("optimal", "proved"), "green")
_STYLES |= dict.fromkeys(("feasible", "searched"), "cyan")
_STYLES |= dict.fromkeys(("unsolved", "unknown", "infeasible"), "yellow")
_STYLES |= dict.fromkeys(("unbounded", "pole", "tolerance"), "yellow")
_STYLES |= dict.fromkeys(("refuted", "error"), "red")


def marked(word: str, rest: str = "") -> Text:
    """A status or a verdict in its colour."""
    return Text.assemble((word, _STYLES.get(word, "")), plain(rest))


def _text(cell: Cell) -> Text:
    return cell if isinstance(cell, Text) else Text(plain(cell))


def _width(cell: Cell) -> int:
    return cell_len(cell if isinstance(cell, str) else cell.plain)


class Screen:
    """Colour only on a terminal, and not under NO_COLOR."""

    def __init__(self, sink: Sink) -> None:
        self.sink = sink
        styled = sink.stream.isatty() and not os.environ.get("NO_COLOR")
        self.width = max(shutil.get_terminal_size().columns, 40)
        self._lines = 0
        self._buffer = io.StringIO()
        self._console = Console(file=self._buffer, force_terminal=styled, width=self.width)
        self._rule = "─" if "utf" in (sink.stream.encoding or "").lower() else "-"

    def show(self, item: RenderableType, wrap: bool = True) -> None:
        self._console.print(item, soft_wrap=not wrap)
        lines = self._buffer.getvalue().split("\n")
        self._buffer.seek(0)
        self._buffer.truncate()
        self._write("\n".join(line.rstrip(" ") for line in lines))

    def _write(self, text: str) -> None:
        self._lines += text.count("\n")
        self.sink.write(text)

    @property
    def has_scrolled(self) -> bool:
        """Whether the first lines have left a terminal's window."""
        return self.sink.stream.isatty() and self._lines > shutil.get_terminal_size().lines

    def line(self, text: Cell = "", style: str = "") -> None:
        self.show(Text.assemble(_text(text), style=style))

    def heading(self, text: Cell) -> None:
        self.line(text, "bold")

    def pairs(self, rows: Iterable[Sequence[Cell]], least: int | None = None) -> None:
        """Labels, at `least` this wide, each with text that wraps beside it."""
        cells = [(_text(label), _text(text)) for label, text in rows]
        left = min(max([least or 0, *(label.cell_len for label, _ in cells)]), self.width // 2)
        lines = []
        for label, text in cells:
            sides = self._wrapped(label, left), self._wrapped(text, self.width - left - GAP)
            for first, second in zip_longest(*sides, fillvalue=Text()):
                padding = " " * (left + GAP - first.cell_len)
                lines.append(Text.assemble(Text.assemble(first, style="bold"), padding, second))
        if lines:
            self.show(Text("\n").join(lines), wrap=False)

    def _wrapped(self, text: Text, width: int) -> Iterable[Text]:
        fits = text.cell_len <= width and text.plain.isprintable()
        return [text] if fits else text.wrap(self._console, width, overflow="fold")

    def grid(
        self,
        headers: Sequence[str],
        rows: Sequence[Sequence[Cell]],
        keys: int = 1,
        left: Collection[int] = (0,),
    ) -> None:
        """A table that never cuts a number.

        Columns that do not fit follow in another block, which repeats the first `keys` columns.
        Those in `left` are aligned left.
        """
        widths = _widths([headers, *rows])
        gap = GAP if sum(widths) + GAP * (len(widths) - 1) <= self.width else 1
        is_plain = all(isinstance(cell, str) for row in rows for cell in row)
        for position, block in enumerate(self._blocks(widths, keys, gap)):
            top, *body = (_row(row, block, widths, left, gap) for row in [headers, *rows])
            length = sum(widths[column] + gap for column in block) - gap
            rule = Text(self._rule * min(length, self.width), style="dim")
            lines = [*[Text()] * bool(position), Text.assemble(*top, style="bold"), rule]
            lines += [] if is_plain else [Text.assemble(*row) for row in body]
            self.show(Text("\n").join(lines), wrap=False)
            if is_plain:  # Far quicker than rich, for a variable that is printed whole.
                self._write("".join("".join(map(str, row)).rstrip() + "\n" for row in body))

    def fitting(
        self, headers: Sequence[str], rows: Sequence[Sequence[Cell]], gap: int = GAP
    ) -> int:
        """How many of a table's columns the screen holds side by side."""
        ends = accumulate(width + gap for width in _widths([headers, *rows]))
        return sum(end - gap <= self.width for end in ends)

    def _blocks(self, widths: Sequence[int], keys: int, gap: int) -> list[list[int]]:
        blocks = [list(range(keys))]
        for column in range(keys, len(widths)):
            used = sum(widths[each] + gap for each in blocks[-1])
            if used + widths[column] > self.width and len(blocks[-1]) > keys:
                blocks.append(list(range(keys)))
            blocks[-1].append(column)
        return blocks


def _widths(table: Sequence[Sequence[Cell]]) -> list[int]:
    return [max(map(_width, column)) for column in zip(*table, strict=True)]


def _row(
    row: Sequence[Cell], block: list[int], widths: Sequence[int], left: Collection[int], gap: int
) -> list[Cell]:
    parts: list[Cell] = []
    for column in block:
        cell, padding = row[column], " " * (widths[column] - _width(row[column]))
        parts.append(" " * gap * (column != block[0]) + padding * (column not in left))
        parts.append(cell if isinstance(cell, Text) else plain(cell).replace("\n", " "))
        parts.append(padding * (column in left))
    return parts
