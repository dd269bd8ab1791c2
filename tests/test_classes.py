"""The quick dataclass behaves as the standard one does."""

import dataclasses
import pickle

import pytest

from bilevel_cli.classes import dataclass


@dataclass(frozen=True)
class Pair:
    a: int
    b: str = dataclasses.field(default="x", compare=False, repr=False)


@pytest.mark.parametrize("options", [{}, {"frozen": True}, {"eq": False}, {"slots": True}])
def test_it_shows_compares_and_hashes_as_the_standard_one(options):
    def facts(decorator):
        @decorator(**options)
        class Point:
            x: int
            y: list = dataclasses.field(default_factory=tuple)

        hashes = Point.__hash__ and len({Point(1), Point(1), Point(2)})
        return (
            repr(Point(1)),
            Point(1) == Point(1),
            Point(1) == Point(2),
            Point(1) == (1, ()),
            hashes,
        )

    assert facts(dataclass) == facts(dataclasses.dataclass)


def test_the_standard_functions_take_it():
    pair = dataclasses.replace(Pair(1), b="y")
    assert dataclasses.asdict(pickle.loads(pickle.dumps(pair))) == {"a": 1, "b": "y"}
    assert pair == Pair(1) and repr(pair) == "Pair(a=1)"
