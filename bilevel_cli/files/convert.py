"""Translates problem files: TOML to JSON and back, and BOLIB's MATLAB problems to either."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from .document import parse_document
from .importers.matlab import collection
from .importers.matlab.importer import Document, Importer
from .sources import SUFFIXES, Source, find_sources
from .text import decode
from .writer import json_text, toml_text

STANDARD_STREAM = "-"
_WRITERS = {"toml": toml_text, "json": json_text}


@dataclass(frozen=True)
class Request:
    """`format` is "toml" or "json"; `dimensions` are the sizes of x and y in one m-file."""

    source: str
    target: str
    format: str | None = None
    dimensions: tuple[int, int] | None = None
    force: bool = False


@dataclass(frozen=True)
class Output:
    path: Path
    text: str


def convert(request: Request, remark: Callable[[str], None]) -> tuple[list[Path], int]:
    """Write the converted files; return their paths and the number of problems that failed.

    In a zip or a folder, each failure goes to `remark` and the rest carry on. Nothing is written
    if a target is in the way, or if no problem converts.
    """
    try:
        outputs, failures = _outputs(request, remark)
        if request.target == STANDARD_STREAM:
            sys.stdout.buffer.write(outputs[0].text.encode())
            sys.stdout.flush()
            return [], 0
        paths = [output.path for output in outputs]
        _check_free(paths, request)
        for output in outputs:
            _write(output)
    except OSError as error:
        raise InputError(error.strerror or str(error), error.filename or request.target) from None
    return paths, failures


def _outputs(request: Request, remark: Callable[[str], None]) -> tuple[list[Output], int]:
    source = Path(request.source)
    suffix = "" if source.is_dir() else source.suffix.lower()
    if request.dimensions and suffix != ".m":
        raise InputError("this option is for one m-file", key="--dimensions")
    if suffix in (".m", ".zip") and not source.exists():
        raise InputError("there is no such file", request.source)
    if suffix == ".zip" or source.is_dir():
        if request.target == STANDARD_STREAM or _names_a_file(request.target):
            cause = "a zip or a folder converts to a file a problem, so this must be a folder"
            raise InputError(cause, request.target, "--output")
        return _gathered(_several(source, request, remark), request, remark)
    if suffix == ".m":
        matlab = collection.from_file(source)
        document = Importer(matlab, remark).document(matlab.files[0], request.dimensions)
        return [_output(source.stem, document, "toml", request)], 0
    return [_translated(find_sources([request.source])[0], request)], 0


def _several(
    source: Path, request: Request, remark: Callable[[str], None]
) -> Iterator[tuple[str, Output | InputError]]:
    if source.is_dir() and not collection.holds_m_files(source):
        if not any(path.suffix.lower() in SUFFIXES for path in source.iterdir()):
            raise InputError("this folder holds no .m, .toml or .json file", request.source)
        for each in find_sources([request.source]):
            try:
                yield Path(each.file).stem, _translated(each, request, in_folder=True)
            except InputError as error:
                yield Path(each.file).stem, error
        return
    matlab = collection.from_folder(source) if source.is_dir() else collection.from_zip(source)
    for name, result in Importer(matlab, remark).documents():
        if isinstance(result, InputError):
            yield name, result
        else:
            yield name, _output(name, result, "toml", request, in_folder=True)


def _gathered(
    results: Iterable[tuple[str, Output | InputError]],
    request: Request,
    remark: Callable[[str], None],
) -> tuple[list[Output], int]:
    outputs: dict[str, Output] = {}
    failures = 0
    for name, result in results:
        if isinstance(result, Output):
            # Some file systems ignore letter case.
            if outputs.setdefault(result.path.name.casefold(), result) is result:
                continue
            result = InputError(f"an earlier file has this name too, and is {result.path}")
        remark(f"skipped {name}: {result}")
        failures += 1
    if not outputs:
        raise InputError("no problem in it could be converted", request.source)
    return list(outputs.values()), failures


def _translated(source: Source, request: Request, in_folder: bool = False) -> Output:
    """A TOML or JSON file, checked, in the other format unless one is asked for."""
    source.load()
    content = source.content or b""
    document = parse_document(content, source.file)
    path = Path(source.file)
    default = "toml" if decode(content, source.file).lstrip().startswith("{") else "json"
    name = "problem" if request.source == STANDARD_STREAM else path.stem
    folder = _place(name, default, request, in_folder)[0].parent
    moved = {file: _seen_from(folder, path.parent, file) for file in source.data}
    try:
        return _output(name, _with_data_moved(document, moved), default, request, in_folder)
    except InputError as error:
        error.file = error.file or source.file
        raise


def _output(
    name: str, document: Document, default: str, request: Request, in_folder: bool = False
) -> Output:
    path, kind = _place(name, default, request, in_folder)
    return Output(path, _WRITERS[kind](document))


def _place(name: str, default: str, request: Request, in_folder: bool) -> tuple[Path, str]:
    """The path and the format of one problem's file."""
    target, kind = Path(request.target), request.format or default
    if request.target == STANDARD_STREAM:
        return target, kind
    if not _names_a_file(request.target):
        if not (in_folder or target.is_dir() or request.target.endswith(("/", os.sep))):
            cause = "end the name in .toml or .json, or in / for a folder"
            raise InputError(cause, request.target, "--output")
        return target / f"{name}.{kind}", kind
    named = target.suffix.lower().lstrip(".")
    if request.format not in (None, named):
        raise InputError(f"the name says {named}, but --format says {kind}", request.target)
    return target, named


def _names_a_file(target: str) -> bool:
    return target.lower().endswith(SUFFIXES) and not Path(target).is_dir()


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
    if len(value) == 1:
        ((key, item),) = value.items()
        if key.strip().casefold() == "file" and isinstance(item, str):
            return {key: moved.get(item, item)}
    return {key: _with_data_moved(item, moved) for key, item in value.items()}


def _check_free(paths: list[Path], request: Request) -> None:
    taken = [path for path in paths if os.path.lexists(path)]
    for path in taken:
        if path.is_dir():
            raise InputError("a folder of this name is in the way", str(path))
        if path.exists() and os.path.isfile(request.source) and path.samefile(request.source):
            raise InputError("this is the source itself; give --output another name", str(path))
    if taken and not request.force:
        others = f", like {len(taken) - 1} more of the targets" if len(taken) > 1 else ""
        cause = f"already exists{others}; add --force to overwrite. Nothing was written"
        raise InputError(cause, str(taken[0]))


def _write(output: Output) -> None:
    """Replace the file in one step, so that a full disk or Ctrl-C leaves the old one whole."""
    output.path.parent.mkdir(parents=True, exist_ok=True)
    draft = output.path.with_name(f".convert-{os.getpid()}.tmp")
    try:
        draft.write_bytes(output.text.encode())
        draft.replace(output.path)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", str(output.path)) from None
    finally:
        draft.unlink(missing_ok=True)
