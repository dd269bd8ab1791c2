"""Where problems come from: files, folders, standard input and the bundled examples."""

from __future__ import annotations

import copy
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..classes import dataclass
from ..errors import InputError, suggestion
from .importers.mps import partners
from .limits import without_collection
from .text import decode, read_bytes, read_stream

if TYPE_CHECKING:
    from ..model.problem import Problem
    from .importers.mps.auxiliary import Aux
    from .importers.mps.program import Instance

SUFFIXES = (".toml", ".json")
STANDARD_INPUT = "<stdin>"


@dataclass
class Source:
    """A problem's file. Once loaded it holds its bytes and its data's, so it can be sent away.

    `faults` has, by path, why a file could not be read here, so that no other machine tries.
    `given` has the files that parameters' values name, by those values.
    """

    file: str
    content: bytes | None = None
    data: dict[str, bytes] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    given: dict[str, bytes] = field(default_factory=dict)

    def load(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        from .reader import read_problem

        content = self._content()
        return read_problem(self.document, content, self.file, None, overrides, self._read_data)

    def document(self) -> dict[str, Any]:
        from .document import parse_document

        return parse_document(self._content(), self.file)

    def text(self) -> str:
        return decode(self._content(), self.file)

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
            if "file" in self.text().casefold():
                for name, _ in _data_tables(self.document()):
                    with suppress(InputError):
                        self._read_data(name.replace("\\", "/"))
        return _hashed(self.stem, self.content or b"", *self.data.values())

    def as_first_hashed(self) -> Source:
        """This source with the digest of version 0.1.0, which missed the data files that have keys
        beside `file`."""
        if not (self.digest and self.data):
            return self
        names = dict.fromkeys(name for name, keys in _data_tables(self.document()) if not keys)
        data = [self.data[name] for name in names if name in self.data]
        earlier = copy.copy(self)
        earlier.digest = _hashed(self.stem, self.content or b"", *data)
        return earlier

    @property
    def paths(self) -> list[str]:
        """Every file that the problem is read from."""
        folder = Path(self.file).parent
        return [self.file, *(str(folder / name) for name in self.data)] if self.digest else []

    def with_files(self, values: Iterable[Any]) -> Source:
        """This source, or a copy that holds the data files which some of the values name."""
        names = [value for value in values if isinstance(value, str) and os.path.isfile(value)]
        if not names:
            return self
        held = copy.copy(self)
        held.given = {}
        for name in names:
            with suppress(InputError):
                held.given[name] = read_bytes(Path(name))
        return held

    def _content(self) -> bytes:
        if self.content is None:
            if self.file not in self.faults and not os.path.exists(self.file):
                hint = suggestion(self.stem, bundled())
                self.faults[self.file] = f"there is no such file, folder or bundled problem{hint}"
            self.content = self._read(self.file)
        return self.content

    def _read_data(self, name: str) -> bytes:
        for value, content in self.given.items():
            if Path(name) == Path(os.path.abspath(value)):
                return content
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


@dataclass
class Pair(Source):
    """An MPS file and its AUX file. `file` is either, and `data` holds the other, `partner`."""

    partner: str | None = None

    def load(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        from .importers.mps.problem import build

        for name in overrides or ():
            cause = f"there is no parameter '{name}'; an MPS file has none"
            raise InputError(cause, self.file, "--param")
        with without_collection():
            return build(self.instance(), self.file)

    def instance(self) -> Instance:
        from .importers.mps.instance import instance
        from .importers.mps.reader import read_mps

        aux, (file, content) = self._aux(), self._half(mps=True)
        return instance(aux.text("@NAME") or self.stem, aux, read_mps(content, file), file)

    def text(self) -> str:
        from .importers.mps.lines import unpacked

        return decode(unpacked(self._content(), self.file), self.file)

    @property
    def stem(self) -> str:
        return partners.split_name(self.file)[0]

    @property
    def name(self) -> str:
        return self._aux().text("@NAME") or self.stem

    @cached_property
    def digest(self) -> str:
        """The same by either file's name."""
        try:
            return _hashed(self.stem, self._half(mps=True)[1], self._half(mps=False)[1])
        except InputError:
            return _hashed(self.stem, self.content or b"")

    @property
    def paths(self) -> list[str]:
        return [self.file, *self.data] if self.digest else []

    def as_first_hashed(self) -> Source:
        return self

    def _aux(self) -> Aux:
        from .importers.mps.auxiliary import read_aux

        file, content = self._half(mps=False)
        return read_aux(content, file)

    def _half(self, mps: bool) -> tuple[str, bytes]:
        """The path and the bytes of the MPS file, or else of the AUX file."""
        content = self._content()
        if partners.is_mps(self.file) == mps:
            return self.file, content
        if self.partner is None:
            self.partner = self._find_partner()
        if self.partner not in self.data:
            self.data[self.partner] = self._read(self.partner)
        return self.partner, self.data[self.partner]

    def _find_partner(self) -> str:
        aux = None if partners.is_mps(self.file) else self._aux()
        if self.file not in self.faults:
            try:
                if aux is None:
                    return str(partners.aux_of(Path(self.file)))
                return str(partners.mps_of(Path(self.file), aux.text("@MPS"), aux.is_interdiction))
            except InputError as error:
                self.faults[self.file] = error.cause
        raise InputError(self.faults[self.file], self.file)


def _hashed(stem: str, *contents: bytes) -> str:
    parts = (stem.encode(errors="replace"), *contents)
    return hashlib.sha256(b"".join(hashlib.sha256(each).digest() for each in parts)).hexdigest()


def _data_tables(value: Any) -> Iterator[tuple[str, int]]:
    """The name in each `{ file = "..." }` of a document, and the number of keys beside it."""
    for key, name in value.items() if isinstance(value, dict) else ():
        if key.strip().casefold() == "file" and isinstance(name, str):
            yield name, len(value) - 1
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, dict | list):
                yield from _data_tables(item)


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
        elif not os.path.isdir(argument):
            sources.append(_source(argument if os.path.exists(argument) else _example(argument)))
        elif found := in_folder(argument):
            sources += found
        elif (example := _example(argument)) != argument:  # The folder may hold its --tables.
            sources.append(Source(example))
        else:
            cause = "this folder holds no .toml or .json file, and no MPS + AUX pair"
            raise InputError(cause, argument)
    return sources


def _source(file: str) -> Source:
    return Pair(file) if partners.is_half(file) else Source(file)


def in_folder(folder: str) -> list[Source]:
    try:
        paths = sorted(Path(folder).iterdir())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", folder) from None
    files = [path for path in paths if not path.name.startswith(".") and not os.path.isdir(path)]
    documents = [path for path in files if path.suffix.lower() in SUFFIXES]
    found = documents + partners.pairs_among(files, strays=not documents)
    return [_source(str(path)) for path in sorted(found)]


def _example(name: str) -> str:
    """The path of the bundled problem of this name, in any letter case; or else the name."""
    paths = {stem.casefold(): path for stem, path in bundled().items()}
    return str(paths.get(name.casefold(), name))
