"""The bundled problems, the methods and their options."""

from __future__ import annotations

import dataclasses
from typing import Any

from ..files.sources import Source, bundled
from ..methods.options import option_names
from ..methods.registry import METHODS, Method
from . import words
from .screen import Screen

Entry = dict[str, Any]
_SECTIONS = {
    "problem": ("Bundled problems", "`bilevel show NAME` describes one."),
    "method": ("Methods", "`bilevel list METHOD` has a method's options."),
}


def problems() -> list[Entry]:
    entries = []
    for name, path in sorted(bundled().items(), key=lambda item: item[0].casefold()):
        document = Source(str(path)).document()
        text = " ".join(document.get("description", "").split())
        source = document.get("source")
        entries.append({"kind": "problem", "name": name, "description": text, "source": source})
    return entries


def methods() -> list[Entry]:
    return [
        {"kind": "method", "name": each.name, "description": each.summary}
        | {"penalty": each.penalty, "penalties": list(each.penalties)}
        for each in METHODS.values()
    ]


def method_options(method: Method) -> list[Entry]:
    options = method.load().Options
    return [
        {"kind": "option", "name": name, "description": field.metadata["help"]}
        | {"default": field.default, "choices": list(field.metadata["choices"])}
        for name, field in zip(option_names(options), dataclasses.fields(options), strict=True)
    ]


def show_entries(screen: Screen, entries: list[Entry]) -> None:
    for position, kind in enumerate(dict.fromkeys(each["kind"] for each in entries)):
        title, hint = _SECTIONS[kind]
        screen.heading("\n" * bool(position) + f"{title}\n")
        screen.pairs(
            (each["name"], each["description"].split(". ")[0].removesuffix("."))
            for each in entries
            if each["kind"] == kind
        )
        screen.line(f"\n{hint}", "dim")


def show_method(screen: Screen, method: Method, options: list[Entry]) -> None:
    screen.heading(method.name)
    screen.line(f"{method.summary}.")
    if method.penalty is not None:
        grid = ", ".join(words.value(each) for each in method.penalties)
        screen.line(f"The penalty is {words.value(method.penalty)} by default; sweep takes {grid}.")
    if not options:
        screen.line("It has no options.")
        return
    screen.line("\nOptions for --set, with their defaults:\n")
    screen.pairs(_option_row(each) for each in options)


def _option_row(option: Entry) -> tuple[str, str]:
    default = option["default"]
    text = str(default).lower() if isinstance(default, bool) else words.value(default)
    choices = f" (one of {', '.join(option['choices'])})" if option["choices"] else ""
    return f"{option['name']}={text}", option["description"] + choices
