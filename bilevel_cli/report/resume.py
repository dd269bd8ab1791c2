"""The records that a killed batch left in its file."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path

from ..errors import InputError
from ..runs.execute import is_unfinished
from ..runs.plan import Plan, Run
from ..runs.result import Result
from .flat import csv_cells, csv_line, nested
from .sink import writing

_RECORD_START = b'{"schema"'
_FIELDS = [each.name for each in fields(Result)]
_ADDED_COLUMNS = _FIELDS[_FIELDS.index("run_id") + 1 :]
_ADVICE = "repeat the command that wrote it, or choose another --output"


class Kept:
    """Checks the file against the plan, and then drops what must be run again.

    That is a torn last line, the records of unfinished runs, and the errors of a problem that has
    changed since. A file that is refused is left as it was. `columns` is None for JSON Lines, and
    otherwise becomes those of the file.
    """

    def __init__(self, path: Path, plan: Plan, columns: Sequence[str] | None) -> None:
        self.path, self.columns = path, columns
        self._header = csv_line(columns).encode() if columns else b""
        self._offsets: dict[str, list[int]] = {}
        self.count = 0
        if not path.exists():
            return
        if not path.is_file():
            raise InputError("only an ordinary file can be resumed", str(path), "--resume")
        with writing(path):
            self._adopt_header()
            self._tidy(self._scan(plan))
        if not self.count:
            self.columns = columns

    def __call__(self, run: Run) -> Result | None:
        if not (offsets := self._offsets.get(run.id)):
            return None
        with self.path.open("rb") as stream:
            stream.seek(offsets.pop(0))
            return self._parse(stream.readline())

    def _parse(self, line: bytes) -> Result | None:
        try:
            text = line.decode()
            record = nested(csv_cells(text), self.columns) if self.columns else json.loads(text)
            result = Result.from_dict(record)
        except (ValueError, TypeError, AttributeError, RecursionError):
            return None
        named = isinstance(result.problem, str) and isinstance(result.run_id, str | None)
        return result if named else None

    def _refuse(self, cause: str) -> InputError:
        return InputError(f"{cause}; {_ADVICE}", str(self.path), "--resume")

    def _adopt_header(self) -> None:
        """A file from an earlier version lacks the fields that were added since."""
        if not self.columns:
            return
        earlier = [each for each in self.columns if each not in _ADDED_COLUMNS]
        with self.path.open("rb") as stream:
            if stream.readline() == (header := csv_line(earlier).encode()):
                self.columns, self._header = earlier, header

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        with self.path.open("rb") as stream:
            if not self._header.startswith(stream.read(len(self._header))):
                raise self._refuse("its columns are from other problems or options")
            yield from enumerate(stream, 2 if self._header else 1)

    def _scan(self, plan: Plan) -> set[int]:
        """Note where each record will lie, and return the numbers of the lines to drop."""
        wanted = Counter(plan.run(index).id for index in range(plan.size))
        renamed, names = _earlier_ids(plan), {source.stem for source in plan.sources}
        dropped, offset = set(), len(self._header)
        for number, line in self._lines():
            result = self._parse(line)
            if result is None:
                if line.strip() and not self._is_torn(line):
                    raise self._refuse(f"line {number} is not a result record")
                dropped.add(number)
                continue
            run_id = renamed.get(result.run_id, result.run_id or "")
            if run_id not in wanted and result.status == "error" and result.problem in names:
                dropped.add(number)
            elif not wanted[run_id]:
                cause = "is from other problems or options, or repeats a run"
                raise self._refuse(f"line {number} ({result.problem}, {result.method}) {cause}")
            elif is_unfinished(result) or not self._is_whole(line):
                dropped.add(number)
            else:
                wanted[run_id] -= 1
                self._offsets.setdefault(run_id, []).append(offset)
                offset += len(line)
                self.count += 1
        return dropped

    def _is_whole(self, line: bytes) -> bool:
        return line.endswith(b"\n")

    def _is_torn(self, line: bytes) -> bool:
        start = line[: len(_RECORD_START)]
        begins_as_record = bool(self._header or self.count) or _RECORD_START.startswith(start)
        return begins_as_record and not self._is_whole(line)

    def _tidy(self, dropped: set[int]) -> None:
        if not self.count:
            os.truncate(self.path, 0)
        elif dropped:
            self._rewrite(dropped)

    def _rewrite(self, dropped: set[int]) -> None:
        """Replace the file in one step, so that a second kill loses nothing either."""
        target = self.path.resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".resume-") as folder:
            copy = Path(folder, target.name)
            with copy.open("wb") as stream:
                stream.write(self._header)
                stream.writelines(line for number, line in self._lines() if number not in dropped)
                stream.flush()
                os.fsync(stream.fileno())
            shutil.copymode(target, copy)
            copy.replace(target)


def _earlier_ids(plan: Plan) -> dict[str | None, str]:
    """Today's id for each that version 0.1.0 gave otherwise."""
    earlier = replace(plan, sources=[source.as_first_hashed() for source in plan.sources])
    if all(a.digest == b.digest for a, b in zip(plan.sources, earlier.sources, strict=True)):
        return {}
    return {earlier.run(index).id: plan.run(index).id for index in range(plan.size)}
