"""Parallel coordinates: each trial is a line across its settings and results.

They are plain lines, since Plotly's own kind needs WebGL and `eval`, which the page forbids.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bo_core.problem.parameters import Parameter
from boflow.api.values import Trial, counted, show
from boflow.report import plots
from boflow.report.blocks import Chart
from boflow.report.scales import MAX_TICKS, Scale
from boflow.report.study import Study

MAX_LINES = 200
MAX_SETTINGS = 10
MAX_QUANTITIES = 4
ABSENT = -0.1
"""The height of a setting that does not apply, or of a result that is lacking."""


def parallel_coordinates(study: Study, ranked: Sequence[str]) -> Chart | None:
    """Of the parameters `ranked`, the first few get an axis."""
    groups = _groups(study)
    trials = [trial for group in groups.values() for trial in group]
    if len(study.completed) < 3 or not ranked:
        return None
    rows = {trial.id: trial.params | study.values(trial) for trial in trials}
    settings = [trial.params for trial in trials]
    scales = [Scale(study.parameters[name], settings) for name in ranked[:MAX_SETTINGS]]
    for quantity in study.quantities[:MAX_QUANTITIES]:
        values = [row[quantity.label] for row in rows.values() if quantity.label in row]
        if len(set(values)) > 1:
            log = plots.spans_decades(values)
            outcome = Parameter(quantity.label, "float", min(values), max(values), log)
            scales.append(Scale(outcome, []))
    heights = np.stack([s.shares([s.place_of(row) for row in rows.values()]) for s in scales], -1)
    lines = dict(zip(rows, np.nan_to_num(heights, nan=ABSENT).round(3).tolist(), strict=True))
    traces = []
    for (name, color, width), group in groups.items():
        for index, trial in enumerate(group):
            trace = plots.line(range(len(scales)), lines[trial.id], name, color, width=width)
            tip = "<br>".join(map(plots.plain, study.summary(trial)))
            more = {"legendgroup": name, "showlegend": index == 0}
            traces.append(trace | more | {"hoverinfo": "text", "hovertext": tip})
    titles = [study.titled(scale.name) for scale in scales]
    x = plots.labelled_axis("", titles, showgrid=True, gridcolor=plots.INK)
    x["range"] = [-0.35, len(scales) - 0.65]
    has_absent = np.isnan(heights).any(0)
    y = {"visible": False, "range": [ABSENT - 0.05 if has_absent.any() else -0.05, 1.05]}
    labels = [
        label
        for column, scale in enumerate(scales)
        for label in _labels(scale, column, bool(has_absent[column]))
    ]
    caption = "Each line is a trial that gave a result. Where the good ones bunch, a value matters."
    if len(trials) < len(study.completed):
        caption += f" Shown are {len(trials)} of {counted(len(study.completed), 'result')}."
    figure = plots.figure(traces, x, y, 420, annotations=labels)
    return Chart("All results, side by side", figure, caption, width=6)


def _groups(study: Study) -> dict[tuple[str, str, float], list[Trial]]:
    """The lines by name, colour and width, in the order of drawing."""
    utilities = study.goal.utilities([trial.result for trial in study.completed])[:, 0]
    ranked = [study.completed[index] for index in np.argsort(-utilities, kind="stable")]
    name, good = "Pareto front", study.front
    if len(study.goal.objectives) == 1:
        name, good = "the best fifth", ranked[: int(np.isfinite(utilities).sum()) // 5]
    star = [study.star] if study.star else []
    taken = {trial.id for trial in [*good, *star]}
    others = [trial for trial in ranked if trial.id not in taken]
    good = [trial for trial in good if trial not in star]
    return {
        ("the others", "rgba(140,154,169,0.4)", 1): plots.spread(others, MAX_LINES * 3 // 4),
        (name, "rgba(37,99,201,0.65)", 1.6): plots.spread(good, MAX_LINES // 4),
        (f"trial {show(star[0].id)}" if star else "", plots.GOLD, 3.5): star,
    }


def _labels(scale: Scale, column: int, has_absent: bool) -> list[dict[str, Any]]:
    ticks = dict(plots.spread(list(scale.ticks().items()), 2 * MAX_TICKS))
    labels = list(zip(scale.shares(list(ticks)).tolist(), ticks.values(), strict=True))
    style = {"showarrow": False, "bgcolor": "rgba(255,255,255,0.85)", "font": {"size": 11}}
    return [
        {"x": column, "y": height, "text": plots.plain(text, 18), **style}
        for height, text in ([*labels, (ABSENT, "–")] if has_absent else labels)
    ]
