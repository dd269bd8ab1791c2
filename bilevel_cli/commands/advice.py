"""A line on standard error for options that are valid, but may not mean what was intended."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

import click

from .values import assignments, number, range_items, split

_TEXT_SUFFIXES = ("", ".txt", ".text", ".log", ".out", ".md")
# Other programs' own formats: text under such a name will not open in them.
_BINARY_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pdf", ".png", ".mat", ".gz")


def output_format(format: str | None, path: Path | None) -> str:
    """The format that was asked for or implied, with a warning if the name promises another."""
    from ..report.sink import chosen_format

    chosen, suffix = chosen_format(format, path), path.suffix.lower() if path else ""
    unknown = format is None and chosen == "table" and suffix not in _TEXT_SUFFIXES
    if unknown or suffix in _BINARY_SUFFIXES:
        kind = "a plain-text table" if chosen == "table" else chosen
        click.echo(
            f"Warning: bilevel writes no {suffix} files, so {path} will hold {kind}. The formats "
            "are table, json, jsonl and csv; a spreadsheet opens a name that ends in .csv.",
            err=True,
        )
    return chosen


def note_ranges(key: str, texts: Iterable[str]) -> None:
    """Say what will run, where a range also makes sense as Julia's or MATLAB's first:step:last."""
    if key == "--penalty":
        lists = [(f"{key} ", text) for text in texts]
    else:
        lists = [(f"{key} {name}=", text) for name, text in assignments(texts, key).items()]
    for prefix, text in lists:
        for item in split(text, ",", key):
            if len(parts := split(item, ":", key)) == 3 and (stepped := _stepped(parts, key)):
                values = [f"{float(each):.6g}" for each in range_items(item, key)]
                shown = values if len(values) <= 5 else [*values[:2], "...", values[-1]]
                click.echo(
                    f"Note: {prefix}{item} is first:last:count, so it runs {', '.join(shown)}. "
                    f"For steps of {parts[1]} up to {parts[2]}, write {stepped}.",
                    err=True,
                )


def _stepped(parts: list[str], key: str) -> str | None:
    """The same three numbers read as first:step:last, and written as first:last:count."""
    first, step, last = (number(part, key) for part in parts)
    steps = (last - first) / step if step else 0.0
    if not 1 <= steps < math.inf:
        return None
    count = math.floor(steps + 1e-9)
    return f"{parts[0]}:{first + count * step:.12g}:{count + 1}"
