"""`--tables`: a tidy CSV file for each variable, definition and named constraint."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..runs.execute import Finished, load_once
from ..runs.plan import Plan
from ..runs.table import Table, distinct
from ..runs.tabulate import result_tables, starting_tables
from . import words
from .flat import csv_lines
from .sink import open_sink, writing

NAME_LENGTH = 60


def _file_names(names: Iterable[str]) -> list[str]:
    """Users' text as names that every file system takes, and tells apart."""
    return distinct(re.sub(r"[^\w-]+", "_", name)[:NAME_LENGTH].strip("-") or "_" for name in names)


class TidyWriter:
    """Each run adds its rows. Several problems get a folder each.

    Where a file gathers several runs, nothing in a row would mark a point that failed the check,
    so such runs are left out.
    """

    def __init__(
        self, plan: Plan, folder: Path, others: Iterable[Path | None], say: Callable[[str], None]
    ) -> None:
        self.plan, self.folder, self.say = plan, folder, say
        stems = _file_names(source.stem for source in plan.sources)
        self.folders = [folder / stem for stem in stems] if len(stems) > 1 else [folder]
        self.widths: dict[Path, int] = {}
        self.left_out = self.unchecked = 0
        self._refuse_overwriting(others)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)

    def _refuse_overwriting(self, others: Iterable[Path | None]) -> None:
        taken = {os.path.realpath(each): "the file of another option" for each in others if each}
        targets: list[Path] = []
        for index, source in enumerate(self.plan.sources):
            if self.folders[index].is_dir():
                with suppress(InputError):
                    problem = load_once(source, self.plan.parameters(0))
                    targets += self._paths(index, starting_tables(problem))
            taken |= {os.path.realpath(each): "a problem's data" for each in source.paths}
        folded = {path.casefold(): what for path, what in taken.items()}
        for target in targets:
            if what := folded.get(os.path.realpath(target).casefold()):
                raise InputError(f"this is {what}; choose another folder", str(target), "--tables")

    def _paths(self, problem: int, names: Iterable[str]) -> list[Path]:
        return [self.folders[problem] / f"{name}.csv" for name in _file_names(names)]

    def add(self, finished: Finished) -> None:
        run, result = finished.run, finished.result
        alone = self.plan.size == len(self.plan.sources)
        if result.point is None or not (result.solved or alone):
            self.left_out += 1
            return
        self.unchecked += not result.solved
        tables = result_tables(self.plan.sources[run.problem], run.parameters, result)
        keys = {} if alone else self.plan.keys(run)
        for path, table in zip(self._paths(run.problem, tables), tables.values(), strict=True):
            self._write(path, table, keys)

    def _write(self, path: Path, table: Table, keys: dict[str, Any]) -> None:
        own = [*table.indices, *table.columns]
        with writing(path):
            path.parent.mkdir(exist_ok=True)
        if is_new := path not in self.widths:
            self.widths[path] = len(own)
        elif len(own) > self.widths[path]:
            self._widen(path, [*distinct(keys, own), *own], len(keys))
        # A plain vector whose size is swept is a number where that size is 1.
        prefix = (*keys.values(), *[0] * (self.widths[path] - len(own)))
        with open_sink(path, append=not is_new) as sink:
            sink.write(csv_lines([[*distinct(keys, own), *own]] * is_new))
            sink.write(csv_lines((*prefix, *line) for line in table.lines()))

    def _widen(self, path: Path, headings: list[str], keys: int) -> None:
        """Give the rows so far the indices that they lacked while they held single numbers."""
        with writing(path):
            lines = path.read_text(encoding="utf-8").split("\n")[1:-1]
        zeros = ["0"] * (len(headings) - keys - self.widths[path])
        self.widths[path] += len(zeros)
        with open_sink(path) as sink:
            sink.write(csv_lines([headings]))
            rows = ([*row[:keys], *zeros, *row[keys:]] for row in csv.reader(lines))
            csv.writer(sink.stream, lineterminator="\n").writerows(rows)

    def close(self) -> None:
        if self.left_out:
            runs = words.count(self.left_out, "run")
            self.say(f"Warning: --tables leaves out {runs} with no point that passed the check.")
        if self.unchecked:
            points = words.count(self.unchecked, "point")
            self.say(f"Warning: --tables has {points} that did not pass the check.")
