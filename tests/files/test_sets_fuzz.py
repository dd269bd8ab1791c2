"""A mangled indexed model or table is read, or refused with a message. Nothing else may happen."""

import os
import random
import re
from contextlib import suppress

import pytest

from bilevel_cli.errors import InputError
from bilevel_cli.files.reader import build_problem
from tests.files import test_indexed, test_sets, test_tables

ROUNDS = 60 * int(os.environ.get("BILEVEL_FUZZ_SCALE", "1"))
WORDS = re.compile(r"'\w+'|\w+|[<>=!]=|[^\s\w]")
ODD = [None, True, 0, -1, 1.5, 1e300, "", " ", "x", "'a'", "GEN", "[]", "[GEN]", "range(0)", [], {}]
ODD += [[[]], [{}], [None], [1, "a"], [["a"], 1], {"a": {}}, {"rows": []}, {"rows": [[]]}]
ODD += [{"default": 1}, {"file": 1}, {"a": [1]}, {"a": {"b": 1}, "c": 2}, [[1, 2], [3, 4]]]


def mangled(rng, text, words):
    for _ in range(rng.choice([1, 1, 2])):
        if found := list(WORDS.finditer(text)):
            start, end = rng.choice(found).span()
            new = rng.choice(words)
            text = (
                text[:start]
                + rng.choice(["", new, new, new, f"{text[start:end]} {new}"])
                + text[end:]
            )
    return text


def read(document, **options):
    with suppress(InputError):
        problem = build_problem(document, **options)
        problem.values(problem.upper.start, problem.lower.start)
        problem.named(problem.upper.start, problem.lower.start)
        for each in (*problem.upper.constraints, *problem.lower.constraints):
            assert not each.block.layout or len(each.block.layout.cells) == each.block.size


def mangle_expression(rng):
    cases = test_indexed.CASES
    words = WORDS.findall(" ".join(f"{header} {text}" for header, text, _ in cases))
    header, text, _ = rng.choice(cases)
    pieces = [text for _, text, _ in cases]
    if rng.random() < 0.3:
        header = mangled(rng, header, words)
    else:
        text = mangled(rng, text, rng.choice([words, sorted(set(words)), pieces]))
    document, suffix = test_indexed.draw(rng.randrange(6))[0], f"[{header}]" * bool(header)
    place = rng.randrange(5)
    if place < 2:
        document["lower"]["constraints"] = {f"c{suffix}": f"{text} <= 0"}
    elif place == 2:
        document["definitions"][f"c{suffix}"] = text
    elif place == 3:
        document["upper"]["constraints"] = f"0 <= {text} <= 1 for {header}"
    else:
        document["sets"]["NEW"] = f"[{text} for {header}]"
    read(document)


def mangle_document(rng):
    document = test_sets.tomli.loads(test_sets.MODEL)
    words, table = WORDS.findall(test_sets.MODEL), document
    key = rng.choice(list(table))
    while isinstance(table[key], dict) and table[key] and rng.random() < 0.9:
        table = table[key]
        key = rng.choice(list(table))
    overrides, choice = {}, rng.randrange(4)
    if choice == 0:
        table[mangled(rng, key, words)] = table.pop(key)
    elif choice == 1 and isinstance(table[key], str):
        table[key] = mangled(rng, table[key], words)
    elif choice == 2:
        names = [
            "GEN",
            "GEN.cost",
            "GEN.kind",
            "HOME",
            "need",
            "need[East]",
            "CHEAP.cost[G1]",
            "plain[0]",
        ]
        overrides = {rng.choice(names): rng.choice(ODD)}
    else:
        table[key] = rng.choice(ODD)
    read(document, overrides=overrides)


def mangle_table(rng):
    text = rng.choice([test_tables.WIDE, test_tables.LONG, "hour\nh1\nh2\n", "1,2\n1,3\n2,4\n"])
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(text) + 1)
        new = rng.choice(
            ["", ",", ";", "\n", "\n\n", '"', " ", "\t", "#", "1", "h1", "Total", ",,"]
        )
        text = text[:at] + new + text[at + rng.choice([0, 0, 1, 5, 99]) :]
    options = rng.choice([{}, {}, {"default": 0}, {"header": False}, {"skip": 1}, {"key": [0, 1]}])
    file = {"file": "d.csv", **options}
    sets = {"HOUR": rng.choice([test_tables.HOURS, [1, 2], file]), "BUS": test_tables.BUSES}
    header = rng.choice(["d[HOUR]", "d[HOUR, BUS]", "d[HOUR, HOUR]", "d[BUS, HOUR, BUS]"])
    with suppress(InputError):
        test_tables.load(sets, {header: file}, {"d.csv": text})


@pytest.mark.parametrize("mangle", [mangle_expression, mangle_document, mangle_table])
def test_only_an_input_error_is_raised(mangle):
    for seed in range(ROUNDS):
        mangle(random.Random(seed))
