"""Learning curves. However many there are, and however long, the page holds a bounded number."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bo_core.status import Status
from boflow.api.values import CurveStep, Trial, counted
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Section
from boflow.report.study import Study

MAX_CURVES = 150
MAX_STEPS = 100
MAX_OUTCOMES = 4
# In the order of drawing: the legend's name, the colour and the width of the line.
STYLES = {
    "completed": ("ran to its end", "rgba(37,99,201,0.45)", 1.3),
    "stopped": ("stopped early", "rgba(196,106,22,0.75)", 1.1),
    "failed": ("failed", "rgba(201,55,44,0.7)", 1.1),
    "running": ("running", plots.GREY, 1.5),
    "best": ("best", plots.GREEN, 3),
}
Thinned = list[tuple[int, float]]


def learning_curves(study: Study) -> Section | None:
    trials = [
        t
        for t in study.trials
        if t.status is Status.RUNNING or (t.status in STYLES and t.steps > 1)
    ]
    best = {trial.id for trial in study.front[:10]}
    chosen = {trial.id for trial in plots.spread(trials, MAX_CURVES)} | best
    curves: dict[str, list[tuple[Trial, Thinned]]] = {name: [] for name in study.goal.outcomes}
    for trial in (trial for trial in trials if trial.id in chosen):
        steps = study.campaign.curve(trial.id)
        for name, found in curves.items():
            if points := thinned(steps, name):
                found.append((trial, points))
    names = [name for name, found in curves.items() if any(len(c) > 1 for _, c in found)]
    if not names:
        return None
    caption = "Each line is a trial."
    if study.counts[Status.STOPPED]:
        caption += " A dot marks where one was stopped: it teaches the model, but is no result."
    if len(trials) > MAX_CURVES:
        caption += f" Shown are the best, and {MAX_CURVES} of {counted(len(trials), 'curve')}."
    width = 6 if len(names) in (1, 3) else 3
    blocks: list[Block] = [
        Chart(f"{name}, step by step", _figure(study, name, curves[name], best), caption, width)
        for name in names[:MAX_OUTCOMES]
    ]
    return Section("Learning curves", blocks)


def thinned(steps: Sequence[CurveStep], outcome: str) -> Thinned:
    """Evenly spaced steps with the first and the last, and the lowest and the highest too."""
    points = [(step.number, step.outcomes.get(outcome)) for step in steps]
    finite = [(x, y) for x, y in points if y is not None and math.isfinite(y)]
    by_value = sorted(finite, key=lambda point: point[1])
    kept = {*plots.spread(finite, MAX_STEPS - 2), *by_value[:1], *by_value[-1:]}
    return [(number, float(f"{value:.6g}")) for number, value in sorted(kept)]


def _figure(
    study: Study, outcome: str, curves: list[tuple[Trial, Thinned]], best: set[int]
) -> plots.Figure:
    traces = []
    for kind, (name, color, width) in STYLES.items():
        group = [c for c in curves if ("best" if c[0].id in best else c[0].status) == kind]
        for index, (trial, points) in enumerate(group):
            tip = "<br>".join(map(plots.plain, study.summary(trial)))
            numbers, values = zip(*points, strict=True)
            trace = plots.line(numbers, values, name, color, width=width)
            more = {"legendgroup": kind, "showlegend": index == 0}
            traces.append(trace | more | {"hoverinfo": "x+y+text", "hovertext": tip})
        if kind == "stopped":
            ends = [points[-1] for _, points in group]
            more = {"legendgroup": kind, "showlegend": False, "hoverinfo": "skip"}
            xs, ys = [end[0] for end in ends], [end[1] for end in ends]
            traces.append(plots.dots(xs, ys, name, color, marker={"size": 5, "opacity": 1}) | more)
    x = plots.counting_axis("step", max(points[-1][0] for _, points in curves))
    y = plots.value_axis(study.titled(outcome), [v for _, points in curves for _, v in points])
    return plots.figure(traces, x, y, 400)
