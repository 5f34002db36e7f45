"""The top of the report: the answer, with every reason to doubt it."""

from __future__ import annotations

from bo_core.records import Point, as_scalars
from boflow.api.values import (
    Trial,
    counted,
    show,
    show_gains,
    show_interval,
    show_runs,
    show_verdict,
)
from boflow.report.blocks import Block, Card, Command, Note, Section, TableBlock
from boflow.report.study import Study


def headline(study: Study) -> Section:
    blocks: list[Block] = [Note(text, "caution") for text in study.answer.warnings]
    if study.trade_offs:
        shown = [(choice.name, choice.trial) for choice in study.trade_offs]
        blocks += [_measured(study, name, trial) for name, trial in shown]
    elif study.best:
        shown = [("Best setting", study.best[0])]
        blocks.append(_measured(study, *shown[0]))
        if study.star and study.star.id != study.best[0].id:
            shown.append(("Best allowed today", study.star))
    else:
        text = "No trial has met the goal yet." if study.completed else "No results yet."
        shown = []
        blocks.append(Card("Best setting", [], text))
    columns = {f"{name} (trial {trial.id})": trial.params for name, trial in shown}
    if study.answer.recommended:
        columns["Recommended"] = study.answer.recommended.params
    blocks += [_recommended(study), _gain(study), _settings(study, columns)]
    if study.answer.command:
        blocks.append(Command(study.answer.command))
    return Section("The answer so far", blocks)


def _amount(study: Study, name: str, number: str) -> str:
    """A result that was given as a word, such as `trace`, takes no unit."""
    return f"{number} {study.unit(name)}".strip() if number[-1].isdigit() else number


def _measured(study: Study, title: str, trial: Trial) -> Card:
    leader = next((one for one in study.answer.leaders if one.trial.id == trial.id), None)
    text = f"Measured in {show_runs(leader.runs if leader else [trial.id])}."
    if leader and len(study.goal.objectives) == 1:
        label = study.goal.objectives[0].label
        estimate = leader.estimates.get(label)
        if estimate and estimate.low < estimate.high:
            text += f" Allowing for luck, its true {label} is likely {show_interval(estimate)[1]}."
    if leader and leader.chance is not None and study.goal.constraints:
        text += f" A new run meets every limit with a chance of {leader.chance:.0%}."
    if leader and (len(study.goal.objectives) == 1 or leader.confirmed is not None):
        text += f" {show_verdict(len(leader.runs), leader.confirmed)}"
    figures = [
        (_amount(study, name, show(value, 4)), name, "")
        for name, value in study.values(trial).items()
    ]
    return Card(title, figures, text, "measured")


def _recommended(study: Study) -> Card:
    title, pick = "Recommended by the model", study.answer.recommended
    if pick is None:
        return Card(title, [], "The results do not yet allow a recommendation.")
    figures = []
    for name, estimate in pick.estimates.items():
        value, interval = show_interval(estimate)
        remark = f"95% interval: {interval}" if estimate.low < estimate.high else ""
        figures.append((_amount(study, name, value), name, remark))
    same = next((trial for trial in study.completed if trial.params == pick.params), None)
    text = (
        f"This is the setting of trial {same.id}." if same else "Not yet tried: run it to confirm."
    )
    if len(study.goal.objectives) > 1:
        text = f"Its compromise by {'your' if study.weights else 'equal'} weights. {text}"
    if pick.feasibility < 0.995:
        text += f" Its chance to work and meet the limits is {pick.feasibility:.0%}."
    return Card(title, figures, text, "model")


def _gain(study: Study) -> Card:
    title, gains = "One more batch", study.answer.gains
    if not gains:
        return Card(title, [], "It is too early to say how much another batch would gain.")
    trials = counted(study.campaign.config.batch_size(), "more trial")
    ways = {"minimize": "lower", "maximize": "higher", "target": "nearer"}
    figures = [
        (_amount(study, o.label, show(gains[o.label], 2)), f"{ways[o.direction]} {o.label}", "")
        for o in study.goal.objectives
    ]
    return Card(title, figures, f"On average, {trials} would {show_gains(study.goal, gains)}.")


def _settings(study: Study, columns: dict[str, Point]) -> TableBlock:
    rows = [
        [
            study.titled(name),
            *(as_scalars(point).get(name, "–") for point in columns.values()),
            parameter.describe(),
        ]
        for name, parameter in study.parameters.items()
    ]
    return TableBlock(["Setting", *columns, "Allowed"], rows)
