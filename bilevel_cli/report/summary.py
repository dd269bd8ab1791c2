"""A study's summary: a table for people, and json or csv for scripts."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..runs.execute import Finished
from ..runs.measures import PROFILE_RATIOS, Tally
from ..runs.plan import Plan
from . import words
from .records import write_rows
from .screen import Screen
from .sink import chosen_format, open_sink


def _percent(value: float) -> str:
    return f"{round(100 * value)}%" if abs(value) < 100 else words.small(value)


# Each line of the table: the summary's field, its label, and how it is written.
Line = tuple[str, str, Callable[[Any], str]]
_AGAINST_KNOWN: tuple[Line, ...] = (
    ("with_known", "With a known answer", words.value),
    ("solved", "  solved and checked", words.value),
    ("signed_error_within_20", "  signed error <= 20%", words.value),
    ("absolute_error_within_20", "  abs. error <= 20%", words.value),
    ("delta_within_1", "  delta <= 1%", words.value),
    ("median_signed_error", "  median error", _percent),
    ("median_delta", "  median delta", _percent),
)
_LINES: tuple[Line, ...] = (
    ("problems", "Problems", words.value),
    ("checked", "Passed the check", words.value),
    ("certified", "Certified", words.value),
    ("best_objective", "Best checked F", words.number),
    *_AGAINST_KNOWN,
    ("constraints_hold", "Constraints hold", words.value),
    ("follower_within_20", "  follower within 20%", words.value),
    ("failures", "Failures to converge", words.value),
    ("not_applicable", "  not applicable", words.value),
    ("errors", "Runs with an error", words.value),
    ("full_last_steps", "Full last steps", words.value),
    ("eoc_linear", "EOC < 1.1", words.value),
    ("eoc_superlinear", "EOC 1.1 to 1.5", words.value),
    ("eoc_fast", "EOC >= 1.5", words.value),
    ("y_equals_z", "y ≈ z", words.value),
    ("v_equals_w", "v ≈ w", words.value),
    ("mean_iterations", "Mean iterations", lambda value: f"{value:.1f}"),
    ("mean_method_seconds", "Mean time (ms)", lambda value: f"{value * 1000:.1f}"),
    ("total_seconds", "Total time (s)", lambda value: f"{value:.{2 if value < 10 else 1}f}"),
)
# The lines that matter to someone who is not studying the papers' methods.
_PLAIN = {"problems", "checked", "certified", "best_objective", "with_known", "solved"}
_PLAIN |= {"errors", "total_seconds"}
_GENERAL_METHODS = ("auto", "global", "kkt")
_PROFILE = {f"profile_{ratio}": f"within {ratio}x" for ratio in PROFILE_RATIOS}
_PROFILE |= {"profile_1": "fastest", "profile_any": "in any time"}
_NOTE = (
    "Errors and delta are counted as the papers count them, whether or not the point passed the "
    "check. Means are over the runs that converged, without the check; the total includes it."
)


def is_papers_study(plan: Plan) -> bool:
    return any(each.method not in _GENERAL_METHODS for each in plan.variants)


def show_summary(screen: Screen, summary: list[dict[str, Any]], papers: bool) -> None:
    """With `papers`, also the measures by which the papers judge their methods."""
    if not summary:
        return
    key = next(iter(summary[0]))
    headers = [key.capitalize(), *(each[key] for each in summary)]
    has_known = any(each["with_known"] for each in summary)
    rows = [
        [label, *(words.NOTHING if each[name] is None else write(each[name]) for each in summary)]
        for name, label, write in _LINES
        if any(each[name] is not None for each in summary)
        and (has_known or (name, label, write) not in _AGAINST_KNOWN)
        and (papers or name in _PLAIN)
    ]
    screen.heading("Summary\n")
    screen.grid(headers, rows)
    if papers:
        screen.line(f"\n{_NOTE}", "dim")
    if len(summary) > 1:
        screen.heading("\nPerformance profile: the share of the problems solved, by time\n")
        shares = [
            [text, *(f"{each[name]:.0%}" for each in summary)] for name, text in _PROFILE.items()
        ]
        screen.grid(headers, shares)


class SummaryWriter:
    """Writes the summary to a screen, or to a file in the format of its suffix."""

    def __init__(self, command: str, plan: Plan, target: Path | Screen) -> None:
        self.tally = Tally(plan, by_method=command == "compare")
        self.target, self.papers = target, is_papers_study(plan)

    def add(self, finished: Finished) -> None:
        self.tally.add(finished)

    def close(self) -> None:
        self.tally.close()
        summary = self.tally.summary()
        if isinstance(self.target, Screen):
            show_summary(self.target, summary, self.papers)
            return
        with open_sink(self.target) as sink:
            if (format := chosen_format(None, self.target)) == "table":
                show_summary(Screen(sink), summary, self.papers)
            else:
                write_rows(sink, format, summary, one=False)
