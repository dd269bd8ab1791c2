"""Expressions mean what they mean in CasADi, in the graph and in the SX and MX models alike."""

from unittest import mock

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cli.errors import InputError
from bilevel_cli.files.expressions import loops
from bilevel_cli.files.reader import build_problem
from bilevel_cli.model import algebra
from bilevel_cli.model.symbolic import to_casadi

X, Y = np.array([0.7, -1.3, 0.4]), np.array([1.1, 0.2, -0.6])
PARAMETERS = {
    "n": 3,
    "c": [2.0, -1.0, 0.5],
    "A": [[2.0, 0.0, 1.0], [0.0, 0.0, -3.0], [0.5, 4.0, 0.0]],
    "B": [[1.0, 0.0, 2.0], [0.0, -1.5, 0.0]],
}
QUICK = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def read(constraint, parameters=PARAMETERS, size=3):
    level = {"minimize": 0, "constraints": [constraint]}
    upper = {"variables": {"x": {"size": size}}, "minimize": 0}
    lower = {"variables": {"y": {"size": size}}} | level
    return build_problem({"parameters": parameters, "upper": upper, "lower": lower})


def value(text):
    """The expression's elements, column by column, which every kind of model must agree on."""
    problem = read(f"({text}) <= 0")
    values = problem.values(X, Y).g
    assert "factored" not in {node.op for node in problem.nodes}
    for kind in (ca.SX, ca.MX):
        x, y = kind.sym("x", 3), kind.sym("y", 3)
        (rows,) = to_casadi([problem.lower.inequalities], x, y)
        assert rows.shape == (len(values), 1)
        modelled = ca.Function("g", [x, y], [rows])(X, Y).full().ravel()
        np.testing.assert_allclose(modelled, values, rtol=1e-9, atol=1e-9)
    return values


def in_casadi(text):
    """The same text as Python, on CasADi's own matrices."""
    names = {name: getattr(ca, name) for name in dir(ca) if name[0] != "_"}
    names |= {name: ca.DM(each) for name, each in PARAMETERS.items() if name != "n"}
    names |= {"n": 3, "x": ca.DM(X), "y": ca.DM(Y), "sum": sum}
    names |= {"eye": ca.DM.eye, "ones": ca.DM.ones, "zeros": ca.DM.zeros}
    return ca.DM(eval(text, names)).full().ravel(order="F")


UNARY = [
    *(f"{name}({{}})" for name in ("sin", "cos", "atan", "tanh", "erf", "fabs", "-")),
    *(f"{name}(tanh({{}}) / 2)" for name in ("exp", "tan", "asin", "acos", "sinh", "cosh")),
    *(f"{name}(1 + fabs({{}}))" for name in ("log", "log10", "sqrt")),
    "({})**2",
]
BINARY = ["({} + {})", "({} - {})", "({} / (2 + cos({})))", "fmin({}, {})", "fmax({}, {})"]
BINARY += ["atan2({}, 2 + sin({}))", "if_else(x[0] > y[1], {}, {})", "({} * {})"]
# For each shape (number, vector, row, matrix): its leaves, and how to make it from other shapes.
LEAVES = {
    "s": ["2.5", "x[0]", "y[-1]", "A[1, 2]", "pi"],
    "v": ["x", "y", "c", "A[:, 1]", "x[::-1]", "y[[2, 0, 0]]", "ones(3)"],
    "r": ["x.T", "B[1, :]"],
    "m": ["A", "eye(3)", "diag(x)", "zeros(3, 3)", "(B.T @ B)"],
}
RULES = {
    "s": [
        *((f"{name}({{}})", "v") for name in ("sum1", "sumsqr", "norm_1", "norm_2", "norm_inf")),
        *((f"{name}({{}})", "m") for name in ("trace", "sumsqr", "norm_1", "norm_fro", "norm_inf")),
        *[("logsumexp(tanh({}) + 0 * c)", "v"), ("sum2({})", "r"), ("({})[1]", "v")],
        *[("dot({}, {})", "vv"), ("dot({}, {})", "mm"), ("bilin({}, {}, {})", "mvv")],
        *[("({} @ {})", "rv"), ("({})[2, 0]", "m")],
    ],
    "v": [
        *[("({} @ {})", "mv"), ("({} * {})", "sv"), ("({} + {})", "vs"), ("diag({})", "m")],
        *[("sum2({})", "m"), ("({}).T", "r"), ("vertcat({}, ({})[1:])", "sv"), ("({})[:, 2]", "m")],
        *[("mtimes([{}, {}, {}])", "mmv"), ("if_else({} > 0.123, {}, {})", "vvv")],
    ],
    "r": [("({} @ {})", "rm"), ("sum1({})", "m"), ("({}).T", "v"), ("horzcat({}, {}, {})", "sss")],
    "m": [
        *[("({} @ {})", "mm"), ("({} * {})", "sm"), ("({} * {})", "ms"), ("({} @ {})", "vr")],
        *[("({}).T", "m"), ("diag({})", "v"), ("({} + {})", "mm"), ("({} - {})", "mm")],
        *[("horzcat({}, ({})[:, :2])", "vm"), ("vertcat(({})[1:, :], {})", "mr")],
        *[("reshape(vertcat({}, {}, {}), (3, 3))", "vvv"), ("({} * {})", "vm")],
        *[("repmat({}, 1, 3)", "v"), ("({} + {})", "mv"), ("({} / 4)", "m")],
    ],
}


@st.composite
def expressions(draw, shape, depth=3, leaves=LEAVES):
    if not depth or draw(st.integers(0, 5)) == 5:
        return draw(st.sampled_from(leaves[shape]))
    generic = [(each, shape) for each in UNARY] + [(each, shape * 2) for each in BINARY]
    form, parts = draw(st.sampled_from(draw(st.sampled_from([RULES[shape]] * 2 + [generic]))))
    return form.format(*(draw(expressions(part, depth - 1, leaves)) for part in parts))


@pytest.mark.parametrize("sparse_from", [algebra.SPARSE_FROM, 0], ids=["dense", "sparse"])
@QUICK
@given(text=st.sampled_from("svrm").flatmap(expressions))
def test_random_expressions_agree_with_casadi(sparse_from, text):
    with mock.patch.multiple(algebra, SPARSE_FROM=sparse_from, SPARSE_SHARE=0.6):
        np.testing.assert_allclose(value(text), in_casadi(text), rtol=1e-9, atol=1e-9)


LOOP_LEAVES = {
    "s": ["i", "x[i]", "y[2 - i]", "A[i, 2]", "c[i - 1]", "x[1]", "2.5", "A[i][i]"],
    "v": ["x", "c", "A[:, i]", "A[i, :].T", "vertcat(x, y)[i : i + 3]", "(i * y)", "ones(3)"],
    "r": ["A[i, :]", "y.T", "(x @ y.T)[i, :]"],
    "m": ["A", "diag(x)", "(i * A)"],
}
LOOP_LEAVES["s"] += [
    "sum(A[i, j] * y[j] for j in range(n))",
    "sum(x[j] * y[i] for j in range(i))",
    "sum(2 * x[j] for j in range(n) if j != i)",
    "sum(c[j] for j in range(n - 1, i - 1, -1))",
    "max(x[j] * c[i] for j in range(2))",
    "min(y[j] for j in [i, 1])",
    "sum(x[: i + 1])",
]
LOOP_LEAVES["v"] += ["[x[j] * i for j in range(n)]", "[i, x[i], 1]"]
LOOP_BODIES = st.sampled_from("ssvvrm").flatmap(lambda shape: expressions(shape, 2, LOOP_LEAVES))
AROUND = ["sum({} for {}) <= 1", "[{} for {}] <= 1", "max({} for {}) <= 1", "-1 <= {} <= 1 for {}"]
CLAUSES = ["i in range(n)", "i in [2]", "i in range(2, -1, -1) if i != 1", "k in c for i in [0, 1]"]


@pytest.mark.parametrize("sparse_from", [algebra.SPARSE_FROM, 0], ids=["dense", "sparse"])
@QUICK
@given(LOOP_BODIES, st.sampled_from(AROUND), st.sampled_from(CLAUSES))
def test_a_loop_at_once_is_the_loop_pass_by_pass(sparse_from, body, around, clause):
    text = around.format(body, clause)
    with mock.patch.object(loops.Passes, "attempt", return_value=None):
        unrolled = read(text).values(X, Y).g
    with (
        mock.patch.multiple(algebra, SPARSE_FROM=sparse_from, SPARSE_SHARE=0.6),
        mock.patch.object(loops, "MOST_NORMS", 0),
    ):
        np.testing.assert_allclose(read(text).values(X, Y).g, unrolled, rtol=1e-9, atol=1e-9)


@QUICK
@given(st.tuples(*[st.none() | st.integers(-3, 3)] * 2, st.sampled_from([None, 1, 2, -1, -2])))
def test_slices_are_pythons(parts):
    text = ":".join("" if part is None else str(part) for part in parts)
    assert read(f"x[{text}] <= 0").values(X, Y).g.tolist() == X[slice(*parts)].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 * 3^2", 18),
        ("2**-1", 0.5),
        ("1 - 2 - 3", -4),
        ("12 / 2 / 3", 2),
        ("7 // 2 + 7 % 2", 4),
        ("floor(log10(1000)) + ceil(0.2)", 4),
        ("1_000 + 1.e1 + .5", 1010.5),
        ("abs(x) + ln(1)", abs(X)),
        ("max(x) - min(x)", 2),
        ("max(x, y, 0.5)", [1.1, 0.5, 0.5]),
        ("sum(A) + mean(c) + len(B) + len(B.T)", 10),
        ("power(c, 2)", [4, 1, 0.25]),
        ("arange(1, 2, 0.5)", [1, 1.5]),
        ("linspace(0, 1, 3)", [0, 0.5, 1]),
        ("[[1, 2], [3, 4]] @ [1, 0]", [1, 3]),
        ("[[10 * i + j for j in range(3)] for i in range(2)]", [0, 10, 1, 11, 2, 12]),
        ("[x[0], c]", [0.7, 2, -1, 0.5]),
        ("reshape(arange(6), -1, 3)[1, :]", [1, 3, 5]),
        ("B[0:1, :][0][0] + B[1][1] + B[0, :][2]", 1.5),
        ("x[[2, 1]][0]", 0.4),
        ("diag([1, 2], 1) @ x", [-1.3, 0.8, 0]),
        ("diag(x[:2], -1) @ c", [0, 1.4, 1.3]),
        ("diag(A, 1)", [0, -3]),
        ("sparse([0, 1, 1], [2, 0, 0], [5, 1, 2], 2, 3) @ c", [2.5, 6]),
        ("sum(x[i] for i in range(0)) + sum(x[3:]) + norm_2(x[:0])", 0),
        ("vertcat(x[:0], y[0])", 1.1),
        ("if_else(x > 0 and not y > 1 or x < -1, 1, 0)", [0, 1, 1]),
        ("if_else(arange(3) > 0, 1 / arange(3), 7)", [7, 1, 0.5]),
        ("if_else(c > 0, sqrt(c), x) ^ 2", [2, 1.69, 0.5]),
        ("sum(if_else(i > 0, log(i), x[i]) for i in range(2))", 0.7),
        ("fmin(x, inf) + 1 / (1 + exp(1000))", X),
        ("x[0] +  # a comment\n  y[0]", 1.8),
        ("2 × x[0] − 3 · y[0] ÷ 3\xa0+ x[0]² + 2⁻¹", 1.29),
        ("（１＋２）∗π", 3 * np.pi),
        ("xᵀ @ x", X @ X),
        ("1e−1", 0.1),
    ],
)
def test_meaning(text, expected):
    np.testing.assert_allclose(value(text), np.atleast_1d(expected), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "g", "h"),
    [
        ("0 ≤ y[0] ≤ x[0]", [-1.1, 0.4], []),
        ("x[0] ≥ 1", [0.3], []),
        ("x[0] = 1", [], [-0.3]),
        ("0 <= x[0] == y[0]", [-0.7], [-0.4]),
        ("x <= [1, inf, 2]", [-0.3, -1.6], []),
        ("-inf <= x", [], []),
        ("x[i] <= [1, inf, 2][i] for i in range(n)", [-0.3, -1.6], []),
        ("x[: i + 1] <= [inf, 1][i] for i in range(2)", [-0.3, -2.3], []),
        ("[x[i] <= i for i in range(2)]", [0.7, -2.3], []),
        ("x[0] <= 1 for i in range(2)", [-0.3, -0.3], []),
        ("x[i] <= 1 for i in range(0)", [], []),
        ("x[0]\n + x[2]\n <= 1\n - y[1]", [0.3], []),
    ],
)
def test_constraints(text, g, h):
    values = read(text).values(X, Y)
    np.testing.assert_allclose(values.g, g)
    np.testing.assert_allclose(values.h, h)


# The caret belongs at ▸.
@pytest.mark.parametrize(
    ("marked", "cause"),
    [
        ("2▸x <= 1", "write 2*x"),
        ("2▸(x + 1) <= 1", "write 2*("),
        ("2▸[0] <= x", "has no elements"),
        ("▸x(1) <= 1", "write x[0]"),
        ("▸x1 <= 1", "as in x[0]"),
        ("▸xy <= 1", "did you mean x*y"),
        ("x[▸n] <= 1", "count from 0"),
        ("x[▸i] <= 1 for i in range(1, n + 1)", "the last is 2"),
        ("x[1:▸4] <= 1", "past the end of x"),
        ("A[0, ▸3] <= x", "3 columns"),
        ("x[▸0.5] <= 1", "whole number"),
        ("x[▸y] <= 1", "cannot depend on a variable"),
        ("x[c ▸> 0] <= 1", "a condition is not an index"),
        ("A▸[0] <= x", "A[i, :] for a row"),
        ("x ▸< 1", "write '<='"),
        ("x =▸< 1", "write '<='"),
        ("x ▸!= 1", "cannot be a constraint"),
        ("x + y▸", "needs a comparison"),
        ("x <= 1 ▸and y <= 1", "its own constraint"),
        ("x <= 1\n▸-y <= 2", "its own quotes"),
        ("x <= 1\n▸y <= 2", "its own quotes"),
        ("x <= 1▸,234", "1234, 1.234"),
        ("x[:2] <= [1▸,000]", "ambiguous"),
        ("x <= [1▸,234, 5]", "ambiguous"),
        ("x <= ▸(1,5)", "square brackets"),
        ("x <= 10▸% + 1", "0.05"),
        ("c ▸· x <= 1", "dot(a, b)"),
        ("A ▸* x <= 1", "write @"),
        ("B ▸* x <= 1", "write @"),
        ("x.T ▸* y <= 1", "write @"),
        ("sum(c[i:i+2] ▸· x[:2] for i in range(2)) <= 1", "dot(a, b)"),
        ("A▸^-1 @ x <= 1", "no inverse"),
        ("x²▸[0] <= 1", "superscript"),
        ("x▸' @ y <= 1", ".T"),
        ("x▸.^2 <= 1", "without the dot"),
        ("x ▸+ B <= 1", "shapes do not match"),
        ("x ▸<= y.T", "transpose one"),
        ("x ▸@ y <= 1", "transpose the first"),
        ("▸bilin(2, x, y) <= 1", "shapes do not match"),
        ("▸norm_2(A) <= x", "norm_fro"),
        ("▸[[1, 2], []] <= x", "rows differ"),
        ("▸[[1, 2], 3] <= x", "rows that are lists"),
        ("▸sinn(x) <= 1", "did you mean 'sin'"),
        ("▸norm(x) <= 1", "norm_2"),
        ("▸fmax(x) <= 1", "takes 2 arguments"),
        ("▸e^x <= 1", "exp(1)"),
        ("(x ▸= 1) <= 1", "does not assign"),
        ("x ▸/ 0 <= 1", "divides by zero"),
        ("x[i] ▸/ i <= 1 for i in range(n)", "divides by zero"),
        ("x <= ▸sqrt(-1)", "not a number"),
        ("▸if_else(c < 0, sqrt(c), x) <= 1", "not a number"),
        ("x ▸* inf <= 1", "infinite"),
        ("x ▸>= inf", "infinite bound"),
        ("x <= ▸1e999", "too large"),
        ("▸(x + 1 <= 2", "never closed"),
        ("(x + 1▸] <= 2", "does not match"),
        ("x <= 1 ▸for c in range(2)", "already in use"),
        ("x <= 1 for i in range(n ▸/ 2)", "whole number"),
        ("▸__import__(x) <= 1", "unknown function"),
        ("x▸.__class__ <= 1", "only .T"),
    ],
)
def test_refusal(marked, cause):
    with pytest.raises(InputError) as caught:
        read(marked.replace("▸", ""))
    assert cause in caught.value.cause
    assert (caught.value.key, caught.value.position) == ("lower.constraints[0]", marked.index("▸"))


@pytest.mark.parametrize(
    "text",
    [
        "y[i] <= x[i] + i for i in range(n)",
        "sum((y[i + 1] - y[i])^2 for i in range(n - 1)) <= 1",
        "sum(y[i : i + 3]) <= 1 for i in range(n - 2)",
        "sum(y[j] for j in range(max(i - 1, 0), min(i + 2, n))) <= 1 for i in range(n)",
        "norm_2(vertcat(x[i], y[i])) <= 1 for i in range(n)",
        "y[i] <= 1 for i in range(n) if i % 2 == 0",
        "[x[i] * y[i] for i in range(n)] <= 1",
        "dot(T[i, :], y) <= 1 for i in range(n)",
        "T[i, :] @ y <= T[i, i] for i in range(n)",
        "diag(x) @ y <= 1",
        "y.T @ diag(x) @ y <= 1",
        "T.T @ diag(x) @ T @ y <= 1",
        "bilin(T + x[0] * eye(n), y) <= sumsqr(T)",
        "(abs(T) * T^2 - zeros(n, n)) @ y <= sum2(T)",
        "vertcat(T, -eye(n), ones(1, n)) @ y <= 1",
        "sparse(arange(n), arange(n) // 2, 1, n, n) @ y <= 1",
    ],
)
def test_large_models_stay_a_few_vector_operations(text):
    band = "2 * eye(n) - diag(ones(n - 1), 1) - diag(ones(n - 1), -1)"
    problem = read(text, {"n": 100_000, "T": band}, "n")
    assert len(problem.nodes) < 30
    assert max(node.size for node in problem.nodes) <= 400_000
    assert np.isfinite(problem.values(problem.upper.start, problem.lower.start).g).all()


def test_a_sum_of_ten_thousand_terms():
    text = " + ".join(f"{k % 7} * y[{k % 3}]^2" for k in range(10_000))
    expected = sum(k % 7 * Y[k % 3] ** 2 for k in range(10_000))
    assert read(f"{text} <= 0").values(X, Y).g[0] == pytest.approx(expected)


def test_the_deepest_nesting_allowed():
    text = "(0 or 1 and 0 < 1 + x[0] * " * 190 + "1" + ")^2" * 190
    assert read(f"{text} <= 0").values(X, Y).g[0] == 1
