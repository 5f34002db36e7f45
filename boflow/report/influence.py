"""Which parameters matter, and how the outcome changes around the best setting."""

from __future__ import annotations

from typing import Any

import numpy as np

from bo_campaign.wording import show
from bo_core.problem.goal import Objective
from bo_core.problem.parameters import MISSING, Parameter, parents_first
from bo_core.records import Point, Value, as_scalar
from boflow.report import plots
from boflow.report.study import Block, Chart, Note, Section, Study

MAX_SLICES = 12
MAX_OBJECTIVES = 4
SLICE_POINTS = 41
MAP_POINTS = 31


def influence(study: Study) -> Section | None:
    pick = study.answer.recommended
    centre = study.best[len(study.best) // 2].params if study.best else pick and pick.params
    if not study.ready or not centre:
        return None
    source = f"trial {study.best[len(study.best) // 2].id}" if study.best else "the recommendation"
    importance = study.insight.importance()
    blocks: list[Block] = []
    for objective in study.goal.objectives[:MAX_OBJECTIVES]:
        outcomes = [importance[name] for name in objective.formula.names if name in importance]
        if not outcomes:
            continue
        shares = {
            name: float(np.mean([o.get(name, 0) for o in outcomes])) for name in study.parameters
        }
        ranked = sorted(shares, key=lambda name: -shares[name])
        varied = [
            p
            for p in map(study.parameters.__getitem__, ranked)
            if p.name in centre and p.levels != 1
        ]
        leaders = " and ".join(f"{name} ({shares[name]:.0%})" for name in ranked[:2])
        blocks.append(Note(f"According to the model, {objective.label} depends most on {leaders}."))
        # The two that matter most, and if either is a choice, also the two foremost quantities.
        quantities = [parameter for parameter in varied if parameter.numeric]
        planes = [varied[:2]] + [quantities[:2]] * (quantities[:2] != varied[:2])
        maps = [_contour(study, objective, centre, *plane) for plane in planes if len(plane) == 2]
        leading = {name: shares[name] for name in ranked[:20]}
        blocks += [_shares(objective, leading, beside_map=len(maps) == 1), *maps]
        limits = study.problem.space.constraints or study.problem.space.forbidden
        text = (
            f"Below, one setting changes at a time while the rest stay as in {source}, the star. "
            "Where the band or bar is wide, the model is unsure."
        )
        blocks.append(Note(text + " Not all of these settings are allowed." * bool(limits)))
        blocks += _slices(study, objective, centre, varied[:MAX_SLICES])
    return Section("Which settings matter", blocks) if blocks else None


def _shares(objective: Objective, shares: dict[str, float], beside_map: bool) -> Chart:
    values = list(shares.values())[::-1]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "y": list(range(len(values))),
        "width": 0.55,
        "text": [f"{value:.0%}" for value in values],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": plots.BLUE},
    }
    x = plots.axis("share of the variation", tickformat=".0%", range=[0, 1.12 * max(values)])
    y = plots.labelled_axis("", list(shares)[::-1], ticklabelstandoff=6)
    figure = plots.figure([bars], x, y, 360 if beside_map else 60 + 30 * len(values), legend=False)
    caption = "Over the whole of the allowed ranges."
    return Chart(f"Influence on {objective.label}", figure, caption, 3 if beside_map else 6)


def _grid(parameter: Parameter, count: int) -> list[Value]:
    if not parameter.numeric:
        return list(parameter.choices or ())[:100]
    positions = parameter.snap(np.linspace(0, 1, count))
    return list(dict.fromkeys(parameter.decode(position) for position in positions))


def _axis(study: Study, parameter: Parameter, grid: list[Value]) -> dict[str, Any]:
    title = study.titled(parameter.name)
    if not parameter.numeric:
        return plots.labelled_axis(title, [show(as_scalar(value)) for value in grid])
    if not parameter.log:
        return plots.axis(title)
    return plots.axis(title, type="log", dtick=1 if parameter.high > 50 * parameter.low else "D2")


def _place(parameter: Parameter, grid: list[Value], value: Value | None) -> Any:
    """Where a value lies on `_axis`."""
    if value is MISSING:
        return None
    if parameter.numeric:
        return value
    return grid.index(value) if value in grid else None


def _moved(study: Study, centre: Point, changes: Point) -> Point:
    """`centre` with `changes`; a parameter that thereby comes into play takes its middle value."""
    wanted = centre | changes
    point: Point = {}
    for name in parents_first(study.parameters):
        parameter = study.parameters[name]
        if parameter.is_active(point):
            point[name] = wanted[name] if name in wanted else parameter.decode(0.5)
    return point


def _slices(
    study: Study, objective: Objective, centre: Point, parameters: list[Parameter]
) -> list[Chart]:
    grids = [_grid(parameter, SLICE_POINTS) for parameter in parameters]
    curves = [
        [
            p[objective.label]
            for p in study.insight.predict(
                [_moved(study, centre, {parameter.name: v}) for v in grid]
            )
        ]
        for parameter, grid in zip(parameters, grids, strict=True)
    ]
    here = study.insight.predict([centre])[0][objective.label].value
    # One scale for all, so that a flat slice looks flat.
    heights = [here, *(estimate.value for curve in curves for estimate in curve)]
    y = plots.axis(objective.label, range=plots.span(heights, 0.3))
    charts = []
    for parameter, grid, curve in zip(parameters, grids, curves, strict=True):
        x, heights = [_place(parameter, grid, value) for value in grid], [e.value for e in curve]
        if parameter.numeric:
            traces = [plots.band(x, curve), plots.line(x, heights, "predicted")]
        else:
            traces = [
                plots.dots(x, heights, "predicted", error_y=plots.whiskers(curve, plots.BLUE))
            ]
        traces.append(plots.star(_place(parameter, grid, centre[parameter.name]), here))
        figure = plots.figure(traces, _axis(study, parameter, grid), y, 210, legend=False)
        charts.append(Chart("", figure, width=3 if len(parameters) in (1, 2, 4) else 2))
    return charts


def _contour(
    study: Study, objective: Objective, centre: Point, across: Parameter, up: Parameter
) -> Chart:
    xs, ys = _grid(across, MAP_POINTS), _grid(up, MAP_POINTS)
    points = [_moved(study, centre, {across.name: x, up.name: y}) for y in ys for x in xs]
    heights = [prediction[objective.label].value for prediction in study.insight.predict(points)]
    smooth = across.numeric and up.numeric
    surface = {
        "type": "contour" if smooth else "heatmap",
        "x": [_place(across, xs, x) for x in xs],
        "y": [_place(up, ys, y) for y in ys],
        "z": np.reshape(heights, (len(ys), len(xs))).tolist(),
        "colorscale": [[0, "#f4f8fd"], [0.5, "#a5c4ee"], [1, "#3b78d8"]],
        "reversescale": objective.direction == "minimize",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "exponentformat": "power"},
        "hoverinfo": "z",
        **({"line": {"color": "white", "width": 0.6}} if smooth else {"xgap": 1, "ygap": 0}),
    }

    def place(point: Point) -> tuple[Any, Any]:
        return _place(across, xs, point.get(across.name, MISSING)), _place(
            up, ys, point.get(up.name, MISSING)
        )

    traces = [surface]
    for status, color, symbol in (("completed", plots.INK, "circle"), ("failed", plots.RED, "x")):
        trials = [trial for trial in study.results[-1000:] if trial.status == status]
        places = [place(trial.params) for trial in trials]
        style = {"marker": {"symbol": symbol, "size": 5 if status == "completed" else 8}}
        style |= plots.tips(map(study.summary, trials))
        traces.append(
            plots.dots(
                [p[0] for p in places],
                [p[1] for p in places],
                status,
                color,
                cliponaxis=False,
                **style,
            )
        )
    traces.append(plots.star(*place(centre)))
    shade = "Darker is higher." if objective.target is not None else "Darker is better."
    crosses = ", and red crosses failures" * bool(study.counts["failed"])
    rest = " The other settings are as at the star." * (len(centre) > 2)
    x_axis, y_axis = _axis(study, across, xs), _axis(study, up, ys)
    for parameter, scale in ((across, x_axis), (up, y_axis)):
        if parameter.numeric:
            limits = [parameter.low, parameter.high]
            scale["range"] = np.log10(limits).tolist() if parameter.log else limits
    figure = plots.figure(traces, x_axis, y_axis, 360, legend=False)
    caption = f"{shade} Dots are trials{crosses}.{rest}"
    return Chart(f"Map of predicted {objective.label}", figure, caption)
