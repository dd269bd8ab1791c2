"""The panels of one problem's sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.graph import Array
from ..runs.plan import Plan, Run
from ..runs.result import Result
from . import columns, words
from .charts import GAP_FLOOR, LEGEND_ENTRIES, calm, finish, finite, label, log_scale
from .entries import Entries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How each status is drawn: the marker, whether it is filled, and its words in the legend.
_MARKS = {
    "optimal": ("o", True, "proved optimal"),
    "feasible": ("o", False, "passed the check"),
    "unsolved": ("x", True, "failed the check"),
}
# A run with nothing to draw is marked at this share of the height, in its status's colour.
FLOOR = 0.03
_MISSING = {"infeasible": ("X", "crimson"), "other": ("v", "0.4")}
CURVES = 8


class Sample(NamedTuple):
    """One run of a sweep: its place along the axis, and the line that it belongs to."""

    place: float | str
    line: str
    result: Result


def sweep_axis(plan: Plan) -> str:
    """What runs along the picture: the last decision or parameter, the penalty or the start."""
    swept = [*plan.swept, *plan.held]
    return swept[-1] if swept else next(iter(plan.keys(plan.run(0))), "run")


def sample(plan: Plan, run: Run, result: Result) -> Sample:
    keys, axis = plan.keys(run), sweep_axis(plan)
    place = keys.pop(axis, 1)
    if axis in plan.swept and isinstance(result.parameters.get(axis), int | float):
        place = result.parameters[axis]
    place = place if isinstance(place, int | float) else words.value(place)
    return Sample(place, words.assignments(keys), columns.without_values(result))


def _places(axes: Axes, samples: Sequence[Sample], axis: str) -> Array:
    """Where each run stands along the axis, which is set up for them all."""
    names = list(dict.fromkeys(each.place for each in samples))
    if any(isinstance(each, str) for each in names):
        order = {name: position for position, name in enumerate(names)}
        axes.set_xticks(range(len(names)), [label(words.value(each)) for each in names])
        places = finite(order[each.place] for each in samples)
    else:
        places = finite(float(each.place) for each in samples)
        if (places == np.round(places)).all():
            axes.locator_params(axis="x", integer=True)
    axes.update_datalim(np.c_[places, np.zeros(len(places))], updatey=False)
    low, high = places.min(), places.max()
    if axis != "start" and 0 < 50 * low <= high and np.median(places) < high / 4:
        axes.autoscale_view()
        log_scale(axes, "x")
    return places


def _lines(samples: Sequence[Sample], places: Array) -> dict[str, Array]:
    lines: dict[str, list[int]] = {}
    for index in np.argsort(places, kind="stable"):
        lines.setdefault(samples[index].line, []).append(index)
    return {name: np.array(members) for name, members in lines.items()}


def _draw_samples(axes: Axes, samples: Sequence[Sample], values: Array, axis: str) -> Array:
    """Lines with a mark for each run, which tells its status; the runs' places."""
    places, drawn = _places(axes, samples, axis), np.isfinite(values)
    statuses = np.array([each.result.status for each in samples])
    size = 6 if len(samples) <= 200 else 2
    lines = _lines(samples, places)
    for position, (name, on) in enumerate(lines.items()):
        colour = f"C{position % 10}"
        if axis != "start":
            axes.plot(
                places[on], values[on], c=colour, lw=1, label=label(name) * (len(lines) <= CURVES)
            )
        for status, (marker, filled, _) in _MARKS.items():
            kept, face = on[statuses[on] == status], colour if filled else "white"
            axes.plot(places[kept], values[kept], marker, c=colour, mfc=face, ms=size)
    for status, (marker, filled, text) in _MARKS.items():
        if (drawn & (statuses == status)).any():
            axes.plot([], [], marker, c="0.3", mfc="0.3" if filled else "white", label=text)
    infeasible = statuses == "infeasible"
    _draw_missing(axes, places[infeasible], *_MISSING["infeasible"], "proved infeasible")
    _draw_missing(axes, places[~drawn & ~infeasible], *_MISSING["other"], "no value")
    return places


def _draw_missing(axes: Axes, places: Array, marker: str, colour: str, text: str) -> None:
    if len(places):
        heights, on_floor = np.full(len(places), FLOOR), axes.get_xaxis_transform()
        axes.plot(places, heights, marker, c=colour, transform=on_floor, label=text)
        axes.vlines(places, 0, 1, colour, ":", lw=1, transform=on_floor)
        axes.set_ymargin(4 * FLOOR)


def draw_objective(axes: Axes, samples: Sequence[Sample], axis: str, best: int | None) -> None:
    results = [each.result for each in samples]
    values = finite(each.upper_objective for each in results)
    places = _draw_samples(axes, samples, values, axis)
    for others, marker, text in (
        ([each.bound if each.status == "feasible" else None for each in results], "_", "bound"),
        (list(map(columns.worst_case, results)), "1", "if ties break against the leader"),
    ):
        if any(each is not None for each in others):
            axes.plot(places, finite(others), marker, c="0.3", ms=9, label=text)
    cautions = np.array([columns.caution(each) or "" for each in results])
    for word in sorted(set(cautions) - {""}):
        on, text = cautions == word, f"caution: {word}"
        axes.plot(places[on], values[on], "s", ms=12, mfc="none", c="darkorange", label=text)
    if best is not None:
        axes.plot(places[best], values[best], "*", ms=15, c="gold", mec="k", label="best checked")
    calm(axes, least=1.0)
    finish(axes, "The leader's objective", label(axis), "F")
    axes.legend()


def draw_gap(axes: Axes, samples: Sequence[Sample], axis: str) -> None:
    gaps = finite(each.result.check.follower_gap for each in samples)
    _draw_samples(axes, samples, np.maximum(gaps, GAP_FLOOR), axis)
    axes.set_ylim(GAP_FLOOR / 50, max(np.nanmax(np.r_[gaps, 0]) * 5, 1e-3))
    log_scale(axes, "y")
    finish(axes, "The follower's gap", label(axis), f"gap (drawn at {GAP_FLOOR:g} if smaller)")


def draw_entries(
    axes: Axes, samples: Sequence[Sample], axis: str, entries: Entries, title: str
) -> None:
    """The values that move most along the sweep, at the points that passed the check."""
    places = _places(axes, samples, axis)
    lines = _lines(samples, places)
    chosen = entries.foremost(max(1, min(CURVES, LEGEND_ENTRIES // len(lines))))
    chosen = [each for each in chosen if np.nan_to_num(entries.column(each)).any()] or chosen
    for position, (entry, name) in enumerate((each, name) for each in chosen for name in lines):
        on, text = lines[name], ", ".join(filter(None, (entry, name)))
        style = ("." if axis == "start" else ".-", ".--")[position // 10 % 2]
        axes.plot(places[on], entries.column(entry)[on], style, lw=1, label=label(text))
    if len(chosen) < len(entries.labels):
        title += f": {len(chosen)} of {len(entries.labels):,}"
    calm(axes)
    finish(axes, title, label(axis), label(chosen[0]) if len(chosen) == 1 else "value")
