"""How the standing controls have drifted from plate to plate."""

from __future__ import annotations

from statistics import fmean

from scipy import stats

from bo_core.problem.plate import is_control
from bo_core.problem.problem import BATCH
from bo_core.records import as_scalars
from boflow.api.values import Trial, counted, show
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Note, Section
from boflow.report.study import Study

NOTABLE = 0.1
"""The share of the range of all results by which a control may move unremarked."""
MAX_OUTCOMES = 4
COLORS = (plots.BLUE, plots.GREEN, "#c46a16", "#7c4dbe", plots.RED, plots.INK)


def control_drift(study: Study) -> Section | None:
    notes: list[Block] = []
    charts: list[Block] = []
    outcomes = study.goal.outcomes[:MAX_OUTCOMES]
    for outcome in outcomes:
        controls: dict[str, list[tuple[Trial, float]]] = {}
        for trial, value in study.measured(outcome):
            if is_control(trial.reason):
                controls.setdefault(trial.reason, []).append((trial, value))
        traces = []
        for (name, pairs), color in zip(sorted(controls.items()), COLORS, strict=False):
            batches: dict[int, list[float]] = {}
            for trial, value in pairs:
                batches.setdefault(trial.batch, []).append(value)
            means = {batch: fmean(values) for batch, values in batches.items()}
            notes.append(_verdict(study, outcome, [trial for trial, _ in pairs], means))
            tips = plots.tips(study.summary(trial) for trial, _ in pairs)
            xs, ys = [trial.batch for trial, _ in pairs], [value for _, value in pairs]
            traces.append(plots.line(list(means), list(means.values()), name, color, width=1.5))
            traces.append(plots.dots(xs, ys, name, color, showlegend=False, **tips))
        if traces:
            x = plots.counting_axis("batch", study.batches[-1])
            y = plots.axis(study.titled(outcome), range=plots.span(_all(study, outcome), 0.08))
            caption = "The scale spans all results, so a flat line is a steady control."
            figure, width = plots.figure(traces, x, y, 260), 3 if len(outcomes) > 1 else 6
            charts.append(Chart(f"{outcome} of the controls", figure, caption, width))
    return Section("Do the plates agree?", [*notes, *charts]) if charts else None


def _all(study: Study, outcome: str) -> list[float]:
    return [value for _, value in study.measured(outcome)]


def _verdict(study: Study, outcome: str, trials: list[Trial], means: dict[int, float]) -> Note:
    """`means` are the control's results by batch."""
    values, subject = list(means.values()), f"{outcome} of {trials[0].reason}"
    low, high, first, last = (
        f"{show(float(value), 3)} {study.unit(outcome)}".strip()
        for value in (min(values), max(values), values[0], values[-1])
    )
    if len(values) < 2:
        return Note(f"{subject}: {first} on one plate. A second plate will show any drift.")
    plates, everything = counted(len(values), "plate"), _all(study, outcome)
    share = (max(values) - min(values)) / ((max(everything) - min(everything)) or 1)
    if share <= NOTABLE:
        return Note(f"{subject} is steady: {low} to {high} over {plates}.", "good")
    if len(values) > 2 and stats.linregress(list(means), values).pvalue < 0.05:
        way = "down" if values[-1] < values[0] else "up"
        text = f"{subject} drifts {way}: from {first} to {last} over {plates}."
    else:
        text = f"{subject} moves from plate to plate: between {low} and {high} over {plates}."
    text += f" That is {share:.0%} of the range of all results."
    settings = [as_scalars(trial.params) for trial in trials]
    if changed := [name for name in study.parameters if len({s.get(name) for s in settings}) > 1]:
        return Note(f"{text} Its {' and '.join(changed)} changed too, which may be the cause.")
    if BATCH in study.problem.blocks:
        return Note(f"{text} The model allows for it.")
    text += " With `blocks: [batch]`, the model would allow for it."
    return Note(text, "caution")
