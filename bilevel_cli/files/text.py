"""Bytes to text, however the file was saved, and one spelling for what looks alike."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from .limits import MAX_FILE_BYTES

MINUS_SIGNS = "−–—‐‑"
# One character for one, so that positions stay as they are. East Asian keyboards type the
# full-width forms.
TO_PLAIN = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)} | str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-") | {"∗": "*", "÷": "/", "∕": "/", "⁄": "/", "ˆ": "^"}
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Decoding as UTF-8 turns each byte that does not fit into a lone surrogate.
_WINDOWS_1252 = {
    0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)
}
# Western text has no long runs of accented letters; Cyrillic, Greek or East Asian text read as
# Windows-1252 is made of them.
_OTHER_CODE_PAGE = re.compile(r"\ufffd|[^\0-\x7f\xa0]{4}")


def read_stream(stream: BinaryIO, file: str) -> bytes:
    data = stream.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB", file)
    return data


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return read_stream(stream, str(path))
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}", str(path)) from None


def decode(data: bytes, file: str, strict: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32 with or without a mark, or else Windows-1252; lines end in \\n.

    With `strict`, text that seems to be in another code page is refused.
    """
    if data.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive, not text; save it as UTF-8 text", file)
    try:
        text = data.decode(_wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if b"\0" in data else _windows_text(data, file, strict)
    if "\0" in text:
        raise InputError("this is not a text file; save it as UTF-8", file)
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) <= len(head) // 8:
        return None
    if head.count(0) > len(head) * 5 // 8:
        return "utf-32-le" if head[0] else "utf-32-be"
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _windows_text(data: bytes, file: str, strict: bool) -> str:
    """Windows-1252, or UTF-8 with a few of its bytes pasted in."""
    mixed, valid = data.decode("utf-8", "surrogateescape"), data.decode("utf-8", "ignore")
    if len(valid) - len(valid.encode("ascii", "ignore")) >= len(mixed) - len(valid):
        return mixed.translate(_WINDOWS_1252)
    text = data.decode("cp1252", "replace")
    if strict and (odd := _OTHER_CODE_PAGE.search(text)):
        cause = "the encoding is neither UTF-8 nor Windows-1252; save the file as UTF-8"
        raise InputError(cause, file, f"line {line_of(text, odd.start())}")
    return text


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def normal_name(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and Greek mu."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)
