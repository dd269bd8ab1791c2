"""The conditions beyond the worked examples: scaling, degeneracy, large models and the command."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import bilevel_cli
from bilevel_cli.commands.main import main
from bilevel_cli.regularity import spectra
from bilevel_cli.regularity.assessment import assess
from bilevel_cli.regularity.condition import Undecided
from bilevel_cli.regularity.context import Inquiry
from bilevel_cli.regularity.semismooth import _least_minor

QUICK = settings(max_examples=5, deadline=None, derandomize=True)


def report(F, f, x, y, upper=(), lower=(), **inquiry):
    leader = {"x": {"size": np.size(x)}} if np.size(x) else {}
    problem = bilevel_cli.load(
        {
            "upper": {"variables": leader, "minimize": F, "constraints": list(upper)},
            "lower": {
                "variables": {"y": {"size": np.size(y)}},
                "minimize": f,
                "constraints": list(lower),
            },
        }
    )
    return assess(problem, *(np.array(v, dtype=float, ndmin=1) for v in (x, y)), Inquiry(**inquiry))


def verdicts(found, *names):
    return [found.conditions[name].holds for name in names]


@QUICK
@given(st.lists(st.integers(-8, 8), min_size=3, max_size=3))
def test_margins_do_not_depend_on_how_a_constraint_is_scaled(powers):
    def scaled(a, b, c):
        lower = [f"{a} * (y - 2*x - 1) <= 0", f"{b} * (x^2 + y^2 - 50) <= 0"]
        return report("(x-3)^2 + (y-2)^2", "(y-5)^2", 1, 3, [f"{c} * (x - 1) <= 0"], lower)

    plain, other = scaled(1, 1, 1), scaled(*(10.0**power for power in powers))
    for name, condition in plain.conditions.items():
        assert other.conditions[name].holds is condition.holds
        assert other.conditions[name].margin == pytest.approx(condition.margin, abs=1e-7)


def test_a_repeated_constraint_breaks_licq_but_not_mfcq():
    found = report("x^2 + y", "y", 0, 0, lower=["y >= 0", "2*y >= 0"])
    assert verdicts(found, "lower-licq", "upper-licq", "lower-mfcq") == [False, False, True]


def test_an_equality_meets_mfcq_unless_it_is_written_as_two_inequalities():
    arguments = "sumsqr(y - 0.5) + (x - 1)^2", "sumsqr(y)", 1, [0.5, 0.5]
    one = report(*arguments, lower=["sum(y) == x"])
    two = report(*arguments, lower=["sum(y) <= x", "sum(y) >= x"])
    assert verdicts(one, "lower-mfcq", "cd-regularity", "b-stationary") == [True] * 3
    assert one.multipliers["lower_equalities"] == pytest.approx([-1])
    assert verdicts(two, "lower-mfcq", "upper-mfcq") == [False, False]


@pytest.mark.parametrize(
    ("F", "clarke", "bouligand"),
    [("2*y - x", True, False), ("y + x^2", True, True), ("x + y", False, False)],
)
def test_stationarity_at_a_kink_of_the_reply(F, clarke, bouligand):
    found = report(F, "(y - x)^2", 0, 0, lower=["y >= 0"])  # y(x) = max(x, 0)
    assert verdicts(found, "c-stationary", "b-stationary") == [clarke, bouligand]


@pytest.mark.parametrize(("sign", "regular"), [(1, True), (-1, False)])
def test_cd_regularity_covers_the_matrices_between_the_extremes(sign, regular):
    found = report(f"{sign} * x^2 + y^2", "y^2", 0, 0, upper=["x >= 0"])
    assert verdicts(found, "cd-regularity") == [regular]


def test_principal_minors():
    assert _least_minor(np.array([[1.0, -5], [0.1, 1]])) > 0
    assert _least_minor(np.array([[1.0, 2], [2, 1]])) < 0
    assert _least_minor(np.eye(20)) == pytest.approx(1)
    with pytest.raises(Undecided):
        _least_minor(np.eye(20) + 5 * np.eye(20, k=1))


def test_diagonal_dominance_can_hold():
    assert verdicts(report("x^2 + y^2", "y^2", 0, 0), "diagonal-dominance") == [True]


@pytest.mark.parametrize(
    ("f", "upper", "lower", "calm"),
    [
        ("y + x^2", [], "y >= x^2", True),
        ("(1 + x) * y", [], "y >= 0", None),
        ("y", [], "(1 + x) * y >= 0", None),
        ("y", ["y <= 1"], "y >= 0", None),
        ("y + y^2", [], "y >= 0", None),
    ],
)
def test_partial_calmness_is_never_refuted(f, upper, lower, calm):
    assert verdicts(report("x^2", f, 0, 0, upper, [lower]), "partial-calmness") == [calm]


def test_a_nonconvex_constraint_is_named():
    found = report("x^2", "y^2", 0, 1, lower=["y^2 >= 1"]).conditions["lower-convex"]
    assert (found.holds, "y^2 >= 1" in found.detail) == (False, True)


def test_a_leader_without_variables():
    found = report("y", "(y + 1)^2", [], 0, lower=["y >= 0"])
    assert verdicts(found, "lower-licq", "cd-regularity", "c-stationary") == [True] * 3


@pytest.mark.parametrize(
    ("f", "y", "words"),
    [("abs(y)", 0, "kink"), ("sqrt(y + 1)", -1, "not finite"), ("y^2", -2, "not feasible")],
)
def test_a_point_that_cannot_be_tested_says_why(f, y, words):
    found = report("x^2", f, 0, y, lower=["y >= -1"])
    assert words in found.message
    assert verdicts(found, "lower-licq", "cd-regularity") == [None, None]


@QUICK
@given(st.integers(0, 999), st.sampled_from([-1.0, 0.3, 5.0]), st.booleans())
def test_the_sparse_tests_agree_with_the_dense_ones(seed, shift, full_row):
    random, size = np.random.default_rng(seed), 60
    band = random.uniform(-1, 1, size - 1)
    hessian = sparse.diags([band, np.full(size, shift), band], [-1, 0, 1], format="csr")
    normals = sparse.eye(10, size) + sparse.eye(10, size, k=3)
    normals = sparse.vstack([normals] + [np.ones((1, size))] * full_row, format="csr")
    dense = spectra.definite(hessian, normals), spectra.least_singular_value(normals.T)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spectra, "DENSE_UP_TO", 0)
        large = spectra.definite(hessian, normals), spectra.least_singular_value(normals.T)
    assert large[0][0] is dense[0][0]
    assert large[0][1] >= dense[0][1] - 1e-9
    assert large[1] == pytest.approx(dense[1], rel=0.05)


def test_a_large_model_is_decided_without_a_dense_matrix(monkeypatch):
    size = 1500
    for kind in (sparse.csr_matrix, sparse.csc_matrix):

        def guarded(self, *args, original=kind.toarray, **kwargs):
            assert min(self.shape) <= 2
            return original(self, *args, **kwargs)

        monkeypatch.setattr(kind, "toarray", guarded)
    f = "sumsqr(y + x) + sumsqr(y[1:] - y[:-1])"
    point = np.ones(size), np.zeros(size)
    found = report("sumsqr(x - 1) + sumsqr(y)", f, *point, [f"sum(x) <= {size}"], ["y >= 0"])
    names = "lower-licq", "upper-mfcq", "lower-ssosc", "full-column-rank", "second-order"
    assert verdicts(found, *names, "cd-regularity", "b-stationary") == [True] * 7
    assert verdicts(found, "diagonal-dominance") == [False]


def command(*arguments):
    return CliRunner().invoke(main, ["check-regularity", *arguments])


AT = "ClarkWesterberg1990a", "--at", "x=1", "--at", "y=3"


def test_the_table_of_a_fresh_solution():
    done = command("ClarkWesterberg1990a")
    text = " ".join(done.stdout.split())
    assert done.exit_code == 0
    assert "y <= 2*x + 1 follower 4 2" in text
    assert "Semismooth Newton converges quadratically here" in text


def test_a_saved_result_brings_its_penalty_and_multipliers(tmp_path):
    saved = tmp_path / "saved.json"
    result = bilevel_cli.solve("ClarkWesterberg1990a", "semismooth-newton", penalty=0.5)
    saved.write_text(json.dumps(result.to_dict()))
    done = command("ClarkWesterberg1990a", "--result", str(saved), "--format", "json")
    record = json.loads(done.stdout)
    assert (done.exit_code, record["penalty"], record["root"]) == (0, 0.5, True)
    assert "given multipliers make a root" in record["message"]
    assert "not feasible" in done.stderr


def test_the_copy_z_need_not_meet_the_leaders_constraints():
    given = {"follower_copy": [2 / 3]}
    found = report("x^2 + y^2", "(x + y - 1)^2", 1 / 3, 1 / 3, ["y <= 0.5"], multipliers=given)
    assert "given multipliers make a root" in found.message


def test_multipliers_that_do_not_fit_are_replaced():
    done = command(*AT, "--multiplier", "lower_inequalities=1,0,0", "--format", "json")
    record = json.loads(done.stdout)
    assert "do not solve" in record["message"]
    assert record["multipliers"]["lower_inequalities"] == pytest.approx([4, 0, 0])


def test_csv_has_a_row_for_each_condition():
    rows = list(csv.DictReader(command(*AT, "--format", "csv").stdout.splitlines()))
    assert {row["condition"]: row["holds"] for row in rows}["robinson"] == "true"


def test_integers_leave_the_conditions_undecided():
    done = command("interdiction", "--method", "gauss-newton", "--format", "json")
    record = json.loads(done.stdout)
    assert (done.exit_code, record["point"]) == (0, None)
    assert {each["holds"] for each in record["conditions"].values()} == {None}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*AT[:-1], "y=3,4"), "has size 1"),
        (AT[:3], "'y' has no value"),
        ((*AT, "--penalty", "0"), "positive"),
        ((*AT, "--penalty", "growing"), "not a number"),
        ((*AT, "--multiplier", "lower_inequality=1"), "did you mean"),
        ((*AT, "--multiplier", "lower_inequalities=1"), "has size 3"),
        ((*AT, "--method", "kkt"), "leave out"),
    ],
)
def test_bad_input(arguments, words):
    done = command(*arguments)
    assert (done.exit_code, words in done.stderr) == (2, True)
