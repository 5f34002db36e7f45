"""The model around one setting: slices along one parameter, and maps over two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from bo_core.analysis.coverage import NEAR
from bo_core.analysis.sums import Sums
from bo_core.problem.parameters import MISSING
from bo_core.records import Estimate, Point, Value, as_scalar
from bo_core.status import Status
from boflow.api.values import show_pairs
from boflow.report import plots
from boflow.report.blocks import Chart
from boflow.report.scales import Scale
from boflow.report.study import Quantity, Study

SLICE_POINTS = 41
MAP_POINTS = 31
MAX_CHOICES = 40
MAX_DOTS = 300
VEIL = "rgba(120,130,142,0.16)"
# Plotly spaces the cells of a heat map itself, so a veil over one is a heat map too.
FAR_VEIL, LIMIT_VEIL = "rgba(204,202,198,0.9)", "rgba(240,170,160,0.85)"
Prediction = tuple[dict[str, Estimate], bool]
"""The estimates at a setting, none if its sum cannot be kept, and whether it is allowed."""


class Neighbourhood:
    """Predictions at settings that differ from `centre` in one or two parameters."""

    def __init__(self, study: Study, centre: Point) -> None:
        self.study, self.centre, self.sums = study, centre, Sums(study.problem.space)
        self.taught = [trial.params for trial in study.results if trial.status is not Status.FAILED]
        self.here = study.analysis.predict([centre])[0]
        self._known: dict[tuple[Any, ...], list[Prediction]] = {}

    def predict(self, changes: Sequence[Point]) -> list[Prediction]:
        key = tuple(tuple((n, as_scalar(v)) for n, v in change.items()) for change in changes)
        if key not in self._known:
            space = self.study.problem.space
            points = self.sums.varied(self.centre, changes, list(self.study.unvaried))
            kept = [point for point in points if point is not None]
            allowed = space.valid(space.encode(kept)).tolist()
            found = zip(self.study.analysis.predict(kept), allowed, strict=True)
            self._known[key] = [({}, False) if p is None else next(found) for p in points]
        return self._known[key]

    def allowed(self, changes: Sequence[Point]) -> list[Point | None]:
        """The settings with these changes, or None where one is not allowed."""
        points = self.sums.varied(self.centre, changes, list(self.study.unvaried))
        return [p if ok else None for p, (_, ok) in zip(points, self.predict(changes), strict=True)]

    def slacks(self, changes: Sequence[Point]) -> list[tuple[str, list[float]]]:
        """For each limit, by how much the predictions keep it. NaN for a setting not allowed."""
        goal = self.study.goal
        values = [
            {name: e.value for name, e in estimates.items()} | goal.exact_values(point)
            if point
            else {}
            for point, (estimates, _) in zip(
                self.allowed(changes), self.predict(changes), strict=True
            )
        ]
        slacks = [(c.text, map(goal.slack(c).value, values)) for c in goal.constraints]
        return [(text, [math.nan if y is None else y for y in ys]) for text, ys in slacks]

    def scale(self, name: str, quantity: Quantity) -> Scale:
        """Choices without an order of their own stand best first, and only the best of many."""
        parameter = self.study.parameters[name]
        choices: list[Value] = list(parameter.choices or ())
        if not parameter.ordered:
            predictions = self.predict([{name: choice} for choice in choices])
            heights = [
                p[quantity.label].value if quantity.label in p else 0 for p, _ in predictions
            ]
            order = np.argsort(heights if quantity.is_minimised else np.negative(heights))
            choices = [choices[index] for index in order[:MAX_CHOICES]]
            if self.centre[name] not in choices:
                choices.append(self.centre[name])
        return Scale(parameter, self.taught, choices)

    def explanation(self, quantity: Quantity) -> str:
        star, space = self.study.star, self.study.problem.space
        source = f"trial {star.id}" if star else "the recommendation"
        parts = [f"One setting changes at a time while the rest stay as in {source}, the star."]
        if self.sums.names:
            parts.append("The other parts of the mixture give way in proportion, so its sum stays.")
        parts.append(
            "Where the band or bar is wide, the model is unsure, and where the ground is grey, "
            "nothing was measured. Dots are results: the paler, the more their other settings "
            "differ."
        )
        if space.is_limited:
            parts.append("A dotted line or an open marker is a setting that is not allowed.")
        if quantity.limits:
            parts.append("The red line is the limit.")
        return " ".join(parts)

    def slices(self, quantity: Quantity, names: Sequence[str]) -> list[Chart]:
        label = quantity.label
        if label not in self.here:
            return []
        scales = [self.scale(name, quantity) for name in names]
        curves = [
            self.predict([{scale.name: value} for value in scale.grid(SLICE_POINTS)])
            for scale in scales
        ]
        # One scale for all, so that a flat slice looks flat.
        predicted = [p[label].value for curve in curves for p, _ in curve if label in p]
        measured = [value for _, value in self.study.measured(label)]
        y = plots.value_axis(self.study.titled(label), measured, [*predicted, *quantity.limits])
        charts = []
        for scale, curve in zip(scales, curves, strict=True):
            traces = [self._dots(scale, label), *_curve(scale, curve, label)]
            traces.append(plots.star(scale.place_of(self.centre), self.here[label].value))
            title = self.study.titled(scale.name)
            if len(scale.parameter.choices or ()) > len(scale.choices) > 0:
                title = f"{title}: the first {MAX_CHOICES}"
            x = scale.axis(title)
            shapes = [*_veils(scale, x), *map(_limit, quantity.limits)]
            is_wide = len(scale.choices) > 7
            figure = plots.figure(traces, x, y, 280 if is_wide else 220, False, shapes=shapes)
            charts.append(Chart("", figure, width=6 if is_wide else 2))
        narrow = [chart for chart in charts if chart.width == 2]
        width = 3 if len(narrow) in (1, 2, 4) else 2
        wide = [chart for chart in charts if chart.width == 6]
        return [*wide, *(Chart("", chart.figure, width=width) for chart in narrow)]

    def _dots(self, scale: Scale, label: str) -> plots.Trace:
        """The results that lie nearest to the slice, each paler with its distance from it."""
        study, space = self.study, self.study.problem.space
        pairs = [p for p in study.measured(label) if scale.place_of(p[0].params) is not None]
        x = space.encode([trial.params for trial, _ in pairs])
        along = np.arange(space.dimension) == space.column(scale.name)
        gaps = x - self.sums.kept(np.where(along, x, space.encode([self.centre])), along)[0]
        gaps = np.where(space.categorical, gaps != 0, gaps)
        distances = np.sqrt(gaps**2 @ list(study.shares(label).values()))
        nearest = np.argsort(distances, kind="stable")[:MAX_DOTS]
        opacity = 0.15 + 0.7 * np.exp(-0.5 * (distances[nearest] / NEAR) ** 2)
        pairs = [pairs[index] for index in nearest]
        places = [scale.place_of(trial.params) for trial, _ in pairs]
        if scale.choices:  # beside the bar, which would hide them
            places = [place + 0.16 for place in places if place is not None]
        values = [value for _, value in pairs]
        return plots.dots(
            places,
            values,
            "measured",
            plots.INK,
            marker={
                "size": 5,
                "opacity": opacity.round(2).tolist(),
                **plots.symbols(places, values),
            },
            **plots.tips([f"trial {t.id}: {show_pairs({label: value})}"] for t, value in pairs),
        )

    def map(self, quantity: Quantity, first: str, second: str) -> Chart | None:
        """None if a sum or a constraint leaves too little of the plane."""
        study, label = self.study, quantity.label
        across, up = self.scale(first, quantity), self.scale(second, quantity)
        xs, ys = across.grid(MAP_POINTS), up.grid(MAP_POINTS)
        changes = [{first: x, second: y} for y in ys for x in xs]
        predictions = self.predict(changes)
        heights = [p[label].value if ok and label in p else math.nan for p, ok in predictions]
        z = np.reshape(heights, (len(ys), len(xs)))
        if np.isfinite(z).mean() < 0.1:
            return None
        grid = {"x": list(map(across.place, xs)), "y": list(map(up.place, ys))}
        is_smooth = across.is_smooth and up.is_smooth
        surface = {
            "type": "heatmap",
            **grid,
            "z": z.tolist(),
            "colorscale": [[0, "#eaf2fd"], [0.5, "#8db4ea"], [1, "#2563c9"]],
            "reversescale": quantity.is_minimised,
            "colorbar": {"thickness": 10, "outlinewidth": 0, "exponentformat": "power"},
            "hoverinfo": "z",
            "hoverongaps": False,
        }
        if is_smooth and np.isfinite(z).all():
            surface |= {"type": "contour", "line": {"color": "white", "width": 0.6}}
        is_far = self._far_from_results(across, up, grid["x"], grid["y"]) & np.isfinite(z)
        breaks = np.zeros(z.shape, dtype=bool)
        for _, slacks in self.slacks(changes):
            breaks |= np.reshape(slacks, z.shape) < 0
        veils = [(is_far & ~breaks, FAR_VEIL), (breaks, LIMIT_VEIL)]
        traces = [surface, *(_veil(grid, cells, color) for cells, color in veils if cells.any())]
        marks_on_top = [*self._trials_on(across, up)]
        marks_on_top.append(plots.star(across.place_of(self.centre), up.place_of(self.centre)))
        traces += [trace | {"zorder": 2} for trace in marks_on_top]
        x, y = (s.axis(study.titled(s.name), 0 if s.is_smooth else 0.12) for s in (across, up))
        figure = plots.figure(traces, x | {"showgrid": False}, y | {"showgrid": False}, 360, False)
        has_direction = quantity.objective and quantity.objective.target is None
        parts = ["Darker is better." if has_direction else "Darker is higher."]
        marks = {Status.COMPLETED: "dots", Status.STOPPED: "rings", Status.FAILED: "crosses"}
        shown = [f"{mark} {status}" for status, mark in marks.items() if study.counts[status]]
        parts.append(f"Trials: {', '.join(shown)}." if len(shown) > 1 else "Dots are trials.")
        if breaks.any():
            parts.append("Red: the model expects a limit to be broken.")
        if (is_far & ~breaks).any():
            parts.append("Grey: nothing was measured near by.")
        if np.isnan(z).any():
            parts.append("White: not allowed.")
        if len(self.centre) > 2:
            sum_stays = ", scaled to keep the sum" if {first, second} & {*self.sums.names} else ""
            parts.append(f"The other settings are as at the star{sum_stays}.")
        return Chart(f"Map of predicted {label}", figure, " ".join(parts))

    def _far_from_results(
        self, across: Scale, up: Scale, xs: Sequence[float | None], ys: Sequence[float | None]
    ) -> np.ndarray:
        """(ys, xs): the cells with no result near by on these two axes."""
        sideways, upward = (
            scale.distances(places, [point.get(scale.name, MISSING) for point in self.taught])
            for scale, places in ((across, xs), (up, ys))
        )
        return np.array([np.hypot(row, sideways).min(-1) > 2 * NEAR for row in upward])

    def _trials_on(self, across: Scale, up: Scale) -> list[plots.Trace]:
        traces = []
        for status, color, marker in (
            ("stopped", plots.INK, {"symbol": "circle-open", "size": 5}),
            ("completed", plots.INK, {"size": 5}),
            ("failed", plots.RED, {"symbol": "x", "size": 8}),
        ):
            trials = plots.spread([t for t in self.study.results if t.status == status], MAX_DOTS)
            x, y = ([scale.place_of(trial.params) for trial in trials] for scale in (across, up))
            tips = plots.tips([self.study.heading(trial)] for trial in trials)
            traces.append(plots.dots(x, y, status, color, marker=marker, cliponaxis=False, **tips))
        return traces


def _veil(grid: dict[str, Any], cells: np.ndarray, color: str) -> plots.Trace:
    """Without its `zorder`, Plotly would draw it below a contour map."""
    veil = {"type": "heatmap", **grid, "z": np.where(cells, 1, np.nan).tolist(), "zorder": 1}
    return veil | {"colorscale": [[0, color], [1, color]], "showscale": False, "hoverinfo": "skip"}


def _curve(scale: Scale, curve: Sequence[Prediction], label: str) -> list[plots.Trace]:
    points = [
        (scale.place(value), estimates[label], allowed)
        for value, (estimates, allowed) in zip(scale.grid(SLICE_POINTS), curve, strict=True)
        if label in estimates
    ]
    if not scale.is_smooth:
        return [_markers(*points)]
    traces = []
    if scale.parameter.or_zero and points and points[0][0] == 0:
        traces.append(_markers(points.pop(0)))  # No value lies between 0 and the range.
    xs, estimates = [point[0] for point in points], [point[1] for point in points]
    heights = [estimate.value for estimate in estimates]
    traces.append(plots.band(xs, estimates))
    if not all(allowed for _, _, allowed in points):
        traces.append(plots.line(xs, heights, "not allowed", dash="dot", width=1.5))
    for allowed, stretch in groupby(points, key=lambda point: point[2]):
        places, inside, _ = zip(*stretch, strict=True)
        if allowed:
            draw = plots.line if len(places) > 1 else plots.dots
            traces.append(draw(places, [estimate.value for estimate in inside], "predicted"))
    return traces


def _markers(*points: tuple[float | None, Estimate, bool]) -> plots.Trace:
    symbols = ["circle" if allowed else "circle-open" for _, _, allowed in points]
    estimates = [estimate for _, estimate, _ in points]
    return plots.dots(
        [place for place, _, _ in points],
        [estimate.value for estimate in estimates],
        "predicted",
        marker={"symbol": symbols, "size": 9, "opacity": 1},
        error_y=plots.whiskers(estimates, plots.BLUE),
    )


def _veils(scale: Scale, axis: dict[str, Any]) -> list[dict[str, Any]]:
    ends = axis["range"] or [scale.low, scale.high]
    left, right = (10**end if scale.log else end for end in ends)
    style = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    style |= {"fillcolor": VEIL, "line": {"width": 0}}
    return [{"x0": max(a, left), "x1": min(b, right), **style} for a, b in scale.unmeasured()]


def _limit(value: float) -> dict[str, Any]:
    pen = {"color": plots.RED, "width": 1.2, "dash": "dash"}
    return {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": value,
        "y1": value,
        "line": pen,
    }
