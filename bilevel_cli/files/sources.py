"""Where problems come from: files, folders, standard input and the bundled examples."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from .text import read_bytes, read_stream

if TYPE_CHECKING:
    from ..model.problem import Problem

SUFFIXES = (".toml", ".json")
STANDARD_INPUT = "<stdin>"


@dataclass
class Source:
    """A problem's file. Once loaded it holds its bytes and its data's, so it can be sent away."""

    file: str
    content: bytes | None = None
    data: dict[str, bytes] = field(default_factory=dict)

    def load(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        from .document import parse_document
        from .reader import build_problem

        if self.content is None:
            self.content = read_bytes(self._existing())
        document = parse_document(self.content, self.file)
        return build_problem(document, self.file, overrides=overrides, read_data=self._read_data)

    def _existing(self) -> Path:
        if not (path := Path(self.file)).exists():
            hint = suggestion(self.file, bundled())
            raise InputError(f"there is no such file, folder or bundled problem{hint}", self.file)
        return path

    def _read_data(self, name: str) -> bytes:
        if name not in self.data:
            self.data[name] = read_bytes(Path(self.file).parent / name)
        return self.data[name]


def shipped(folder: str) -> Path:
    """`problems` or `formats`: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("problems").glob("*.toml"))}


def find_sources(arguments: Iterable[str]) -> list[Source]:
    """The problems that a command's arguments name. One that is missing fails when loaded."""
    sources = []
    for argument in arguments:
        path = Path(argument)
        if argument == "-":
            sources.append(Source(STANDARD_INPUT, read_stream(sys.stdin.buffer, STANDARD_INPUT)))
        elif path.is_dir():
            files = sorted(each for each in path.iterdir() if each.suffix.lower() in SUFFIXES)
            if not files:
                raise InputError("this folder holds no .toml or .json file", argument)
            sources += [Source(str(file)) for file in files]
        else:
            examples = {} if path.exists() else {k.casefold(): v for k, v in bundled().items()}
            sources.append(Source(str(examples.get(argument.casefold(), argument))))
    return sources
