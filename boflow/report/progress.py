"""How the results have moved, trial by trial and batch by batch."""

from __future__ import annotations

from collections import Counter

from bo_core.status import Status
from boflow.api.values import Trial, best_by_batch, best_so_far, counted
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Section
from boflow.report.study import Quantity, Study


def progress(study: Study) -> Section | None:
    blocks: list[Block] = []
    for quantity in study.quantities:
        if quantity.objective and (pairs := study.measured(quantity.label)):
            blocks.append(_by_trial(study, quantity, pairs))
            if len(study.batches) > 1:
                blocks.append(_by_batch(study, quantity.label, pairs))
    if blocks and len(study.batches) > 1:
        blocks.append(_batch_sizes(study))
    return Section("How the campaign has progressed", blocks) if blocks else None


def _batch_sizes(study: Study) -> Chart:
    sizes = Counter(trial.batch for trial in study.trials if not trial.is_queued)
    bars = {
        "type": "bar",
        "width": 0.3 if len(sizes) < 15 else 0.8,
        "text": list(sizes.values()),
        "x": list(sizes),
        "y": list(sizes.values()),
        "marker": {"color": "#c5d6f2"},
    }
    x, y = plots.counting_axis("batch", max(sizes)), plots.axis("trials", tickformat="d", nticks=3)
    return Chart("Batch sizes", plots.figure([bars], x, y, 120, legend=False), width=6)


def trial_dots(study: Study, points: list[tuple[Trial, float, float]]) -> list[plots.Trace]:
    """Each trial at its x and y, with those that break a limit set apart."""
    traces = []
    for feasible, name, color in (
        (True, "trial", plots.BLUE),
        (False, "breaks a limit", plots.GREY),
    ):
        group = [point for point in points if study.is_feasible(point[0]) == feasible]
        tips = plots.tips(study.summary(trial) for trial, _, _ in group)
        x, y = [point[1] for point in group], [point[2] for point in group]
        traces.append(plots.dots(x, y, name, color, marker=plots.symbols(x, y), **tips))
    return traces


def _by_trial(study: Study, quantity: Quantity, pairs: list[tuple[Trial, float]]) -> Chart:
    label, ids = quantity.label, [trial.id for trial in study.results]
    best = [step.get(label) for step in best_so_far(study.goal, study.results)]
    traces = trial_dots(study, [(trial, trial.id, value) for trial, value in pairs])
    traces.append(plots.line(ids, best, "best so far", plots.GREEN, shape="hv"))
    y = plots.value_axis(study.titled(label), [value for _, value in pairs])
    caption = f"{quantity.better} The line steps whenever a trial sets a new record."
    if stopped := study.counts[Status.STOPPED]:
        caption += f" Left out, for lack of a result: {counted(stopped, 'stopped trial')}."
    figure = plots.figure(traces, plots.counting_axis("trial", ids[-1]), y)
    return Chart(f"{label}, trial by trial", figure, caption, 3 if len(study.batches) > 1 else 6)


def _by_batch(study: Study, label: str, pairs: list[tuple[Trial, float]]) -> Chart:
    best, values = best_by_batch(study.goal, study.results), [value for _, value in pairs]
    spread = {
        "type": "box",
        "x": [trial.batch for trial, _ in pairs],
        "y": values,
        "name": "spread of the batch",
        "boxpoints": False,
        "line": {"color": plots.BLUE, "width": 1.2},
        "fillcolor": plots.BAND,
    }
    curve = plots.line(
        list(best), [b.get(label) for b in best.values()], "best so far", plots.GREEN
    )
    x, y = plots.counting_axis("batch", max(best)), plots.value_axis(study.titled(label), values)
    caption = "A box holds the middle half of a batch; its whiskers, the extremes."
    figure = plots.figure([spread, curve | {"mode": "lines+markers"}], x, y)
    return Chart(f"{label}, batch by batch", figure, caption)
