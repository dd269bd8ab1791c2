"""Records written as JSON, JSON Lines or CSV, each as soon as it is given."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from .sink import Sink

if TYPE_CHECKING:
    from ..runs.execute import Finished


class Consumer(Protocol):
    """Whatever takes a batch's runs: a writer, a table or a picture."""

    def add(self, finished: Finished) -> None: ...

    def close(self) -> None: ...


def json_text(value: Any) -> str:
    """Strict JSON with one field a line, so that a long vector does not fill the screen."""
    if isinstance(value, dict) and value:
        items = (f"{json.dumps(key)}: {json_text(item)}" for key, item in value.items())
        return "{\n" + textwrap.indent(",\n".join(items), "  ") + "\n}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + textwrap.indent(",\n".join(map(json_text, value)), "  ") + "\n]"
    return json.dumps(value, allow_nan=False)


def json_line(value: Any) -> str:
    return json.dumps(value, allow_nan=False) + "\n"


def write_rows(sink: Sink, format: str, rows: Sequence[Mapping[str, Any]], one: bool) -> None:
    """Any objects as json, jsonl or csv. With `one`, json is the object and not a list."""
    from .flat import csv_line

    if format == "json":
        sink.write(json_text(rows[0] if one else list(rows)) + "\n")
    elif format == "jsonl":
        sink.write("".join(map(json_line, rows)))
    else:
        columns = list(dict.fromkeys(key for row in rows for key in row))
        lines = [csv_line(row.get(column) for column in columns) for row in rows]
        sink.write(csv_line(columns) + "".join(lines))


class JsonWriter:
    """The object for one run, and a list for several."""

    def __init__(self, sink: Sink, several: bool) -> None:
        self.sink, self.several, self.count = sink, several, 0

    def add(self, finished: Finished) -> None:
        text = json_text(finished.result.to_dict())
        if self.several:
            text = (",\n" if self.count else "[\n") + textwrap.indent(text, "  ")
        self.count += 1
        self.sink.write(text)

    def close(self) -> None:
        if self.several:
            self.sink.write("\n]\n" if self.count else "[]\n")
        elif self.count:
            self.sink.write("\n")


class LineWriter:
    """JSON Lines; or with `columns`, CSV. A record kept from an earlier batch is already there."""

    def __init__(self, sink: Sink, columns: Sequence[str] | None = None) -> None:
        self.sink, self.columns = sink, columns

    def add(self, finished: Finished) -> None:
        from .flat import csv_line, flattened

        if not finished.kept:
            record, columns = finished.result.to_dict(), self.columns
            self.sink.write(csv_line(flattened(record, columns)) if columns else json_line(record))

    def close(self) -> None:
        """Every line is already written."""
