"""Which files belong to a pair, and where the other file of a pair is."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ....errors import InputError
from ...text import read_bytes

MPS_SUFFIXES = (".mps",)
AUX_SUFFIXES = (".aux", ".txt")
PACKED = ".gz"
_AUX_START = re.compile(r"\s*(?:[#*].*\s+)*(?:@[A-Z]+\s|(?:N|M|OS)\s+-?[0-9])", re.IGNORECASE)
_HEAD_BYTES = 1024


def split_name(path: str | Path) -> tuple[str, str]:
    """A file's stem, and its suffix in lower case, both apart from .gz."""
    name = Path(path).name
    plain = Path(name[: -len(PACKED)] if is_packed(name) else name)
    return plain.stem, plain.suffix.lower()


def is_packed(path: str | Path) -> bool:
    return str(path).lower().endswith(PACKED)


def is_mps(path: str | Path) -> bool:
    return split_name(path)[1] in MPS_SUFFIXES


def is_half(path: str | Path) -> bool:
    """Whether this is one file of a pair. A .txt file may hold anything, TOML included."""
    suffix = split_name(path)[1]
    return suffix in (*MPS_SUFFIXES, ".aux") or (suffix == ".txt" and _starts_as_aux(Path(path)))


def _starts_as_aux(path: Path) -> bool:
    if not os.path.isfile(path):
        return False
    if is_packed(path):
        return True
    with suppress(OSError), path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
        return bool(_AUX_START.match(head.replace("\r", "\n")))
    return False


def _beside(folder: Path, stem: str, suffixes: Iterable[str]) -> Path | None:
    for suffix in suffixes:
        for ending in (suffix, suffix.upper()):
            for path in (folder / f"{stem}{ending}", folder / f"{stem}{ending}{PACKED}"):
                if os.path.isfile(path) and is_half(path):
                    return path
    return None


def aux_of(mps: Path) -> Path:
    stem = split_name(mps)[0]
    if found := _beside(mps.parent, stem, AUX_SUFFIXES):
        return found
    cause = f"its AUX file, which says what is the follower's, is missing: {stem}.aux or {stem}.txt"
    raise InputError(f"{cause}. If that has another name, give it instead", str(mps))


def mps_of(aux: Path, stated: str, shared: bool) -> Path:
    """The file that @MPS states, or else the one of the same stem. Interdiction files may share
    a follower, which then stands in the folder above."""
    stem = split_name(aux)[0]
    twin = _beside(aux.parent, stem, MPS_SUFFIXES)
    named = _stated(aux, stated)
    if named and twin and named != twin and _differ(named, twin):
        cause = f"@MPS names {named.name}, but {twin.name} is here too, and differs"
        raise InputError(f"{cause}; correct @MPS, or give the MPS file instead", str(aux))
    above = Path(os.path.normpath(aux.parent / os.pardir))
    if found := named or twin or (_beside(above, stem, MPS_SUFFIXES) if shared else None):
        return found
    raise InputError(f"its MPS file is missing: {stated or f'{stem}.mps'}", str(aux))


def _stated(aux: Path, stated: str) -> Path | None:
    name = stated.replace("\\", "/")
    for each in (name, name.rpartition("/")[2]) if name else ():
        for spelling in (each, each + PACKED, each.removesuffix(PACKED), f"{each}.mps"):
            if os.path.isfile(aux.parent / spelling):
                return aux.parent / spelling
    return None


def _differ(a: Path, b: Path) -> bool:
    from .lines import unpacked

    return unpacked(read_bytes(a), str(a)) != unpacked(read_bytes(b), str(b))


def pairs_among(files: list[Path], strays: bool) -> list[Path]:
    """One file for each pair among a folder's: its AUX file. With `strays`, also the MPS files
    that have none, so that they are refused rather than passed over."""
    programs = {split_name(path)[0]: path for path in reversed(files) if is_mps(path)}
    found: dict[str, Path] = {}
    for path in files:
        stem, suffix = split_name(path)
        if (suffix == ".aux" and stem in programs) or (
            suffix in AUX_SUFFIXES and _starts_as_aux(path)
        ):
            found.setdefault(stem, path)
    lone = {stem: path for stem, path in programs.items() if strays and stem not in found}
    for path in found.values() if lone else ():
        from .auxiliary import read_aux

        with suppress(InputError):
            stated = _stated(path, read_aux(read_bytes(path), str(path)).text("@MPS"))
            lone.pop(split_name(stated or "")[0], None)
    return [*found.values(), *lone.values()]
