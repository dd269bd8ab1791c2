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
from .sink import Sink, chosen_format, open_sink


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
    *_AGAINST_KNOWN,
    ("constraints_hold", "Constraints hold", words.value),
    ("follower_within_20", "  follower within 20%", words.value),
    ("failures", "Failures to converge", words.value),
    ("not_applicable", "  not applicable", words.value),
    ("errors", "  errors", words.value),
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
_PROFILE = {f"profile_{ratio}": f"within {ratio}x" for ratio in PROFILE_RATIOS}
_PROFILE |= {"profile_1": "fastest", "profile_any": "in any time"}
_NOTE = (
    "Errors and delta are counted as the papers count them, whether or not the point passed the "
    "check. Means are over the runs that converged, without the check; the total includes it."
)


def show_summary(screen: Screen, summary: list[dict[str, Any]]) -> None:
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
    ]
    screen.heading("Summary\n")
    screen.grid(headers, rows)
    screen.line(f"\n{_NOTE}", "dim")
    if len(summary) > 1:
        screen.heading("\nPerformance profile: the share of the problems solved, by time\n")
        shares = [
            [text, *(f"{each[name]:.0%}" for each in summary)] for name, text in _PROFILE.items()
        ]
        screen.grid(headers, shares)


class SummaryWriter:
    """Writes the summary to a file, in the format of its suffix, and shows it on a terminal."""

    def __init__(self, command: str, plan: Plan, path: Path | None, terminal: Sink | None) -> None:
        self.tally = Tally(plan, by_method=command == "compare")
        self.path, self.terminal = path, terminal

    def add(self, finished: Finished) -> None:
        self.tally.add(finished)

    def close(self) -> None:
        self.tally.close()
        summary = self.tally.summary()
        if self.terminal is not None:
            show_summary(Screen(self.terminal), summary)
        if self.path is not None:
            with open_sink(self.path) as sink:
                if (format := chosen_format(None, self.path)) == "table":
                    show_summary(Screen(sink), summary)
                else:
                    write_rows(sink, format, summary, one=False)
