"""The parts of the report that show what was measured: the answer, progress, failures."""

from __future__ import annotations

from collections import Counter
from itertools import combinations, islice
from typing import Any

from bo_campaign.ledger.export import trial_table
from bo_campaign.ledger.progress import best_by_batch, best_so_far
from bo_campaign.ledger.rows import Trial
from bo_campaign.policy.answer import caveat
from bo_campaign.wording import counted, goal_values, show, show_gain, show_interval, show_pairs
from bo_core.problem.goal import Objective
from bo_core.records import as_scalars
from boflow.answers import command_of
from boflow.report import plots
from boflow.report.study import Block, Chart, Note, Section, Study, TableBlock

MAX_ROWS = 1000
MAX_FAILURES = 50


def answer(study: Study) -> dict[str, Any]:
    """Three cards, a caution if one is due, and the settings side by side."""
    top = study.best[0] if len(study.best) == 1 else None
    columns = {f"Best measured (trial {top.id})": top.params} if top else {}
    if study.answer.recommended:
        columns["Recommended"] = study.answer.recommended.params
    rows = [
        [
            study.titled(name),
            *(as_scalars(point).get(name, "–") for point in columns.values()),
            p.describe(),
        ]
        for name, p in study.parameters.items()
    ]
    return {
        "cards": [_measured(study), _recommended(study), _gain(study)],
        "cautions": _cautions(study),
        "settings": TableBlock(["Setting", *columns, "Allowed"], rows),
        "command": command_of(study.campaign, top) if top else None,
    }


def _card(title: str, values: list[tuple[str, str, str]], text: str) -> dict[str, Any]:
    """Each value is a name, a figure and a remark."""
    return {"title": title, "figures": values, "text": text}


def _measured(study: Study) -> dict[str, Any]:
    title = "Best measured"
    if not study.best:
        some = study.counts["completed"]
        return _card(title, [], "No trial has met the goal yet." if some else "No results yet.")
    if len(study.best) > 1:
        text = "None of these beats another on every count. They are listed below."
        return _card(title, [("trade-offs", str(len(study.best)), "")], text)
    top, tried = study.best[0], study.answer.tried
    values = goal_values(study.goal, top.outcomes)
    text = f"Measured in trial {top.id}."
    if tried and len(study.goal.objectives) == 1:
        label = study.goal.objectives[0].label
        estimate = study.insight.predict([top.params])[0][label]
        text += f" Allowing for luck, its true value is likely {show_interval(estimate)[1]}."
    return _card(title, [(name, show(value, 4), "") for name, value in values.items()], text)


def _recommended(study: Study) -> dict[str, Any]:
    title, pick = "Recommended by the model", study.answer.recommended
    if pick is None:
        return _card(title, [], "The results do not yet allow a recommendation.")
    values = []
    for name, estimate in pick.estimates.items():
        value, interval = show_interval(estimate)
        values.append((name, value, f"95% interval: {interval}"))
    same = next((trial for trial in study.results if trial.params == pick.params), None)
    text = (
        f"This is the setting of trial {same.id}." if same else "Not yet tried: run it to confirm."
    )
    if pick.feasibility < 0.995:
        text += f" Its chance to work and meet the limits is {pick.feasibility:.0%}."
    return _card(title, values, text)


def _gain(study: Study) -> dict[str, Any]:
    title, gain = "One more batch", study.answer.expected_gain
    if gain is None:
        return _card(title, [], "It is too early to say how much another batch would gain.")
    trials = counted(study.campaign.config.batch_size(), "more trial")
    text = f"On average, {trials} would {show_gain(study.goal, gain)}."
    return _card(title, [("likely gain", show(float(gain), 2), "")], text)


def _cautions(study: Study) -> list[Note]:
    doubt = caveat(study.campaign, study.campaign.ledger, study.ready)
    return [Note(text, "caution") for text in (doubt, *study.answer.warnings) if text]


def _values(study: Study, objective: Objective) -> list[tuple[Trial, float]]:
    completed = (trial for trial in study.results if trial.status == "completed")
    pairs = ((trial, objective.value(trial.result.outcomes)) for trial in completed)
    return [(trial, value) for trial, value in pairs if value is not None]


def _trial_dots(study: Study, points: list[tuple[Trial, float, float]]) -> list[plots.Trace]:
    """Each trial at its x and y, with those that break a limit set apart."""
    traces = []
    for feasible, name, color in (
        (True, "trial", plots.BLUE),
        (False, "breaks a limit", plots.GREY),
    ):
        group = [p for p in points if study.goal.is_feasible(p[0].result.outcomes) == feasible]
        tips = plots.tips(study.summary(trial) for trial, _, _ in group)
        traces.append(plots.dots([p[1] for p in group], [p[2] for p in group], name, color, **tips))
    return traces


def progress(study: Study) -> Section | None:
    blocks: list[Block] = []
    for objective in study.goal.objectives:
        if pairs := _values(study, objective):
            blocks += [_by_trial(study, objective, pairs), _by_batch(study, objective, pairs)]
    if not blocks:
        return None
    sizes = Counter(trial.batch for trial in study.trials)
    bars = {
        "type": "bar",
        "width": 0.3 if len(sizes) < 15 else 0.8,
        "text": list(sizes.values()),
        "x": list(sizes),
        "y": list(sizes.values()),
        "marker": {"color": "#c5d6f2"},
    }
    x, y = plots.counting_axis("batch", max(sizes)), plots.axis("trials", tickformat="d", nticks=3)
    blocks.append(Chart("Batch sizes", plots.figure([bars], x, y, 120, legend=False), width=6))
    return Section("How the campaign has progressed", blocks)


def _better(objective: Objective) -> str:
    if objective.target is not None:
        return f"Closer to {show(objective.target)} is better."
    return f"{'Lower' if objective.direction == 'minimize' else 'Higher'} is better."


def _by_trial(study: Study, objective: Objective, pairs: list[tuple[Trial, float]]) -> Chart:
    label, ids = objective.label, [trial.id for trial in study.results]
    best = [step.get(label) for step in best_so_far(study.goal, study.results)]
    traces = _trial_dots(study, [(trial, trial.id, value) for trial, value in pairs])
    traces.append(plots.line(ids, best, "best so far", plots.GREEN, shape="hv"))
    y = plots.value_axis(label, [value for _, value in pairs])
    caption = f"{_better(objective)} The line steps whenever a trial sets a new record."
    figure = plots.figure(traces, plots.counting_axis("trial", ids[-1]), y)
    return Chart(f"{label}, trial by trial", figure, caption)


def _by_batch(study: Study, objective: Objective, pairs: list[tuple[Trial, float]]) -> Chart:
    label, best = objective.label, best_by_batch(study.goal, study.results)
    values = [value for _, value in pairs]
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
    x, y = plots.counting_axis("batch", max(best)), plots.value_axis(label, values)
    caption = "A box holds the middle half of a batch; its whiskers, the extremes."
    figure = plots.figure([spread, curve | {"mode": "lines+markers"}], x, y)
    return Chart(f"{label}, batch by batch", figure, caption)


def trade_offs(study: Study) -> Section | None:
    if len(study.goal.objectives) < 2 or not study.best:
        return None
    text = "On the Pareto front, no goal can be improved without giving up some of another."
    blocks: list[Block] = [Note(text)]
    pairs = list(islice(combinations(study.goal.objectives, 2), 6))
    front_ids = {trial.id for trial in study.best}
    for first, second in pairs:
        heights = {trial.id: value for trial, value in _values(study, second)}
        points = [(t, x, heights[t.id]) for t, x in _values(study, first) if t.id in heights]
        front = [point for point in points if point[0].id in front_ids]
        xs, ys = [p[1] for p in front], [p[2] for p in front]
        tips = plots.tips(study.summary(p[0]) for p in front)
        marker = {"size": 11, "opacity": 1, "line": {"color": plots.INK, "width": 1}}
        traces = _trial_dots(study, points)
        traces.append(plots.dots(xs, ys, "Pareto front", plots.GOLD, marker=marker, **tips))
        x = plots.value_axis(first.label, [p[1] for p in points])
        y = plots.value_axis(second.label, [p[2] for p in points])
        caption = f"{first.label}: {_better(first)} {second.label}: {_better(second)}"
        title, width = f"{second.label} against {first.label}", 6 if len(pairs) == 1 else 3
        blocks.append(Chart(title, plots.figure(traces, x, y, 360), caption, width))
    names = list(goal_values(study.goal, study.best[0].outcomes))
    rows = [
        [
            t.id,
            *map(goal_values(study.goal, t.outcomes).get, names),
            *map(as_scalars(t.params).get, study.parameters),
        ]
        for t in study.best[:MAX_ROWS]
    ]
    blocks.append(TableBlock(["Trial", *names, *map(study.titled, study.parameters)], rows))
    return Section("The best trade-offs", blocks)


def failures(study: Study) -> Section | None:
    failed = [trial for trial in study.trials if trial.status in ("failed", "lost")]
    if not failed:
        return None
    sentences = {
        "failed": "failed because of the setting, which teaches the search to keep away.",
        "lost": "got lost through no fault of the setting, which the model ignores.",
    }
    text = " ".join(
        f"{counted(study.counts[status], 'trial')} {sentence}"
        for status, sentence in sentences.items()
        if study.counts[status]
    )
    rows = [
        [
            t.id,
            t.status,
            show_pairs(t.params),
            (t.notes or t.error.strip().partition("\n")[0])[:300],
        ]
        for t in failed[-MAX_FAILURES:]
    ]
    caption = f"The last {MAX_FAILURES} are shown." * (len(failed) > MAX_FAILURES)
    table = TableBlock(["Trial", "Status", "Setting", "What happened"], rows, caption)
    return Section("What went wrong", [Note(text), table])


def all_trials(study: Study) -> Section | None:
    if not study.trials:
        return None
    header, rows = trial_table(study.trials[-MAX_ROWS:], study.parameters)
    cut = f"The last {MAX_ROWS:,} are shown; `boflow trials --csv` gives all."
    table = TableBlock(header, rows, cut * (len(study.trials) > MAX_ROWS))
    return Section("All trials", [], f"Show the table of {counted(len(rows), 'trial')}", [table])
