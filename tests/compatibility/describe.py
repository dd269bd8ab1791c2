"""What a version of bilevel offers, as JSON. `0.1.0.json` is its output on that release."""

import inspect
import json
from dataclasses import fields
from pathlib import Path

import click
import numpy as np

import bilevel_cli
from bilevel_cli.commands.main import main
from bilevel_cli.methods.registry import METHODS

PROBLEMS = Path(__file__).with_name("problems")


def plain(value):
    return value if isinstance(value, bool | int | float | str) else None


def commands():
    def option(each):
        facts = {"multiple": each.multiple, "flag": each.is_flag, "required": each.required}
        return [key for key, holds in facts.items() if holds]

    found, context = {}, click.Context(main)
    for name in main.list_commands(context):
        given = main.get_command(context, name).params
        options = [each for each in given if isinstance(each, click.Option)]
        found[name] = {
            spelling: " ".join([*option(each), f"default={plain(each.default) or None}"])
            for each in options
            for spelling in each.opts
        }
        for each in options:
            found[name] |= {
                f"{each.opts[-1]}={c}": "choice" for c in getattr(each.type, "choices", ())
            }
    return found


def methods():
    return {
        name: {each.name: plain(each.default) for each in fields(method.load().Options)}
        for name, method in METHODS.items()
    }


def functions():
    def parameters(function):
        for at, each in enumerate(inspect.signature(function).parameters.values()):
            place = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {at}"
            yield each.name, place + f" = {each.default!r}" * (each.default is not each.empty)

    return {
        name: dict(parameters(getattr(bilevel_cli, name))) for name in ("load", "solve", "verify")
    }


def problems():
    """Each file's functions at one point, and its bounds."""
    found = {}
    for path in sorted([*PROBLEMS.glob("*.toml"), *PROBLEMS.glob("*.json")]):
        problem = bilevel_cli.load(path)
        levels = problem.upper, problem.lower
        at = problem.values(*(0.25 + np.arange(each.size) / 2 for each in levels))
        numbers = [at.F, at.f, *at.G, *at.H, *at.g, *at.h]
        numbers += [
            v for each in levels for v in (*each.min, *each.max, *each.start, *each.integer)
        ]
        found[path.name] = " ".join(f"{value + 0.0:.10g}" for value in numbers)
    return found


PARTS = {each.__name__: each for each in (commands, methods, functions, problems)}

if __name__ == "__main__":
    bundled = [path.stem for path in Path(bilevel_cli.__file__).parents[1].glob("problems/*.toml")]
    described = {name: part() for name, part in PARTS.items()}
    print(json.dumps(described | {"bundled": sorted(bundled)}, indent=1))
