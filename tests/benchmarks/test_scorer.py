"""The benchmark's scorer refutes each kind of false claim."""

import pytest

from tests.benchmarks.scorer import judge

# The follower has two wells, near y = -1 and y = 1, and x > 0 makes the left one deeper.
WELLS = """
[upper]
minimize = "(x - 2)^2 + y"
constraints = ["x >= 0"]
[lower]
minimize = "(y^2 - 1)^2 + x*fmax(y, 0)"
constraints = ["y <= 3", "y >= -3"]
"""


@pytest.mark.parametrize(
    ("status", "x", "y", "F", "bound", "solved", "cause"),
    [
        ("optimal", 2, -1, -1, -1, True, None),
        ("feasible", 1, -1, 0, None, False, None),
        ("unsolved", 2, 3, 3, None, False, None),
        ("optimal", 1, -1, 0, None, False, "is beaten"),
        ("feasible", 1, -1, 0, -0.5, False, "the bound"),
        ("feasible", 2, -1, -2, None, False, "F is -1"),
        ("feasible", 1e-3, 1, 5, None, False, "the follower can reach"),
        ("feasible", -1e-3, 1, 5, None, False, "violated"),
        ("infeasible", 0, 0, 0, None, False, "a feasible point is known"),
    ],
)
def test_claims_are_judged(tmp_path, status, x, y, F, bound, solved, cause):
    (path := tmp_path / "wells.toml").write_text(WELLS)
    record = {"status": status, "point": {"x": x, "y": y}, "upper_objective": F, "bound": bound}
    verdict = judge(path, record, "optimal", -1.0)
    assert verdict.solved == verdict.certified == solved
    assert cause in verdict.false_claim if cause else verdict.false_claim is None
