"""A search's outcome, written from its ledger, so that the message cannot contradict the status."""

from __future__ import annotations

import math

from .ledger import Ledger
from .request import OPTIMALITY_GAP, Outcome, Stop, relative_gap

POLE = "Points that lean on a pole of the leader's objective do better, perhaps without limit."
GO_ON = "Give --time-limit SECONDS to search for longer."


def summarised(ledger: Ledger) -> Outcome:
    best, bound, stop = ledger.best, ledger.bound, _stop(ledger)
    details = {"route": best.source if best else None, "cuts": 0, **ledger.details}
    remarks = list(details.pop("remarks", {}).values())
    if impossible := ledger.impossible:
        message = f"There is no solution, as {impossible.source} proves. {impossible.reason}"
        return Outcome(
            None, None, stop, message.strip(), ledger.steps, bound=math.inf, details=details
        )
    if bound is not None:
        details["prover"] = ledger.prover
    point = best or ledger.last or ledger.request
    message = " ".join([*_sentences(ledger, stop), *remarks])
    check = best.check if best else None
    return Outcome(
        point.x, point.y, stop, message, ledger.steps, bound=bound, details=details, check=check
    )


def _stop(ledger: Ledger) -> Stop:
    if ledger.ended == "interrupted":
        return "interrupted"
    if ledger.closed:
        return "converged"
    if ledger.clock.expired:
        return "time-limit"
    if ledger.ended:
        return ledger.ended
    if ledger.cut_short:
        return "iteration-limit"
    return "converged" if ledger.best and ledger.bound is None else "stalled"


def _sentences(ledger: Ledger, stop: Stop) -> list[str]:
    best, bound = ledger.best, ledger.bound
    notes = [POLE] if ledger.leans_on_pole else list(ledger.notes.values())
    if stop in ("time-limit", "iteration-limit") and not ledger.patient:
        notes.append(GO_ON)
    if best is None:
        return ["No point passed the check, and none is proved impossible.", *notes]
    found = f"Found by {best.source}"
    if bound is None:
        return [f"{found}; not proved globally optimal.", *notes]
    gap = relative_gap(best.F, bound)
    if gap <= OPTIMALITY_GAP and not best.sure:
        return [f"{found}; the bound meets it, but the check leaves a doubt about the point."]
    if gap <= OPTIMALITY_GAP:
        whose = "its bound" if ledger.prover == best.source else f"the bound from {ledger.prover}"
        return [f"{found}; {whose} shows that nothing is better."]
    if ledger.closed:
        return [f"{found}; a gap of {gap:.2g} remains, which is within the gap asked for."]
    return [f"{found}; not proved globally optimal (a gap of {gap:.2g} remains).", *notes]
