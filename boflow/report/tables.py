"""The trials as tables: those that went wrong, and all of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from bo_core.status import Status
from boflow.api.values import Trial, counted, show, show_pairs
from boflow.report.blocks import Note, Section, TableBlock
from boflow.report.study import Study

MAX_ROWS = 1000
MAX_FAILURES = 50


def failures(study: Study) -> Section | None:
    failed = [trial for trial in study.trials if trial.status.went_wrong]
    if not failed:
        return None
    sentences = {
        Status.FAILED: "failed because of the setting, which teaches the search to keep away.",
        Status.LOST: "got lost through no fault of the setting, which the model ignores.",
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
    caption = f"The last {MAX_FAILURES} are shown." if len(failed) > MAX_FAILURES else ""
    table = TableBlock(["Trial", "Status", "Setting", "What happened"], rows, caption)
    return Section("What went wrong", [Note(text), table])


def all_trials(study: Study) -> Section | None:
    if not study.trials:
        return None
    runs = {run for leader in study.answer.leaders[:MAX_ROWS] for run in leader.runs}
    best = [trial for trial in study.completed if trial.id in runs]
    shown = {trial.id: trial for trial in [*best, *study.trials[-MAX_ROWS:]]}
    trials = [_with_early_values_marked(shown[key]) for key in sorted(shown)]
    header, rows = study.campaign.table(trials)
    caption = "Click a column's name to sort by it."
    if len(trials) < len(study.trials):
        caption += f" The best and the last {MAX_ROWS:,} are shown; `boflow trials` gives all."
    table = TableBlock(list(map(study.titled, header)), rows, caption, sortable=True)
    return Section("All trials", [], f"Show the table of {counted(len(rows), 'trial')}", [table])


def _with_early_values_marked(trial: Trial) -> Trial:
    """As text, a stopped trial's values sort apart from the results."""
    if trial.status is not Status.STOPPED:
        return trial
    when = f"at step {trial.steps:,}" if trial.steps else "when stopped"
    texts: dict[str, Any] = {k: f"({show(v)} {when})" for k, v in trial.outcomes.items()}
    return replace(trial, outcomes=texts)
