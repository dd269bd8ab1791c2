"""The settings that a sweep or a comparison runs each problem with."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from ..errors import InputError, suggestion
from ..methods.options import option_names
from ..methods.registry import GROWING, METHODS, Method, find_method
from .settings import Settings

PAPER = "paper"
MAX_VARIANTS = 1_000_000
Penalties = Sequence[float | str]


def with_penalties(settings: Settings, penalties: Penalties) -> list[Settings]:
    """One for each penalty, where `paper` stands for the grid of the method's paper."""
    grid = find_method(settings.method).penalties
    spread = [each for item in penalties for each in (grid if item == PAPER and grid else [item])]
    return [replace(settings, penalty=each) for each in dict.fromkeys(spread)] or [settings]


def with_held(variants: Sequence[Settings], axes: Mapping[str, Sequence[Any]]) -> list[Settings]:
    """Each of the variants, for each combination of the values that variables are held at."""
    if (count := len(variants) * math.prod(map(len, axes.values()))) > MAX_VARIANTS:
        cause = f"this asks for {count:,} runs a problem; the most is {MAX_VARIANTS:,}"
        raise InputError(cause, key="--fix")
    return [
        replace(each, fix=dict(zip(axes, values, strict=True)))
        for values in product(*axes.values())
        for each in variants
    ]


def compared(settings: Settings, names: Sequence[str], penalties: Penalties) -> list[Settings]:
    """Each method with the penalties and the options that it can take."""
    methods = [find_method(name) for name in dict.fromkeys(names)]
    for penalty in penalties:
        if not any(_takes(method, penalty) for method in methods):
            kind = "a growing penalty" if penalty == GROWING else "a penalty"
            raise InputError(f"none of these methods takes {kind}", key="--penalty")
    options = _shared_out(settings.options, methods)
    return [
        variant
        for method in methods
        for variant in with_penalties(
            replace(settings, method=method.name, options=options[method.name]),
            [penalty for penalty in penalties if _takes(method, penalty)],
        )
    ]


def _takes(method: Method, penalty: float | str) -> bool:
    return method.name == "levenberg-marquardt" if penalty == GROWING else bool(method.penalties)


def _shared_out(given: Mapping[str, Any], methods: list[Method]) -> dict[str, dict[str, Any]]:
    """`option` goes to every method that has it, and `method.option` to that one alone."""
    options: dict[str, dict[str, Any]] = {method.name: {} for method in methods}
    for key in sorted(given, key=lambda key: "." in key):
        owner, _, name = key.replace("_", "-").casefold().rpartition(".")
        if owner and owner not in options:
            cause = f"'{owner}' is not one of the methods compared{suggestion(owner, options)}"
            raise InputError(cause, key="--set")
        takers = [owner] if owner else [each for each in options if name in _option_names(each)]
        if not takers:
            hint = suggestion(name, [option for each in options for option in _option_names(each)])
            raise InputError(f"none of these methods has an option '{name}'{hint}", key="--set")
        for taker in takers:
            options[taker][name] = given[key]
    return options


def _option_names(method: str) -> list[str]:
    try:
        return option_names(METHODS[method].load().Options)
    except ImportError:
        return []
