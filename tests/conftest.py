import os

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import bilevel_cli

FREE = {}


@pytest.fixture
def make():
    """A problem that minimises F and f, in x and y unless `x` or `y` is None."""

    def problem(F, f, G=(), g=(), x=FREE, y=FREE):
        upper = {"variables": {} if x is None else {"x": x}, "minimize": F, "constraints": list(G)}
        lower = {"variables": {"y": y}, "minimize": f, "constraints": list(g)}
        return bilevel_cli.load({"upper": upper, "lower": lower})

    return problem
