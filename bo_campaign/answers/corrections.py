"""The corrections and the edits of the goal without which the answer might be another."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from bo_campaign.ledger.log import LogEntry
from bo_campaign.record.changes import Change
from bo_campaign.record.trial import Trial
from bo_core.problem.goal import Goal

_JUDGING_KEYS = ("goal", "outcomes")
"""The sections of the file that say what a result is worth."""


def bearing_on(
    goal: Goal, log: Sequence[LogEntry], trials: Sequence[Trial], runs: Collection[int]
) -> list[LogEntry]:
    """The entries, cut down to what concerns the answer, whose trials are those in `runs`.

    That is a correction of such a trial, or of one that would else have led, and any edit of the
    goal that was made with results in hand.
    """
    leading = [trial.result for trial in trials if trial.id in runs]
    first_result = min((t.finished or t.created for t in trials if t.is_result), default=None)

    def bears(change: Change) -> bool:
        would_lead = change.before.status.can_be_answer and len(leading) in goal.best(
            [*leading, change.before.result]
        )
        return _is_correction(change) and (change.after.id in runs or would_lead)

    entries, taken_back = [], set()
    for entry in log:
        if entry.undone and any(map(_is_correction, entry.changes)):
            taken_back.add(entry.operation and entry.operation.id)
        elif not (entry.operation and entry.operation.undoes in taken_back):
            has_results = first_result is not None and entry.time > first_result
            edits = [e for e in entry.edits if has_results and e.key.split(".")[0] in _JUDGING_KEYS]
            changes = list(filter(bears, entry.changes))
            if changes or edits:
                entries.append(replace(entry, changes=changes, edits=edits, added=[]))
    return entries


def _is_correction(change: Change) -> bool:
    """Whether something that was on record was replaced or removed, and not only added to."""
    before, after = change.before, change.after
    is_kept = (
        before.status is after.status
        and before.params == after.params
        and before.outcomes.items() <= after.outcomes.items()
    )
    return before.is_result and not is_kept
