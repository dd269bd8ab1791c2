"""Tables and lines for people. Every cell is plain text, so a name is never read as markup."""

from __future__ import annotations

import io
import os
import shutil
from collections.abc import Collection, Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from .sink import Sink
from .words import plain

Cell = str | Text
_STYLES = dict.fromkeys(("optimal", "proved"), "green")
_STYLES |= dict.fromkeys(("feasible", "searched"), "cyan")
_STYLES |= dict.fromkeys(("unsolved", "unknown", "infeasible"), "yellow")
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
        self._buffer = io.StringIO()
        self._console = Console(file=self._buffer, force_terminal=styled, width=self.width)
        self._rule = "─" if "utf" in (sink.stream.encoding or "").lower() else "-"

    def show(self, item: RenderableType, wrap: bool = True) -> None:
        self._console.print(item, soft_wrap=not wrap)
        lines = self._buffer.getvalue().split("\n")
        self._buffer.seek(0)
        self._buffer.truncate()
        self.sink.write("\n".join(line.rstrip(" ") for line in lines))

    def line(self, text: Cell = "", style: str = "") -> None:
        self.show(Text.assemble(_text(text), style=style))

    def heading(self, text: Cell) -> None:
        self.line(text, "bold")

    def pairs(self, rows: Iterable[Sequence[Cell]]) -> None:
        """Labels, each with text that wraps beside it."""
        table = Table(box=None, show_header=False, pad_edge=False)
        table.add_column(style="bold", overflow="fold", max_width=self.width // 2)
        table.add_column(overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row))
        self.show(table)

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
        table = [headers, *rows]
        widths = [max(_width(row[column]) for row in table) for column in range(len(headers))]
        gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= self.width else 1
        for position, block in enumerate(self._blocks(widths, keys, gap)):
            lines = [_row(row, block, widths, left, gap) for row in table]
            lines[0].stylize("bold")
            length = sum(widths[column] + gap for column in block) - gap
            lines.insert(1, Text(self._rule * min(length, self.width), style="dim"))
            self.show(Text("\n").join([Text()] * bool(position) + lines), wrap=False)

    def _blocks(self, widths: Sequence[int], keys: int, gap: int) -> list[list[int]]:
        blocks = [list(range(keys))]
        for column in range(keys, len(widths)):
            used = sum(widths[each] + gap for each in blocks[-1])
            if used + widths[column] > self.width and len(blocks[-1]) > keys:
                blocks.append(list(range(keys)))
            blocks[-1].append(column)
        return blocks


def _row(
    row: Sequence[Cell], block: list[int], widths: Sequence[int], left: Collection[int], gap: int
) -> Text:
    line = Text()
    for column in block:
        cell, padding = row[column], " " * (widths[column] - _width(row[column]))
        line.append(" " * gap * (column != block[0]) + padding * (column not in left))
        line.append(cell if isinstance(cell, Text) else plain(cell).replace("\n", " "))
        line.append(padding * (column in left))
    return line
