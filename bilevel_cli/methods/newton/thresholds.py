"""The thresholds of a growing penalty: sections 3.1 and 3.2 of Tin and Zemkoho."""

from __future__ import annotations

from collections.abc import Sequence

# A residual is good when it is at most this multiple of the one at which the run stopped.
GOOD = 1.1
# λ* is looked for after this many iterations.
SETTLING = 50
# The residual has blown up when it stays above this multiple of the final one, or of 1.
BLOWN_UP = 10.0


def thresholds(
    penalties: Sequence[float],
    norms: Sequence[float],
    stopped: int,
    tolerance: float,
    singular_at: float | None,
) -> dict[str, float | None]:
    """λ̄, λ* and λ_ill, each None if it was not seen.

    `norms[k]` is the residual at `penalties[k]`. The run's own stop was at iteration `stopped`,
    and anything later comes from running on. `singular_at` is the first penalty, if any, at which
    the damped equations were singular in floating point.
    """
    final = norms[stopped]
    good = [k for k, norm in enumerate(norms) if norm <= max(GOOD * final, tolerance)]
    settled = next((k for k in good if k > SETTLING), None)
    calm = max(k for k, norm in enumerate(norms) if norm <= BLOWN_UP * max(final, 1.0))
    ill = [*penalties[calm + 1 : min(calm + 2, len(norms))], *filter(None, [singular_at])]
    return {
        "lambda_bar": penalties[good[0]],
        "lambda_star": None if settled is None else penalties[settled],
        "lambda_ill": min(ill, default=None),
    }
