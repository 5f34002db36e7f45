"""The operating window: the ranges to run the process in, and one map with every limit on it."""

from __future__ import annotations

import math

import numpy as np

from bo_core.records import as_scalars
from boflow.api.values import OperatingWindow, show, show_range
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Note, Section, TableBlock
from boflow.report.scales import Scale
from boflow.report.slices import MAP_POINTS, Neighbourhood
from boflow.report.study import Study

TITLE = "The operating window"
LIMIT_COLORS = (plots.RED, "#7c4dbe", "#c46a16", plots.INK)


def operating_window(study: Study) -> Section | None:
    if not (study.goal.constraints and study.completed):
        return None
    window = study.findings.window()
    if window.centre is None:
        return Section(TITLE, [Note(f"There is none yet. {window.reason}", "caution")])
    limits = " and ".join(dict.fromkeys(limit.text for limit in study.goal.constraints))
    text = (
        f"Within these ranges, at least {window.pass_rate:.0%} of new runs meet {limits}. That "
        "allows for noise, batch offsets, tolerances and the model's doubt. It is the rate over "
        f"the whole window: in its worst corner, the chance is {window.worst:.0%}."
    )
    blocks: list[Block] = [
        Note(text, "caution" if window.warnings else "good"),
        _table(study, window),
    ]
    if chart := _map(study, window):
        blocks.append(chart)
    return Section(TITLE, blocks)


def _table(study: Study, window: OperatingWindow) -> TableBlock:
    centre = as_scalars(window.centre or {})
    rows = [
        [
            study.titled(name),
            centre.get(name, "–"),
            show_range(allowed),
            f"± {show(tolerance)}" if (tolerance := study.parameters[name].tolerance) else "",
        ]
        for name, allowed in window.ranges.items()
    ]
    caption = "The campaign's own limits on settings, such as a mixture's total, hold as well."
    header = ["Setting", "Centre", "Keep it within", "Set to within"]
    width = 4 if any(row[3] for row in rows) else 3
    return TableBlock(
        header[:width],
        [row[:width] for row in rows],
        caption if study.problem.space.is_limited else "",
    )


def _share(study: Study, name: str, allowed: dict) -> float:
    """How much of a parameter's range or choices the window keeps."""
    parameter = study.parameters[name]
    if parameter.choices:
        return len(allowed["choices"]) / len(parameter.choices)
    return float(np.ptp(parameter.encode([allowed["low"], allowed["high"]])))


def _map(study: Study, window: OperatingWindow) -> Chart | None:
    """Over the two parameters that the window narrows most, quantities before choices."""
    centre = window.centre or {}
    names = sorted(
        (name for name in centre if name in window.ranges and name not in study.unvaried),
        key=lambda n: (not study.parameters[n].numeric, _share(study, n, window.ranges[n])),
    )[:2]
    if len(names) < 2:
        return None
    around = Neighbourhood(study, centre)
    across, up = (
        Scale(p := study.parameters[n], around.taught, list(p.choices or ())) for n in names
    )
    xs, ys = across.grid(MAP_POINTS), up.grid(MAP_POINTS)
    changes = [{across.name: x, up.name: y} for y in ys for x in xs]
    grid = {"x": list(map(across.place, xs)), "y": list(map(up.place, ys))}

    def on_grid(values: list[float]) -> list[list[float]]:
        return np.reshape(values, (len(ys), len(xs))).tolist()

    points = around.allowed(changes)
    chances = iter(study.analysis.chance([point for point in points if point]))
    traces: list[plots.Trace] = [
        {
            "type": "heatmap",
            **grid,
            "z": on_grid([next(chances) if point else math.nan for point in points]),
            "zmin": 0,
            "zmax": 1,
            "colorscale": [[0, "#f6cbc5"], [0.8, "#f3f6d8"], [1, "#7cc49a"]],
            "colorbar": {"thickness": 10, "outlinewidth": 0, "tickformat": ".0%"},
            "hovertemplate": "%{z:.0%}<extra></extra>",
            "hoverongaps": False,
        }
    ]
    if across.is_smooth and up.is_smooth:
        for index, (text, slacks) in enumerate(around.slacks(changes)):
            traces.append(_limit_line(text, grid, on_grid(slacks), index))
    traces += _outline(across, up, window)
    traces.append(plots.star(across.place_of(centre), up.place_of(centre), name="centre"))
    x, y = (s.axis(study.titled(s.name), 0 if s.is_smooth else 0.12) for s in (across, up))
    figure = plots.figure(traces, x | {"showgrid": False}, y | {"showgrid": False}, 420)
    caption = "Each line is where an outcome reaches its limit."
    if not all(points):
        caption += " White is not allowed."
    if len(centre) > 2:
        caption += " The other settings are at the centre."
    return Chart("The chance that a run meets every limit", figure, caption, width=6)


def _limit_line(text: str, grid: dict, slacks: list[list[float]], index: int) -> plots.Trace:
    return {
        "type": "contour",
        **grid,
        "z": slacks,
        "name": plots.plain(text),
        "showlegend": True,
        "showscale": False,
        "hoverinfo": "skip",
        "contours": {"coloring": "none", "start": 0, "end": 0, "size": 1},
        "line": {"color": LIMIT_COLORS[index % len(LIMIT_COLORS)], "width": 2},
    }


def _outline(across: Scale, up: Scale, window: OperatingWindow) -> list[plots.Trace]:
    """The window as a rectangle, or as one for each of its choices."""

    def spans(scale: Scale) -> list[tuple[float | None, float | None]]:
        allowed = window.ranges[scale.name]
        if "low" in allowed:
            return [(scale.place(allowed["low"]), scale.place(allowed["high"]))]
        places = [p for choice in allowed["choices"] if (p := scale.place(choice)) is not None]
        if scale.parameter.numeric:
            return [(min(places), max(places))]
        return [(place - 0.45, place + 0.45) for place in places]

    xs: list[float | None] = []
    ys: list[float | None] = []
    for left, right in spans(across):
        for bottom, top in spans(up):
            xs += [left, right, right, left, left, None]
            ys += [bottom, bottom, top, top, bottom, None]
    return [plots.line(xs, ys, "the window", plots.GREEN, width=3)]
