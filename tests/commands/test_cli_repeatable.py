"""A record depends on its own run alone: not on what ran before it, or where."""

from pathlib import Path

import pytest

import bilevel_cli

# One model for each kind of follower, with the parameter c.
MODELS = {
    "convex": ("", "", "(x - c)^2 + (y - 1)^2", "exp(y) - (x + 1)*y"),
    "quadratic": ("", "", "(c - x) * y", "y^2 / 2 - (4 - x) * y"),
    "linear": ("", "", "-x * y", "(x - c) * y"),
    "integer": (", integer = true", ", integer = true", "x - c * y", "y"),
    "nonconvex": ("", "", "(x - c)^2 + y", "((y - 2)^2 - 1)^2 - x*y/8"),
}
TEXT = """
[parameters]
c = 1
[upper]
variables.x = {{ min = 0, max = 4{} }}
minimize = "{}"
[lower]
variables.y = {{ min = 0, max = 4{} }}
minimize = "{}"
constraints = ["2*y >= x - 1"]
"""


def write(kind):
    x, y, F, f = MODELS[kind]
    Path(f"{kind}.toml").write_text(TEXT.format(x, F, y, f))
    return f"{kind}.toml"


def test_order_jobs_and_resuming_change_no_record(shell):
    files = [write(kind) for kind in MODELS if kind != "nonconvex"]
    options = "--starts 2 --no-warm-start"
    line = f"sweep {' '.join(files)} -p c=1,3 {options}"
    expected = shell.timeless(shell.records(line))
    assert {each["status"] for each in expected} == {"optimal"}

    backwards = f"sweep {' '.join(files[::-1])} -p c=3,1 {options} -j 2 -o out.jsonl --resume"
    shell(backwards)
    output = Path("out.jsonl")
    assert shell.timeless(shell.parse(output.read_text())) == expected
    output.write_text("".join(output.read_text().splitlines(keepends=True)[::2]))
    shell(backwards)
    assert shell.timeless(shell.parse(output.read_text())) == expected


@pytest.mark.parametrize("kind", MODELS)
def test_earlier_calls_on_a_loaded_problem_change_no_record(shell, kind):
    def record(problem):
        return shell.timeless([bilevel_cli.solve(problem).to_dict()])

    expected, problem = record(write(kind)), bilevel_cli.load(f"{kind}.toml")
    bilevel_cli.verify(problem, {"x": 3, "y": 2})
    bilevel_cli.solve(problem, start={"x": 4, "y": 4}, seed=5, feasibility_tol=1e-4)
    bilevel_cli.solve(problem, fix={"x": 2})
    bilevel_cli.solve(problem, "kkt")
    assert record(problem) == record(problem) == expected
