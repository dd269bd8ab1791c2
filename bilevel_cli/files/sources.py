"""Where problems come from: files, folders, standard input and the bundled examples."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from .text import decode, read_bytes, read_stream

if TYPE_CHECKING:
    from ..model.problem import Problem

SUFFIXES = (".toml", ".json")
STANDARD_INPUT = "<stdin>"


@dataclass
class Source:
    """A problem's file. Once loaded it holds its bytes and its data's, so it can be sent away.

    `faults` has, by path, why a file could not be read here, so that no other machine tries.
    """

    file: str
    content: bytes | None = None
    data: dict[str, bytes] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)

    def load(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        from .reader import build_problem

        document = self.document()
        return build_problem(document, self.file, overrides=overrides, read_data=self._read_data)

    def document(self) -> dict[str, Any]:
        from .document import parse_document

        return parse_document(self._content(), self.file)

    @property
    def stem(self) -> str:
        return Path(self.file).stem

    @property
    def name(self) -> str:
        """The problem's name, without building the problem."""
        names = [value for key, value in self.document().items() if key.casefold() == "name"]
        return str(names[0]) if names and names[0] else self.stem

    @cached_property
    def digest(self) -> str:
        """A hash of the file and its data, all of which the source holds from now on."""
        with suppress(InputError, RecursionError):
            if "file" in decode(self._content(), self.file).casefold():
                for name in _data_files(self.document()):
                    with suppress(InputError):
                        self._read_data(name)
        parts = [self.stem.encode(errors="replace"), self.content or b"", *self.data.values()]
        return hashlib.sha256(b"".join(hashlib.sha256(each).digest() for each in parts)).hexdigest()

    def _content(self) -> bytes:
        if self.content is None:
            if self.file not in self.faults and not os.path.exists(self.file):
                hint = suggestion(self.stem, bundled())
                self.faults[self.file] = f"there is no such file, folder or bundled problem{hint}"
            self.content = self._read(self.file)
        return self.content

    def _read_data(self, name: str) -> bytes:
        if name not in self.data:
            self.data[name] = self._read(str(Path(self.file).parent / name))
        return self.data[name]

    def _read(self, path: str) -> bytes:
        if path not in self.faults:
            try:
                return read_bytes(Path(path))
            except InputError as error:
                self.faults[path] = error.cause
            except ValueError:
                self.faults[path] = "this is not a file's name"
        raise InputError(self.faults[path], path)


def _data_files(value: Any) -> Iterator[str]:
    """The name in each `{ file = "..." }` of a document."""
    if isinstance(value, dict) and len(value) == 1:
        ((key, name),) = value.items()
        if key.strip().casefold() == "file" and isinstance(name, str):
            yield name
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, dict | list):
                yield from _data_files(item)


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
        if argument == "-":
            sources.append(Source(STANDARD_INPUT, read_stream(sys.stdin.buffer, STANDARD_INPUT)))
        elif os.path.isdir(argument):
            files = sorted(filter(_is_problem_file, Path(argument).iterdir()))
            if not files:
                raise InputError("this folder holds no .toml or .json file", argument)
            sources += [Source(str(file)) for file in files]
        else:
            sources.append(Source(argument if os.path.exists(argument) else _example(argument)))
    return sources


def _is_problem_file(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES and not path.name.startswith(".") and not path.is_dir()


def _example(name: str) -> str:
    """The path of the bundled problem of this name, in any letter case; or else the name."""
    paths = {stem.casefold(): path for stem, path in bundled().items()}
    return str(paths.get(name.casefold(), name))
