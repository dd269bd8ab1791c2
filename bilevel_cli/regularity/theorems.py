"""Every condition by name: its test, the paper's result that uses it, and what follows from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ..classes import dataclass
from . import least_squares, qualifications, semismooth, stationarity
from .condition import Condition
from .context import Context

# Among a theorem's other hypotheses: that the point solves the optimality system.
ROOT = "root"
_LICQ = ("lower-licq", "upper-licq")
_FULL_RANK = "The Jacobian has full column rank, so the Gauss-Newton step exists."
_RANK_OPEN = "It is only sufficient: see full-column-rank."
_QUADRATIC = "Semismooth Newton converges quadratically here."
_CD_OPEN = "It is only sufficient: see cd-regularity."


@dataclass(frozen=True)
class Theorem:
    """`follows` is true when the condition and all of `needs` hold; `otherwise` when it fails.

    The two conditions that the structure decides have no `test` here, as they need no derivatives.
    """

    test: Callable[[Context], Condition] | None
    source: str
    follows: str
    otherwise: str
    needs: tuple[str, ...] = ()

    def consequence(self, holds: bool | None, others: Mapping[str, bool | None]) -> str:
        if not holds:
            return "Nothing follows either way." if holds is None else self.otherwise
        missing = [name for name in self.needs if not others[name]]
        if ROOT in missing:
            return "The theorem needs a root, and this point is none."
        return f"The theorem also needs {', '.join(missing)}." if missing else self.follows


THEOREMS = {
    "lower-convex": Theorem(
        None,
        "semismooth-newton, Remark 3.3",
        "Every stationary reply is a global one.",
        "A stationary reply need not be the follower's best; rely on the check.",
    ),
    "lower-licq": Theorem(
        qualifications.lower_licq,
        "gauss-newton, (3.5)",
        "An optimal reply here has unique multipliers.",
        "The follower's multipliers may be many, or none.",
    ),
    "upper-licq": Theorem(
        qualifications.upper_licq,
        "gauss-newton, (3.5)",
        "The follower's multipliers determine the others.",
        "The multipliers may be many or none, and the Newton matrices singular.",
    ),
    "lower-mfcq": Theorem(
        qualifications.lower_mfcq,
        "semismooth-newton, Theorem 3.2",
        "An optimal reply here has multipliers, and they are bounded.",
        "The follower's multipliers are unbounded, or there are none.",
    ),
    "upper-mfcq": Theorem(
        qualifications.upper_mfcq,
        "semismooth-newton, Theorem 3.2",
        "A minimiser of the penalised problem here has multipliers.",
        "An optimum here need not solve any optimality system.",
    ),
    "strict-complementarity": Theorem(
        qualifications.strict_complementarity,
        "gauss-newton, Assumption 3.1",
        "The systems are differentiable here, and need no smoothing.",
        "The systems have a kink here: keep the smoothing, or use semismooth-newton.",
        (ROOT,),
    ),
    "lower-strict-complementarity": Theorem(
        qualifications.lower_strict_complementarity,
        "semismooth-newton, (2.12)",
        "The local reply y(x) is differentiable here.",
        "The reply y(x) may have a kink here.",
        ("lower-licq", "lower-ssosc"),
    ),
    "lower-ssosc": Theorem(
        qualifications.lower_ssosc,
        "barrier-smoothing, Lemma 2.1",
        "The reply is locally unique and Lipschitz in x, as barrier-smoothing needs.",
        "The reply may not be unique, or may jump as x moves.",
        ("lower-licq",),
    ),
    "partial-calmness": Theorem(
        None,
        "levenberg-marquardt, Theorem 3.1",
        "At each local optimum, every large enough penalty is exact.",
        "",
    ),
    "hessian-positive-definite": Theorem(
        least_squares.hessian_positive_definite,
        "gauss-newton, Theorem 3.3",
        _FULL_RANK,
        _RANK_OPEN,
        (ROOT, *_LICQ, "strict-complementarity"),
    ),
    "full-column-rank": Theorem(
        least_squares.full_column_rank,
        "gauss-newton, Theorem 3.5",
        "Gauss-Newton and Levenberg-Marquardt converge quadratically here.",
        "Gauss-Newton may stop as singular: use pseudo-newton or levenberg-marquardt.",
        (ROOT, "strict-complementarity"),
    ),
    "penalty-bound": Theorem(
        least_squares.penalty_bound,
        "gauss-newton, Theorem 4.3",
        _FULL_RANK,
        _RANK_OPEN,
        (ROOT, "hessian-positive-definite"),
    ),
    "diagonal-dominance": Theorem(
        least_squares.diagonal_dominance,
        "gauss-newton, Theorem 4.8",
        _FULL_RANK,
        _RANK_OPEN,
        (ROOT,),
    ),
    "second-order": Theorem(
        semismooth.second_order,
        "semismooth-newton, Theorem 5.2",
        _QUADRATIC,
        _CD_OPEN,
        (ROOT, *_LICQ, "lower-strict-complementarity"),
    ),
    "second-order-unperturbed": Theorem(
        semismooth.second_order_unperturbed,
        "semismooth-newton, Theorem 5.3",
        _QUADRATIC,
        _CD_OPEN,
        (ROOT, *_LICQ),
    ),
    "cd-regularity": Theorem(
        semismooth.cd_regularity,
        "semismooth-newton, Theorem 4.2",
        _QUADRATIC,
        "Semismooth Newton may converge slowly here, or need its safeguards.",
        (ROOT,),
    ),
    "robinson": Theorem(
        semismooth.robinson,
        "semismooth-newton, Theorem 6.2",
        "The point is a strict local optimum of the penalised problem.",
        "It is only sufficient: local optimality is undecided.",
        (ROOT, *_LICQ, "lower-convex", "lower-ssosc", "strict-complementarity"),
    ),
    "combined-kkt": Theorem(
        stationarity.combined_kkt,
        "smoothing-lagrangian, Proposition 3.1",
        "The point is a KKT point of the combined program, which smoothing-lagrangian seeks.",
        "The point is no optimum, unless the combined program is degenerate here.",
    ),
    "c-stationary": Theorem(
        stationarity.c_stationary,
        "barrier-smoothing, Theorem 2.1",
        "The point meets the necessary condition that barrier-smoothing seeks.",
        "Along the local reply y(x) it is no minimum, unless the leader's constraints are "
        "degenerate. An optimum where the reply jumps can fail this.",
    ),
    "b-stationary": Theorem(
        stationarity.b_stationary,
        "barrier-smoothing, Theorem 2.1",
        "The point is stationary along one smooth piece of the reply y(x).",
        "A minimum at a kink of the reply can fail this: see c-stationary.",
    ),
}
