import os
import signal

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import bilevel_cli

FREE = {}


def pytest_configure():
    """A background job inherits an ignored SIGINT, and the tests of Ctrl-C need it to arrive."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def make():
    """A problem that minimises F and f, in x and y unless `x` or `y` is None."""

    def problem(F, f, G=(), g=(), x=FREE, y=FREE):
        upper = {"variables": {} if x is None else {"x": x}, "minimize": F, "constraints": list(G)}
        lower = {"variables": {"y": y}, "minimize": f, "constraints": list(g)}
        return bilevel_cli.load({"upper": upper, "lower": lower})

    return problem
