import numpy as np
import pytest

from bilevel_cli.model.matrices import follower_at, matrices

VECTOR = {"size": 3}


@pytest.mark.parametrize(
    "text",
    [
        "sum((x - 2 * y + 1)^2) / 4",
        "dot(x, y) + (x[0] + 1) * (y[2] - x[1] + 3)",
        "sum((y + x)^[0, 1, 2])",
        "sum([[1, 2, 0], [0, 3, 4]] @ (x * y - y))",
        "sum(if_else([1, 0, 1], x, y * y))",
        "(x[0] + y[0] - x[0]) * y[1] + exp(2)",
    ],
)
def test_polynomials_have_the_values_of_the_graph(make, text):
    problem = make(text, text, x=VECTOR, y=VECTOR)
    x, y = np.random.default_rng(0).normal(size=(2, 3))
    value = problem.values(x, y).F
    assert matrices(problem).F(np.r_[x, y]) == pytest.approx([value])
    assert follower_at(problem, x).value(y) == pytest.approx(value)


@pytest.mark.parametrize("text", ["x * y^2", "y / x", "exp(x) * y", "fabs(x) + y"])
def test_x_may_enter_a_fixed_follower_in_any_way(make, text):
    problem = make("x", text)
    assert matrices(problem).f is None
    assert follower_at(problem, [2.0]).value(np.array([3.0])) == pytest.approx(
        problem.values([2.0], [3.0]).f
    )


def test_a_switch_is_exact_at_a_fixed_x(make):
    follower = follower_at(make("x", "y", g=["y <= 5.3 + 1e12 * (1 - x)"]), [1.0])
    assert follower.sides.tolist() == [5.3]


def test_a_dense_square_is_refused(make):
    assert matrices(make("x", "sum(y)^2", y={"size": 3000})).f is None
