"""The picture of a problem with one variable a level: F's contours, the reply and the answer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..follower.check import FEASIBILITY_TOL
from ..model.graph import Array
from ..model.problem import Problem
from ..numerics.clock import Clock
from ..runs.result import Result
from .charts import label
from .entries import variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID_POINTS = 161
CONTOUR_QUANTILES = np.linspace(0.02, 0.95, 12)
REPLY_POINTS = 121
REPLY_SECONDS = 20.0
# A bound this many times 1 + |value| from the answer is too far away to draw.
FAR = 25.0
# A point beyond this is left out.
DIVERGED = 1e15
# A reply that moves by more than this share of the picture's height in one step has jumped.
JUMP = 0.1
_MARKERS = "osD^v<>Pph"


def draw_landscape(axes: Axes, problem: Problem, results: Sequence[Result]) -> None:
    from ..model.structure import structure

    points = {
        position: point
        for position, each in enumerate(results)
        if each.tables and (np.abs(point := _place(each)) < DIVERGED).all()
    }
    checked = [point for position, point in points.items() if results[position].solved]
    start = np.r_[problem.upper.start, problem.lower.start]
    anchors = np.array(checked or list(points.values()) or [start])
    low, high = structure(problem).box
    x_range = _window(anchors[:, 0], low[0], high[0])
    xs = np.linspace(*x_range, REPLY_POINTS)
    xs = np.unique(np.round(xs)) if problem.upper.integer[0] else xs
    with np.errstate(all="ignore"):
        replies = _replies(problem, xs)
        near = replies[np.abs(replies - anchors[0, 1]) <= FAR * (1 + abs(anchors[0, 1]))]
        y_range = _window(np.r_[anchors[:, 1], near], low[1], high[1], reach=not len(near))
        _draw_field(axes, problem, _padded(x_range), _padded(y_range))
    _draw_reply(axes, xs, replies, y_range[1] - y_range[0], joined=not problem.upper.integer[0])
    for position, point in points.items():
        _draw_point(axes, point, results[position], position, len(results))
    names = [label(level.variable_label(0)) for level in (problem.upper, problem.lower)]
    axes.set(xlim=_padded(x_range), ylim=_padded(y_range), title="The follower's reply")
    axes.set(xlabel=f"{names[0]} (leader)", ylabel=f"{names[1]} (follower)")
    axes.grid(False)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)


def _place(result: Result) -> Array:
    return np.concatenate([each.columns["value"] for each in variables(result)])


def _window(values: Array, low: float, high: float, reach: bool = True) -> tuple[float, float]:
    """An interval around the values that extends to the bounds, where they are near."""
    least, most = float(values.min()), float(values.max())
    scale = 1 + max(abs(least), abs(most))
    margin = scale if reach or most - least < 1e-3 * scale else 0.15 * (most - least)
    first = min(low, least) if least - low <= FAR * scale else least - margin
    last = max(high, most) if high - most <= FAR * scale else most + margin
    return (first, last) if first < last else (first - 1, last + 1)


def _padded(window: tuple[float, float]) -> tuple[float, float]:
    margin = 0.04 * (window[1] - window[0])
    return window[0] - margin, window[1] + margin


def _replies(problem: Problem, xs: Array) -> Array:
    """The follower's best reply at each x; NaN where it has none."""
    from ..follower.reply import best_reply
    from ..follower.ties import worst_reply

    clock, replies, hint = Clock(REPLY_SECONDS), np.full(len(xs), np.nan), None
    for index, x in enumerate(xs):
        if clock.expired:
            break
        reply = best_reply(problem, np.array([x]), hint, clock=clock.within(1.0), quick=True)
        if reply.y is not None and reply.state != "unbounded":
            hint, replies[index] = reply.y, reply.y[0]
            if problem.pessimistic:
                worst = worst_reply(
                    problem, np.array([x]), hint, 0, clock.within(1.0), FEASIBILITY_TOL
                )
                replies[index] = np.nan if worst is None else worst[0]
    return replies


def _draw_field(
    axes: Axes, problem: Problem, x_range: tuple[float, float], y_range: tuple[float, float]
) -> None:
    """F's contours, greyed where an inequality or a bound of either level is broken."""
    import casadi as ca

    model = problem.model
    worst = ca.mmax(ca.vertcat(-1, model.G_all, model.g_all))
    function = ca.Function("field", [model.x, model.y], [problem.upper.sense * model.F, worst])
    x, y = np.meshgrid(np.linspace(*x_range, GRID_POINTS), np.linspace(*y_range, GRID_POINTS))
    outputs = function.map(x.size)(x.reshape(1, -1), y.reshape(1, -1))
    F, violation = (np.ma.masked_invalid(each.full().reshape(x.shape)) for each in outputs)
    levels = np.unique(np.quantile(F.compressed() if F.count() else 0, CONTOUR_QUANTILES))
    if len(levels) > 1:
        contours = axes.contour(x, y, F, levels, cmap="viridis", linewidths=0.7)
        axes.clabel(contours, fontsize=7, fmt="%.3g")
        axes.plot([], [], c="#2a788e", lw=0.7, label="contours of F")
    if violation.count() and violation.max() > 0:
        axes.contourf(x, y, violation, [1e-9, np.inf], colors=["0.5"], alpha=0.22)
        axes.fill([], [], c="0.5", alpha=0.22, label="a constraint is broken")


def _draw_reply(axes: Axes, xs: Array, replies: Array, height: float, joined: bool) -> None:
    jumps = np.flatnonzero(np.abs(np.diff(replies)) > JUMP * height) + 1
    xs, replies = np.insert(xs, jumps, np.nan), np.insert(replies, jumps, np.nan)
    style, size = (".-", 2) if joined else ("o", 5)
    axes.plot(xs, replies, style, c="crimson", lw=2, ms=size, label="the follower's best reply")


def _draw_point(axes: Axes, point: Array, result: Result, position: int, among: int) -> None:
    name = "the point" if result.method == "verify" else result.method
    text = f"{name}: {result.status if result.solved else result.check.verdict}"
    if among == 1:
        marker, size, colour = ("*", 17, "gold") if result.solved else ("X", 11, "white")
        axes.plot(*point, marker, ms=size, mfc=colour, mec="k", label=text, zorder=5)
        return
    colour = f"C{position % 10}"
    face = colour if result.solved else "none"
    axes.plot(*point, _MARKERS[position % 10], ms=8, mfc=face, mec=colour, label=text, zorder=5)
