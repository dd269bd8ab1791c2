"""A document's tables as TOML or JSON text, laid out for people to read."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..errors import InputError
from .keys import SENSES, plain_key

WIDTH = 100
_INDENT = "  "
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_SURROGATE = re.compile("[\ud800-\udfff]")
_UNPRINTABLE = re.compile("[\x7f-\x9f\u2028\u2029\ufeff]")
_BREAK = re.compile(r" (?=\S)|\)(?=\*\S)")
_SECTIONS_WITH_GROUPS = ("upper", "lower")


def toml_text(document: Mapping[str, Any]) -> str:
    """Keys keep their order within a table. TOML has no null, so a key with one is left out."""
    tables = {key: value for key, value in document.items() if isinstance(value, Mapping)}
    blocks = [list(_pairs({key: document[key] for key in document if key not in tables}))]
    for name, table in tables.items():
        grouped = name.strip().casefold() in _SECTIONS_WITH_GROUPS
        if grouped and table and all(map(_is_follower, table.values())):
            blocks += [[f"[{_key(name)}.{_key(k)}]", *_pairs(v, True)] for k, v in table.items()]
        else:
            blocks.append([f"[{_key(name)}]", *_pairs(table, grouped)])
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def json_text(document: Mapping[str, Any]) -> str:
    """Strict JSON, which has no infinity: that becomes the expression "inf"."""
    return _json(document, "", WIDTH) + "\n"


def _is_follower(value: Any) -> bool:
    return isinstance(value, Mapping) and any(plain_key(key) in SENSES for key in value)


def _pairs(table: Mapping[str, Any], grouped: bool = False, prefix: str = "") -> Iterator[str]:
    """The lines of a table. With `grouped`, a table within it has a dotted line an entry."""
    for name, value in table.items():
        key = prefix + _key(name)
        if grouped and isinstance(value, Mapping) and value:
            yield from _pairs(value, prefix=f"{key}.")
        elif value is not None:
            text = _toml(value, "", WIDTH - len(f"{key} = "))
            is_long = not prefix and len(key + text) + 3 > WIDTH
            if isinstance(value, Mapping) and ("\n" in text or is_long):
                yield from _pairs(value, prefix=f"{key}.")
            else:
                yield f"{key} = {text}"


def _key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else _quoted(name)


def _toml(value: Any, indent: str, room: float) -> str:
    """A value that starts with `room` columns left, in a line that begins with `indent`."""
    if isinstance(value, str):
        return _toml_string(value, indent, room)
    if isinstance(value, list):
        return _list(value, indent, room, _toml, ",")
    if isinstance(value, Mapping):
        items = {key: item for key, item in value.items() if item is not None}
        inner = ", ".join(f"{_key(key)} = {_toml(v, indent, room)}" for key, v in items.items())
        return f"{{ {inner} }}" if inner else "{}"
    return _plain(value)


def _toml_string(text: str, indent: str, room: float) -> str:
    """A long line is wrapped with backslashes, which TOML drops, so the text is unchanged."""
    if "\n" in text:
        return '"""\n' + "\n".join(_quoted(line)[1:-1] for line in text.split("\n")) + '"""'
    quoted = _quoted(text)
    if len(quoted) <= room or text[:1].isspace():
        return quoted
    inner = indent + _INDENT
    lines = _wrapped(quoted[1:-1], WIDTH - len(inner + '""",'))
    return '"""' + "".join(f"\\\n{inner}{line}" for line in lines) + '"""'


def _wrapped(text: str, width: int) -> Iterator[str]:
    """Lines that end outside as many brackets as can be, and before a sign if there is one."""
    start = 0
    while len(text) - start > width:
        ranked = [
            (
                text.count(")", start, end) - text.count("(", start, end),
                text[end] in "+-",
                text[end - 1] == " ",
                end,
            )
            for end in (m.end() for m in _BREAK.finditer(text, start + width // 3, start + width))
        ]
        if ranked:
            end = max(ranked)[-1]
        elif later := _BREAK.search(text, start + width):
            end = later.end()
        else:
            break
        yield text[start:end]
        start = end
    yield text[start:]


def _json(value: Any, indent: str, room: float) -> str:
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, list):
        return _list(value, indent, room, _json, "")
    if isinstance(value, Mapping):
        inner = indent + _INDENT
        keys = [f"{_quoted(key)}: " for key in value]
        items = [
            key + _json(item, inner, WIDTH - len(inner + key) - 1)
            for key, item in zip(keys, value.values(), strict=True)
        ]
        line = f"{{{', '.join(items)}}}"
        if len(indent) > len(_INDENT) and len(line) <= room and "\n" not in line:
            return line
        return f"{{\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}}}" if items else "{}"
    if isinstance(value, float) and not math.isfinite(value):
        return _quoted(_plain(value))
    return "null" if value is None else _plain(value)


def _list(
    values: list[Any], indent: str, room: float, write: Callable[..., str], last_comma: str
) -> str:
    """On one line if it is short; else numbers fill their lines, and other items get one each."""
    inner = indent + _INDENT
    items = [write(value, inner, WIDTH - len(inner) - 1) for value in values]
    line = f"[{', '.join(items)}]"
    several_texts = len(values) > 1 and all(isinstance(value, str) for value in values)
    if not items or (len(line) <= room and "\n" not in line and not several_texts):
        return line
    lines = [f"{item}, " for item in items[:-1]] + [items[-1] + last_comma]
    if not any(isinstance(value, str | list | Mapping) for value in values):
        lines = _filled(lines, WIDTH - len(inner))
    return "[\n" + "".join(f"{inner}{each.rstrip()}\n" for each in lines) + f"{indent}]"


def _filled(words: list[str], width: int) -> list[str]:
    lines = [""]
    for word in words:
        if lines[-1] and len(lines[-1]) + len(word) > width:
            lines.append("")
        lines[-1] += word
    return lines


def _quoted(text: str) -> str:
    """A string as both formats read it."""
    if _SURROGATE.search(text):
        raise InputError(f"the text {text[:40]!a} is not valid Unicode")
    quoted = json.dumps(text, ensure_ascii=False)
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", quoted)


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    raise InputError(f"cannot write {'null' if value is None else value} in a problem file")
