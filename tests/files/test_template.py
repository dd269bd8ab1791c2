"""A file is read once for many values of a parameter, and gives what a new reading would."""

import pickle
import random
from pathlib import Path

import numpy as np
import pytest

import bilevel_cli
from bilevel_cli import InputError
from bilevel_cli.files import reader, template
from bilevel_cli.files.sources import Source, bundled
from bilevel_cli.model import algebra, graph

# Each uses the number c or the vector v, without a look at its value.
FREE = [
    "c * x[0] + y[0] / c",
    "(c - 2) ^ 2 * sum(x) + exp(-c * y[1])",
    "dot(v, x) + sumsqr(y - v / c)",
    "sum(v[i] * x[i] * y[i] for i in range(3))",
    "sum(sum(c * v[j] * x[j] for j in range(3) if j <= i) ^ 2 for i in range(3))",
    "sum((c * A) @ x) + x.T @ (A + c).T @ y",
    "sum((diag(x) + c * A) @ y)",
    "max(v) * x[0] + fmax(y[0], c) + norm_2(v) * y[2]",
    "x[0] ^ c + derived * y[0]",
    "sum(w[s] * x[s] * c for s in S)",
    "sum(reshape(vertcat(v, v), 2, 3) @ x)",
]
# Each takes a size, an index or a branch from it.
SHAPING = [
    "if_else(c > 2, x[0], y[0])",
    "sum(x[i] for i in range(3) if v[i] > c)",
    "x[min(floor(fabs(c)), 2)]",
    "(c // 2) * x[0] + prod(v) * y[0]",
    "sum(diag(v) @ x) + sum(cumsum(v) * y) + sum(x[s] for s in S if w[s] < c)",
]


def model(expression, **upper):
    return {
        "sets": {"S": "range(3)"},
        "parameters": {
            "c": 3,
            "v": [1, 2, 4],
            "A": [[1, 2, 0], [0, 1, 5], [3, 0, 1]],
            "derived": "c ^ 2 - v[1]",
            "w[S]": [2, 3, 5],
            "room": 9,
        },
        "definitions": {"shown": expression, "scaled": "diag(x) + c * A"},
        "upper": {
            "variables": {"x": {"size": 3, "min": 0.1, "max": "room", "start": "c"}},
            "minimize": expression,
            "constraints": ["x <= 10 * room + v"],
        }
        | upper,
        "lower": {"variables": {"y": {"size": 3}}, "minimize": "sumsqr(y - c * x)"},
    }


@pytest.fixture
def readings(monkeypatch):
    """A list that grows whenever a document is read."""
    seen, read = [], reader._problem
    monkeypatch.setattr(template, "_last", None)
    monkeypatch.setattr(reader, "_problem", lambda *given: seen.append(1) or read(*given))
    return seen


def spelt(problem):
    """Every number and operation of a problem."""
    levels = problem.upper, problem.lower
    roots = [*problem.roots, *problem.parameters.values()]
    roots += [algebra.dense(each.node) for each in problem.definitions.values()]
    roots += [problem.followers.objectives] if problem.followers else []
    place = {node: at for at, node in enumerate(graph.ordered(roots))}
    assert {type(node) for node in place} <= {graph.Node, graph.Unknown}

    def data(node):
        data = node.data.toarray() if hasattr(node.data, "toarray") else node.data
        return data if data is None else np.asarray(data).tobytes()

    nodes = [(node.op, node.shape, data(node), [place[it] for it in node.args]) for node in place]
    bounds = [each.tobytes() for it in levels for each in (it.min, it.max, it.start)]
    return nodes, bounds, problem.overrides


def outcome(load):
    try:
        return spelt(load())
    except InputError as error:
        return str(error)


def afresh(document, overrides, file="problem"):
    """The reader alone, with nothing traced or kept."""
    folder = Path(file).parent

    def read(name):
        return (folder / name).read_bytes()

    return outcome(lambda: reader._read(document, file, folder, overrides, read, None))


def test_each_value_gives_the_function_worked_out_by_hand(readings):
    document = model("(c - 2) ^ 2 * sum(x) + dot(v, y) / c")
    for c, v in [(3, [1, 2, 3]), (5, [4, 0.5, -1]), (-0.5, [7, 7, 7])]:
        problem = bilevel_cli.load(document, {"c": c, "v": v, "room": 2 + c})
        F = problem.values(np.array([1.0, 2, 3]), np.array([1.0, 1, 2])).F
        assert F == pytest.approx((c - 2) ** 2 * 6 + (v[0] + v[1] + 2 * v[2]) / c)
        assert problem.upper.max.tolist() == [2 + c] * 3
        assert problem.overrides == {"c": c, "v": v, "room": 2 + c}
    assert len(readings) == 1


@pytest.mark.parametrize("expression", FREE)
def test_a_parameter_that_shapes_nothing_is_read_once(expression, readings):
    document, draw = model(expression), random.Random(0)
    for _ in range(4):
        c, *v = (draw.uniform(1, 5) for _ in range(4))
        problem = bilevel_cli.load(document, {"c": c, "v": np.array(v), "w[1]": c, "room": 9 + c})
        assert problem.varies and spelt(pickle.loads(pickle.dumps(problem))) == spelt(problem)
    assert len(readings) == 1


@pytest.mark.parametrize("expression", FREE + SHAPING)
def test_any_order_of_values_gives_what_a_new_reading_gives(expression):
    document, draw = model(expression), random.Random(expression)
    numbers = [0, -0.0, 1, 2, 2.5, 3, -4, 1e-200, 1e300, np.inf, -np.inf, np.nan] + [1.5, 3.5] * 8
    choices = {"c": 0, "v": 3, "room": 0, "w": 3, "w[2]": 0, "v[0]": 0}
    for as_text in (False, False, True, True):
        sizes = {name: choices[name] for name in draw.sample(sorted(choices), 2)}
        for _ in range(10):
            overrides = {
                name: draw.choices(numbers, k=size) if size else draw.choice(numbers)
                for name, size in sizes.items()
            }
            if as_text:
                overrides = {name: str(it) if sizes[name] else it for name, it in overrides.items()}
            found = outcome(lambda: bilevel_cli.load(document, overrides))  # noqa: B023
            assert found == afresh(document, overrides), overrides


@pytest.mark.parametrize("name", bundled())
def test_the_bundled_problems_are_the_same_either_way(name):
    source = Source(str(bundled()[name]))
    for key, node in list(source.load().parameters.items())[:4]:
        first = float(node.values[0]) if node.size else 1.0
        for entry in (key, f"{key}[0]") if node.size > 1 else (key,):
            for value in (first + 1, first + 2):
                found = outcome(lambda: source.load({entry: value}))  # noqa: B023
                assert found == afresh(source.document(), {entry: value}, source.file)


def test_a_size_is_read_again_and_does_not_stop_the_others(readings):
    document = model("c * sum(x[:n])")
    document["parameters"]["n"] = 1
    for n in (1, 2):
        for c in (3, 4, 5):
            problem = bilevel_cli.load(document, {"n": n, "c": c})
            assert problem.values(np.ones(3), np.ones(3)).F == c * n
    assert len(readings) == 2
    assert not bilevel_cli.load(document, {"n": 3}).varies


def test_a_sweep_of_vectors_reads_once(readings):
    document = model("dot(v, x)")
    for text, total in (("[1,2,3]", 6), ("[0.5, -2, 1e1]", 8.5)):
        assert bilevel_cli.load(document, {"v": text}).values(np.ones(3), np.ones(3)).F == total
    assert len(readings) == 1


def test_a_bad_value_gets_the_message_of_a_new_reading():
    document = model("x[0] / (c - 1)")
    bilevel_cli.load(document, {"c": 2, "room": 5})
    with pytest.raises(InputError, match=r"upper\.variables\.x.*min \(0\.1\) is above max \(-1\)"):
        bilevel_cli.load(document, {"c": 2, "room": -1})
    bilevel_cli.load(document, {"c": 2, "room": 5})
    with pytest.raises(InputError, match="divides by zero"):
        bilevel_cli.load(document, {"c": 1, "room": 5})
    bilevel_cli.load(document, {"v": [1, 2, 3]})
    with pytest.raises(InputError, match="must be a number"):
        bilevel_cli.load(document, {"v": [1, True, 3]})


def test_duals_are_refused_at_a_value_that_loses_convexity():
    document = {
        "parameters": {"c": 1},
        "upper": {"variables": {"x": {"min": 0, "max": 1}}, "minimize": "x * dual(cap)"},
        "lower": {"variables": {"y": {}}, "minimize": "c * y^2", "constraints": {"cap": "y >= x"}},
    }
    bilevel_cli.load(document, {"c": 2})
    with pytest.raises(InputError, match="has no duals"):
        bilevel_cli.load(document, {"c": -2})


def test_a_changed_file_or_object_is_read_again(tmp_path):
    text = """
        parameters = { c = 1, d = { file = "d.csv" }, e = 0 }
        upper = { variables.x = {}, minimize = "%s * c * sum(d) * x + sum(e)" }
        lower = { variables.y = {}, minimize = "y^2" }
    """

    def F(source, **overrides):
        return bilevel_cli.load(source, overrides).values(np.ones(1), np.ones(1)).F

    (file := tmp_path / "model.toml").write_text(text % 1)
    (tmp_path / "d.csv").write_text("1\n2\n")
    assert F(file, c=2) == 6
    (tmp_path / "d.csv").write_text("1\n3\n")
    assert F(file, c=2) == 8
    file.write_text(text % 5)
    assert F(file, c=2) == 40
    rows = [[1, 2], [3, 4]]
    assert F(file, c=2, e=rows) == 50
    rows[0][0] = 11
    assert F(file, c=2, e=rows) == 60
    document = model("c * x[0]")
    assert bilevel_cli.load(document, {"c": 2}).values(np.ones(3), np.ones(3)).F == 2
    document["upper"]["minimize"] = "7 * c * x[0]"
    assert bilevel_cli.load(document, {"c": 2}).values(np.ones(3), np.ones(3)).F == 14
