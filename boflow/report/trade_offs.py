"""The Pareto front of several objectives: as charts, as a table, and by the reader's weights."""

from __future__ import annotations

from itertools import combinations, islice

from bo_core.records import as_scalars
from boflow.api.values import TIE_BREAK, shortfalls, show_pairs, show_result
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Note, Section, Sliders, TableBlock
from boflow.report.progress import trial_dots
from boflow.report.study import Quantity, Study
from boflow.report.tables import MAX_ROWS

MAX_CHARTS = 6


def pareto_front(study: Study) -> Section | None:
    if not study.trade_offs:
        return None
    text = "On the Pareto front, no goal can be improved without giving up some of another."
    objectives = [quantity for quantity in study.quantities if quantity.objective]
    pairs = list(islice(combinations(objectives, 2), MAX_CHARTS))
    blocks: list[Block] = [Note(text)]
    blocks += [_chart(study, *pair, width=6 if len(pairs) == 1 else 3) for pair in pairs]
    if 1 < len(study.front) <= MAX_ROWS:
        blocks.append(_sliders(study))
    names = list(study.values(study.front[0]))
    rows = [
        [t.id, *map(study.values(t).get, names), *map(as_scalars(t.params).get, study.parameters)]
        for t in study.front[:MAX_ROWS]
    ]
    header = ["Trial", *map(study.titled, [*names, *study.parameters])]
    return Section("The best trade-offs", [*blocks, TableBlock(header, rows, sortable=True)])


def _chart(study: Study, across: Quantity, up: Quantity, width: int) -> Chart:
    points = [
        (trial, x, study.values(trial)[up.label])
        for trial, x in study.measured(across.label)
        if up.label in study.values(trial)
    ]
    xs, ys = ([study.values(t)[quantity.label] for t in study.front] for quantity in (across, up))
    tips = plots.tips(map(study.summary, study.front))
    marker = {"size": 11, "opacity": 1, "line": {"color": plots.INK, "width": 1}}
    marker |= plots.symbols(xs, ys)
    traces = trial_dots(study, points)
    traces.append(plots.dots(xs, ys, "Pareto front", plots.GOLD, marker=marker, **tips))
    first = study.trade_offs[0]
    at_x, at_y = (study.values(first.trial)[quantity.label] for quantity in (across, up))
    traces.append(plots.star(at_x, at_y, name=plots.plain(first.name), size=20))
    x = plots.value_axis(study.titled(across.label), [point[1] for point in points])
    y = plots.value_axis(study.titled(up.label), [point[2] for point in points])
    caption = f"{across.label}: {across.better} {up.label}: {up.better}"
    title = f"{up.label} against {across.label}"
    return Chart(title, plots.figure(traces, x, y, 360), caption, width)


def _sliders(study: Study) -> Sliders:
    options = [
        f"Trial {trial.id}: {show_result(study.goal, trial)}, at {show_pairs(trial.params)}"
        for trial in study.front
    ]
    weights = dict(study.weights or {o.label: 1.0 for o in study.goal.objectives})
    return Sliders(weights, options, shortfalls(study.goal, study.front).tolist(), TIE_BREAK)
