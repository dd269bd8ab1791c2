"""Translates between TOML, JSON and MPS + AUX, and from BOLIB's MATLAB problems."""

from __future__ import annotations

import gzip
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..classes import dataclass
from ..errors import InputError
from .importers.matlab import collection
from .importers.matlab.importer import Document, Importer
from .importers.mps import partners
from .importers.mps.document import document as instance_document
from .importers.mps.export import exported
from .importers.mps.writer import pair_texts
from .reader import build_problem
from .sources import Pair, Source, bundled, find_sources, in_folder
from .writer import json_text, toml_text

if TYPE_CHECKING:
    from ..model.problem import Problem

STANDARD_STREAM = "-"
PAIR = "aux"
_WRITERS = {"toml": toml_text, "json": json_text}
_SINGLE_LEVEL = ("mps", "lp")
_KINDS = (*_WRITERS, PAIR, *_SINGLE_LEVEL)

Remark = Callable[[str], None]
# The files of one problem, each with its text.
Output = dict[Path, str]


@dataclass(frozen=True)
class Request:
    """`format` is a suffix with no dot; `dimensions` are the sizes of x and y in one m-file.

    `single_level` gives a problem's single-level program as the text of an "mps" or "lp" file.
    """

    source: str
    target: str
    format: str | None = None
    dimensions: tuple[int, int] | None = None
    force: bool = False
    single_level: Callable[[Problem, str], str] | None = None


def convert(request: Request, remark: Remark) -> tuple[list[list[Path]], int]:
    """Write the converted files; return each problem's paths and the number that failed.

    In a zip or a folder, each failure goes to `remark` and the rest carry on. Nothing is written
    if a target is in the way, or if no problem converts.
    """
    try:
        converter = _Converter(request, remark)
        outputs = converter.outputs()
        files = {path: text for output in outputs for path, text in output.items()}
        if request.target == STANDARD_STREAM:
            sys.stdout.buffer.write("".join(files.values()).encode())
            sys.stdout.flush()
            return [], 0
        _check_free(list(files), converter.inputs, request.force)
        for path, text in files.items():
            _write(path, text)
    except OSError as error:
        raise InputError(error.strerror or str(error), error.filename or request.target) from None
    return [list(output) for output in outputs], converter.failures


class _Converter:
    def __init__(self, request: Request, remark: Remark) -> None:
        self.request, self.remark = request, remark
        self.inputs, self.failures, self.several = [request.source], 0, False

    def outputs(self) -> list[Output]:
        request, source = self.request, Path(self.request.source)
        if request.source in bundled() and source.is_dir() and not _holds_problems(source):
            source = bundled()[request.source]  # The folder may hold its --tables.
        suffix = "" if source.is_dir() else source.suffix.lower()
        if request.dimensions and suffix != ".m":
            raise InputError("this option is for one m-file", key="--dimensions")
        if suffix in (".m", ".zip") and not source.exists():
            raise InputError("there is no such file", request.source)
        if suffix == ".zip" or source.is_dir():
            if request.target == STANDARD_STREAM or _kind_named(request.target):
                cause = "a zip or a folder converts to a file a problem, so this must be a folder"
                raise InputError(cause, request.target, "--output")
            self.several = True
            return self.gathered(self.each_in(source))
        if suffix == ".m":
            matlab = collection.from_file(source)
            document = Importer(matlab, self.remark).document(matlab.files[0], request.dimensions)
            return [self.imported(source.stem, document)]
        return [self.translated(find_sources([request.source])[0])]

    def each_in(self, source: Path) -> Iterator[tuple[str, Output | InputError]]:
        if source.is_dir() and not collection.holds_m_files(source):
            if not (sources := in_folder(self.request.source)):
                cause = "this folder holds no .m, .toml or .json file, and no MPS + AUX pair"
                raise InputError(cause, self.request.source)
            for each in sources:
                yield each.stem, _attempt(self.translated, each)
            return
        matlab = collection.from_folder(source) if source.is_dir() else collection.from_zip(source)
        for name, result in Importer(matlab, self.remark).documents():
            if isinstance(result, InputError):
                yield name, result
            else:
                yield name, _attempt(self.imported, name, result)

    def gathered(self, results: Iterable[tuple[str, Output | InputError]]) -> list[Output]:
        outputs: dict[str, Output] = {}
        for name, result in results:
            if not isinstance(result, InputError):
                path = next(iter(result))
                # Some file systems ignore letter case.
                if outputs.setdefault(path.name.casefold(), result) is result:
                    continue
                result = InputError(f"an earlier file has this name too, and is {path}")
            self.remark(f"skipped {name}: {result}")
            self.failures += 1
        if not outputs:
            raise InputError("no problem in it could be converted", self.request.source)
        return list(outputs.values())

    def imported(self, name: str, document: Document) -> Output:
        path, kind = self.place(name, "toml")
        if kind in _WRITERS:
            return {path: _WRITERS[kind](document)}
        return self.program(build_problem(document, name), path, kind)

    def translated(self, source: Source) -> Output:
        """A problem file, checked. Unless a format is asked for, TOML becomes JSON, and the others
        become TOML."""
        problem = source.load()
        self.inputs += source.paths
        is_toml = not (isinstance(source, Pair) or source.text().lstrip().startswith("{"))
        name = "problem" if self.request.source == STANDARD_STREAM else source.stem
        path, kind = self.place(name, "json" if is_toml else "toml")
        try:
            if kind not in _WRITERS:
                return self.program(problem, path, kind, source)
            if isinstance(source, Pair):
                return {path: _written_out(source, kind)}
            home = Path(source.file).parent
            moved = {file: _seen_from(path.parent, home, file) for file in source.data}
            return {path: _WRITERS[kind](_with_data_moved(source.document(), moved))}
        except InputError as error:
            error.file = error.file or source.file
            raise

    def program(
        self, problem: Problem, path: Path, kind: str, source: Source | None = None
    ) -> Output:
        """The pair, or the single-level program. An integer follower has only the pair."""
        if kind == "lp" or (kind == "mps" and not problem.lower.integer.any()):
            assert self.request.single_level is not None
            return {path: self.request.single_level(problem, kind)}
        if self.request.target == STANDARD_STREAM:
            raise InputError("MPS + AUX is two files, so give a name: model.aux", key="--output")
        found = source.instance() if isinstance(source, Pair) else exported(problem, self.remark)
        stem, packed = partners.split_name(path)[0], partners.PACKED * partners.is_packed(path)
        mps, aux = pair_texts(found, f"{stem}.mps")
        return {
            path.with_name(f"{stem}.aux{packed}"): aux,
            path.with_name(f"{stem}.mps{packed}"): mps,
        }

    def place(self, name: str, default: str) -> tuple[Path, str]:
        """The path and the format of one problem's file."""
        request = self.request
        target, kind = Path(request.target), request.format or default
        if request.target == STANDARD_STREAM:
            return target, kind
        if not (named := _kind_named(request.target)):
            if not (self.several or target.is_dir() or request.target.endswith(("/", os.sep))):
                cause = "end the name in .toml or .json, in .aux, .mps or .lp, or in / for a folder"
                raise InputError(cause, request.target, "--output")
            return target / f"{name}.{kind}", kind
        if request.format not in (None, named):
            raise InputError(f"the name says {named}, but --format says {kind}", request.target)
        return target, named


def _attempt(action: Callable[..., Output], *arguments: Any) -> Output | InputError:
    try:
        return action(*arguments)
    except InputError as error:
        return error


def _written_out(pair: Pair, kind: str) -> str:
    """A pair as a problem file, which has lower limits than MPS has."""
    text = _WRITERS[kind](instance_document(pair.instance()))
    try:
        Source(pair.file, text.encode()).load()
    except InputError as error:
        cause = f"this does not fit a problem file ({error.cause}); solve the pair as it is"
        raise InputError(cause) from None
    return text


def _holds_problems(folder: Path) -> bool:
    return collection.holds_m_files(folder) or bool(in_folder(str(folder)))


def _kind_named(target: str) -> str | None:
    """The format that a file's name asks for. Only MPS, AUX and LP files may be gzipped."""
    kind = partners.split_name(target)[1].lstrip(".")
    if kind not in _KINDS or (kind in _WRITERS and partners.is_packed(target)):
        return None
    return None if Path(target).is_dir() or target.endswith(("/", os.sep)) else kind


def _seen_from(new: Path, old: Path, file: str) -> str:
    """The data file that is `file` from the folder `old`, as a path from the folder `new`."""
    if Path(file).is_absolute() or new.resolve() == old.resolve():
        return file
    path = (old / file).parent.resolve() / Path(file).name
    try:
        return Path(os.path.relpath(path, new.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _with_data_moved(value: Any, moved: Mapping[str, str]) -> Any:
    if not moved or not isinstance(value, list | dict):
        return value
    if isinstance(value, list):
        return [_with_data_moved(item, moved) for item in value]
    return {
        key: moved.get(item.replace("\\", "/"), item)
        if key.strip().casefold() == "file" and isinstance(item, str)
        else _with_data_moved(item, moved)
        for key, item in value.items()
    }


def _check_free(paths: list[Path], inputs: list[str], force: bool) -> None:
    taken = [path for path in paths if os.path.lexists(path)]
    sources = {_identity(file) for file in inputs if os.path.isfile(file)} if taken else set()
    for path in taken:
        if path.is_dir():
            raise InputError("a folder of this name is in the way", str(path))
        if path.exists() and _identity(path) in sources:
            raise InputError("this is the source itself; give --output another name", str(path))
    if taken and not force:
        others = f", like {len(taken) - 1} more of the targets" if len(taken) > 1 else ""
        cause = f"already exists{others}; add --force to overwrite. Nothing was written"
        raise InputError(cause, str(taken[0]))


def _identity(file: str | Path) -> tuple[int, int]:
    status = os.stat(file)
    return status.st_dev, status.st_ino


def _write(path: Path, text: str) -> None:
    """Replace the file in one step, so that a full disk or Ctrl-C leaves the old one whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft, content = path.with_name(f".convert-{os.getpid()}.tmp"), text.encode()
    try:
        draft.write_bytes(gzip.compress(content, mtime=0) if partners.is_packed(path) else content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
