"""The m-files of a zip, a folder or one file's neighbourhood. A zip is never unpacked to disk."""

from __future__ import annotations

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path, PurePosixPath

from ....errors import InputError
from ...text import decode
from .limits import MAX_FILE_BYTES, MAX_FILES, MAX_SOURCE_BYTES, MAX_ZIP_BYTES

CATALOGUE = "InfomAllExamp"
_CATALOGUE_HEIGHT = 4  # BOLIB's deepest problem lies three folders below its catalogue
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OverflowError)


@dataclass(eq=False)
class MFile:
    """One m-file, read when first needed."""

    file: str  # as messages name it
    name: str
    size: int
    read: Callable[[], bytes]

    @cached_property
    def text(self) -> str:
        return decode(self.read(), self.file)


class Collection:
    """The files to convert, and the others whose functions they may call."""

    def __init__(self, source: Path, files: list[MFile], others: Iterable[MFile] = ()) -> None:
        if not files:
            raise InputError("there is no m-file in it", str(source))
        if sum(each.size for each in files if each.size <= MAX_FILE_BYTES) > MAX_SOURCE_BYTES:
            cause = f"its m-files hold more than {MAX_SOURCE_BYTES:,} bytes, the limit"
            raise InputError(cause, str(source))
        self.files = files
        self.by_name: dict[str, list[MFile]] = {}
        for each in (*files, *others):
            self.by_name.setdefault(each.name, []).append(each)

    def find(self, name: str, caller: str) -> MFile | None:
        """The file that defines `name`: the one beside the file `caller`, or the only one."""
        if not (found := self.by_name.get(name)):
            return None
        beside = [each for each in found if os.path.dirname(each.file) == os.path.dirname(caller)]
        if len(found) > 1 and not beside:
            raise InputError(f"both {found[0].file} and {found[1].file} define '{name}'")
        return (beside or found)[0]

    def catalogue(self, problem: MFile) -> MFile | None:
        """The nearest catalogue in or above the problem's folder, or else the first of all."""
        found = self.by_name.get(CATALOGUE, [])
        above = [e for e in found if Path(problem.file).is_relative_to(Path(e.file).parent)]
        return max(above, key=lambda each: len(each.file), default=found[0] if found else None)


def _is_m_file(name: str) -> bool:
    """False for the hidden copies that macOS adds to a zip."""
    return name.lower().endswith(".m") and not name.startswith(".")


def holds_m_files(folder: Path) -> bool:
    return any(_m_files(folder, True))


def from_file(path: Path) -> Collection:
    beside = [_on_disk(each) for each in _m_files(path.parent, False) if each.name != path.name]
    return Collection(path, [_on_disk(path)], [*beside, *_catalogue_above(path.parent)])


def from_folder(folder: Path) -> Collection:
    paths = sorted(islice(_m_files(folder, True), MAX_FILES + 1))
    _check_count(len(paths), folder)
    return Collection(folder, [_on_disk(path) for path in paths], _catalogue_above(folder))


def from_zip(path: Path) -> Collection:
    try:
        archive = zipfile.ZipFile(io.BytesIO(_read_file(path, MAX_ZIP_BYTES)))
    except InputError:
        raise
    except _ZIP_FAULTS as error:
        raise InputError(f"this is not a readable zip file ({error})", str(path)) from None
    _check_count(len(archive.infolist()), path)
    files = []
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        inner = PurePosixPath(entry.filename.replace("\\", "/"))
        if _is_m_file(inner.name) and not entry.filename.endswith("/"):
            file = f"{path}/{inner}"
            read = partial(_read_entry, archive, entry, file)
            files.append(MFile(file, inner.stem, entry.file_size, read))
    return Collection(path, files)


def _m_files(folder: Path, below: bool) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if below and not name.startswith(".")]
        paths = (Path(parent, name) for name in names if _is_m_file(name))
        yield from (path for path in paths if path.is_file())


def _catalogue_above(folder: Path) -> list[MFile]:
    if os.path.isfile(folder / f"{CATALOGUE}.m"):
        return []
    paths = [parent / f"{CATALOGUE}.m" for parent in folder.resolve().parents[:_CATALOGUE_HEIGHT]]
    return [_on_disk(path) for path in paths if os.path.isfile(path)][:1]


def _on_disk(path: Path) -> MFile:
    size = path.stat().st_size
    return MFile(str(path), path.stem, size, partial(_read_file, path, MAX_FILE_BYTES))


def _check_count(count: int, source: Path) -> None:
    if count > MAX_FILES:
        raise InputError(f"it holds more than {MAX_FILES:,} files, the limit", str(source))


def _check_size(size: int, limit: int, file: str) -> None:
    if size > limit:
        raise InputError(f"the file is larger than {limit:,} bytes, the limit", file)


def _read_file(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", str(path)) from None
    _check_size(len(data), limit, str(path))
    return data


def _read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, file: str) -> bytes:
    _check_size(entry.file_size, MAX_FILE_BYTES, file)
    # zipfile puts no bound on what one block of the other methods may expand to.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("only deflate compression is read; unpack the zip first", file)
    if entry.flag_bits & 1:
        raise InputError("it is encrypted; unpack the zip first", file)
    try:
        with archive.open(entry) as stream:
            return stream.read(MAX_FILE_BYTES)
    except _ZIP_FAULTS as error:
        raise InputError(f"the zip is damaged here ({error})", file) from None
