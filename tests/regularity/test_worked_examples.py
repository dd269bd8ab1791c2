"""The verdicts on the five papers' worked examples, those where a paper is wrong included."""

from functools import cache

import numpy as np
import pytest

import bilevel_cli
from bilevel_cli.follower.verdict import Check
from bilevel_cli.methods.newton.systems import overdetermined_system
from bilevel_cli.numerics.clock import Clock
from bilevel_cli.regularity.assessment import assess
from bilevel_cli.regularity.context import Context, Inquiry
from bilevel_cli.regularity.least_squares import smoothed_jacobian, smoothing_bound
from bilevel_cli.regularity.site import Site
from bilevel_cli.regularity.stationarity import combined_multipliers

LAMPARIELLO = "LamparielloSagratella2017Ex33", 0.5, [0, 0.5]
LICQ = ["lower-licq", "upper-licq"]
NEED_A_ROOT = ["hessian-positive-definite", "penalty-bound", "diagonal-dominance", "cd-regularity"]


bundled = cache(bilevel_cli.load)


def loaded(name):
    return bundled(name) if isinstance(name, str) else bilevel_cli.load(name)


def report(name, x, y, **inquiry):
    problem = loaded(name)
    return assess(problem, *problem.flattened({"x": x, "y": y}), Inquiry(**inquiry))


def context(name, x, y, **inquiry):
    problem = loaded(name)
    site = Site(problem, *problem.flattened({"x": x, "y": y}))
    return Context(site, Check("proved"), Inquiry(**inquiry), Clock())


def expect(found, holds=(), fails=(), undecided=()):
    wanted = dict.fromkeys(holds, True) | dict.fromkeys(fails, False) | dict.fromkeys(undecided)
    assert {name: found.conditions[name].holds for name in wanted} == wanted


def has_multipliers(found, **sets):
    for name, values in sets.items():
        assert found.multipliers[f"{name}_inequalities"] == pytest.approx(values, abs=1e-7)


@pytest.mark.parametrize("penalty", [0.6, 1, 100])
def test_gauss_newton_example_3_4(penalty):
    found = report("ClarkWesterberg1990a", 1, 3, penalty=penalty)
    has_multipliers(found, penalized=[4 * penalty - 2, 0, 0], upper=[0, 0], lower=[4, 0, 0])
    expect(
        found, [*LICQ, "strict-complementarity", "hessian-positive-definite", "full-column-rank"]
    )
    assert found.conditions["hessian-positive-definite"].margin == pytest.approx(2)
    assert [each.constraint for each in found.active] == ["y <= 2*x + 1"]


def test_gauss_newton_example_3_4_needs_a_penalty_above_a_half():
    expect(report("ClarkWesterberg1990a", 1, 3, penalty=0.5), fails=["strict-complementarity"])
    found = report("ClarkWesterberg1990a", 1, 3, penalty=0.4)
    assert (found.root, found.least_penalty) == (False, pytest.approx(0.5))


@pytest.mark.parametrize("penalty", [0.01, 1, 10])
def test_gauss_newton_example_4_4(penalty):
    found = report(*LAMPARIELLO, penalty=penalty)
    has_multipliers(found, penalized=[1, penalty, 0], upper=[0], lower=[0, 1, 0])
    expect(
        found,
        holds=[*LICQ, "full-column-rank", "partial-calmness", "lower-convex"],
        fails=[
            "strict-complementarity",
            "hessian-positive-definite",
            "penalty-bound",
            "lower-ssosc",
        ],
        undecided=["c-stationary", "b-stationary"],
    )
    bound = found.conditions["penalty-bound"].margin + penalty
    assert bound == pytest.approx(min(penalty**2, 1), rel=1e-4)


def test_gauss_newton_example_4_4_has_a_singular_hessian():
    hessian = context(*LAMPARIELLO).overdetermined_hessian[:3].toarray()
    assert np.linalg.eigvalsh(hessian) == pytest.approx([0, 2, 4])


def test_gauss_newton_example_4_4_meets_the_bound_with_a_large_smoothing():
    found = report(*LAMPARIELLO, penalty=0.01, smoothing=0.02)
    expect(found, ["penalty-bound", "full-column-rank"])
    assert found.conditions["penalty-bound"].margin + 0.01 == pytest.approx(0.020440, abs=1e-6)


def test_levenberg_marquardt_example_2_8_gets_no_promise_of_quadratic_convergence():
    found = report(*LAMPARIELLO, penalty=0.01, smoothing=0.02)
    assert "needs strict-complementarity" in found.conditions["full-column-rank"].consequence


@pytest.mark.parametrize("y", [0, 1e-7])
def test_gauss_newton_example_4_9_has_no_multipliers(y):
    found = report("DempeDutta2012Ex24", 1, y)
    expect(found, fails=[*LICQ, "lower-mfcq", "upper-mfcq"], undecided=NEED_A_ROOT)
    assert (found.root, found.multipliers) == (False, {})
    assert "No multipliers exist" in found.message


def test_gauss_newton_example_4_9_quotes_the_bound_rightly_and_the_normal_matrix_wrongly():
    u, w, penalty = 8**0.5 * 1e-6, 1e-6, 0.7
    bound = smoothing_bound(np.zeros(1), np.array([u]), np.array([w]), 4e-12)
    assert bound == pytest.approx(2.276, abs=1e-3)
    system, u, w = overdetermined_system(bilevel_cli.load("DempeDutta2012Ex24")), 0.3, 1.5
    system.jacobian([1, 0, u, w], (penalty, 1e-11))
    column = system.jacobian.dense(0)[:, 1]
    assert column @ column == pytest.approx(4 * w**2 + (2 + 2 * u - 2 * penalty * w) ** 2)
    assert system.residual([1, 0, u, w], (penalty, 0))[1][0] >= 1


def test_equal_multipliers_give_a_bound_of_one_even_when_they_are_large():
    large = np.array([4000.0])
    assert smoothing_bound(np.zeros(1), large, large, 1e-11) == 1


def test_levenberg_marquardt_example_2_9_is_no_root_at_any_penalty():
    found = report("AllendeStill2013", [0.5, 0.5], [0.5, 0.5])
    assert (found.feasible, found.root, found.least_penalty) == (True, False, None)
    expect(found, ["c-stationary", "b-stationary"], ["strict-complementarity"], NEED_A_ROOT)


@pytest.mark.parametrize("penalty", [0.5, 1, 128])
@pytest.mark.parametrize("example", ["55", "63"])
def test_semismooth_examples_5_5_and_6_3(example, penalty):
    size = 2 if example == "55" else 1
    found = report(f"FischerZemkohoZhou2019Ex{example}", 0, [0] * size, penalty=penalty)
    has_multipliers(found, penalized=[penalty] * size, lower=[1] * size)
    expect(found, [*LICQ, "strict-complementarity", "second-order", "robinson", "cd-regularity"])
    assert "converges quadratically" in found.conditions["cd-regularity"].consequence
    assert "strict local optimum" in found.conditions["robinson"].consequence


def test_semismooth_example_6_3_has_a_second_root_that_is_not_feasible():
    found = report("FischerZemkohoZhou2019Ex63", -2, 2, penalty=2)
    assert (found.feasible, found.root) == (False, True)
    assert found.multipliers["follower_copy"] == pytest.approx([-2], abs=1e-6)
    has_multipliers(found, penalized=[0], upper=[0], lower=[1])
    expect(found, fails=["combined-kkt"], undecided=["robinson"])


@pytest.mark.parametrize("penalty", [3, 4, 64])
def test_semismooth_example_6_4_is_an_inflection(penalty):
    found = report("Dempe1992b", 1, 1, penalty=penalty)
    has_multipliers(found, penalized=[2 * penalty - 5], lower=[2])
    expect(found, [*LICQ, "strict-complementarity"], ["second-order", "robinson", "cd-regularity"])
    assert found.conditions["second-order"].margin == pytest.approx(0, abs=1e-9)


def test_semismooth_example_6_4_is_a_root_from_two_and_a_half():
    assert "from 2.5 up" in report("Dempe1992b", 1, 1, penalty=1).message
    assert report("Dempe1992b", 1, 1, penalty=2.5).root
    assert report("Dempe1992b", 1, 1).penalty == 5


def test_semismooth_example_6_4_has_no_multipliers_at_its_optimum():
    found = report("Dempe1992b", 0, 0)
    expect(found, ["upper-licq"], ["lower-licq"], NEED_A_ROOT)
    assert (found.feasible, found.multipliers) == (True, {})


@pytest.mark.parametrize(("value", "root"), [(1 / 3, True), (0.5, False)])
def test_failing_the_second_order_condition_does_not_refute_cd_regularity(value, root):
    problem = {
        "upper": {"variables": {"x": {}}, "minimize": "x^2 + y^2"},
        "lower": {"variables": {"y": {}}, "minimize": "(x + y - 1)^2"},
    }
    found = report(problem, value, value, penalty=1)
    expect(found, ["cd-regularity", "second-order-unperturbed"], ["second-order"])
    assert found.root is root
    assert ("quadratically" in found.conditions["cd-regularity"].consequence) is root


@pytest.mark.parametrize(
    ("name", "x", "y", "multipliers"),
    [
        ("Mirrlees1999", 1, 0.957504024, [2.043735, 0.049984]),
        ("MitsosBarton2006Ex324", 0.210662, 1.799096, [0, 0.206499]),
        ("principal-agent", [3.041630, 75.957571], 2.272669, [0, 15.952289, 14.545338]),
    ],
)
def test_the_smoothing_lagrangian_examples_are_kkt_points(name, x, y, multipliers):
    expect(report(name, x, y), ["combined-kkt"])
    _, named = combined_multipliers(context(name, x, y))
    assert np.abs(np.concatenate(list(named.values()))) == pytest.approx(multipliers, abs=1e-4)


def test_the_point_reported_for_smoothing_example_4_2_is_no_kkt_point():
    expect(report("MitsosBarton2006Ex324", 0.2027, 1.7957), fails=["combined-kkt", "lower-convex"])
    expect(report("MitsosBarton2006Ex324", 0, 0.292893), ["combined-kkt"])


def test_mirrlees_optimum_is_not_stationary_along_the_local_reply():
    expect(report("Mirrlees1999", 1, 0.957504024), fails=["c-stationary", "lower-convex"])
    refuted = report("Mirrlees1999", 1.98, 0.895)
    expect(refuted, fails=["combined-kkt"])
    assert "not feasible" in refuted.message


def test_the_scaled_jacobian_is_the_methods_own_where_gradients_have_unit_length():
    problem = {
        "upper": {"variables": {"x": {"min": 1}}, "minimize": "x^2 + x*y + y"},
        "lower": {"variables": {"y": {"min": 0, "max": 4}}, "minimize": "(y + x)^2"},
    }
    at = context(problem, 1, 0, penalty=3, smoothing=0.1)
    system, scaled = overdetermined_system(at.problem), smoothed_jacobian(at).toarray()
    system.jacobian(np.concatenate([[1, 0], *(each.raw for each in at.root)]), (3, 0.1))
    assert scaled == pytest.approx(system.jacobian.dense(0))
