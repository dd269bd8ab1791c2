"""What BOLIB's `InfomAllExamp.m` says of each problem: its sizes, start and published values."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ....errors import InputError
from . import matrices, syntax, terms
from .translator import Translator
from .values import Frame, Handle, settled

_VERSION_2_PROBLEMS = 173
_VERSION_2 = "BOLIB version 2 (Zhou, Zemkoho and Tin)"


@dataclass
class Entry:
    """The facts about a problem that its own m-file does not hold."""

    sizes: list[int]  # of x and y, and then of G and g if they are known
    start: list[float] = field(default_factory=list)
    published: list[float] = field(default_factory=list)  # F and f, each NaN if unknown
    source: str = ""
    handle: Handle | None = None  # calls the problem's function with its data


def read_catalogue(
    module: syntax.Module, translator: Callable[[], Translator]
) -> dict[str, Entry | InputError]:
    """Each problem's entry by its name, or why the entry cannot be read."""
    main = module.main
    switch = next((each for each in main.body if isinstance(each, syntax.Switch)), None)
    if switch is None or len(main.parameters) != 1 or len(main.results) < 2:
        cause = "expected [name, dim, xy, Ff] from a 'switch' on the function's one argument"
        raise InputError(cause, module.file, f"line {main.line}")
    is_bolib = len(switch.cases) == _VERSION_2_PROBLEMS or "BOLIBver2" in module.file
    library = _VERSION_2 if is_bolib else f"{main.name}.m"
    entries: dict[str, Entry | InputError] = {}
    for case in switch.cases:
        follower, name = translator(), ""
        try:
            labels = follower.labels(case[0], Frame(module, {}))
            name = next((label for label in labels if isinstance(label, str)), "")
            number = next((label for label in labels if isinstance(label, float)), None)
            argument = name if number is None else matrices.scalar(terms.number(number))
            body = [replace(switch, cases=[case]) if s is switch else s for s in main.body]
            names = follower.run(module, replace(main, body=body), [argument])
            called, *facts = [settled(names.get(result)) for result in main.results]
            name = called if isinstance(called, str) else name
            entry = _entry(*facts[:3])
            entry.source = library if number is None else f"{library}, problem {number:g}"
            entry.handle = called if isinstance(called, Handle) else None
            entries.setdefault(name, entry)
        except InputError as error:
            error.file, error.key = error.file or module.file, error.key or f"line {case[0].line}"
            entries.setdefault(name, error)
    return entries


def _entry(sizes: Any, start: Any = None, published: Any = None) -> Entry:
    if sizes is None or matrices.as_matrix(sizes).size < 2:
        raise InputError("this case does not set the dimensions [n_x n_y n_G n_g]")
    entry = Entry(matrices.whole_numbers(sizes, "a dimension"))
    if start is not None:
        entry.start = matrices.constants(start, "the start")
    if published is not None:
        entry.published = [*matrices.constants(published, "a value"), math.nan, math.nan][:2]
    return entry
