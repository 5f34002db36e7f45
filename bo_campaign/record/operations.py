"""The rules of a user's operations: what each would change, worked out from typed values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from bo_campaign.record.changes import Changes
from bo_campaign.record.entry import Entry, checked_records, checked_status, entry_of, own_name
from bo_campaign.record.plan import plan
from bo_campaign.record.trial import MAX_BATCH_SIZE, NewTrial, Past, Trial
from bo_campaign.remedies import Mend
from bo_core.errors import InputError, suggest
from bo_core.messages import Message
from bo_core.problem import Problem
from bo_core.records import Proposal
from bo_core.status import Status


def positive(value: object, field: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{value!r} is no count. Give a whole number from 1.", (field,))
    return int(value)


def tell(
    problem: Problem,
    past: Past,
    trial_id: int,
    outcomes: Any,
    status: str | None = None,
    params: Mapping[str, Any] | None = None,
    notes: str | None = None,
    records: Mapping[str, Any] | None = None,
    record_names: Sequence[str] = (),
) -> Changes:
    """A result adds to the record and never overwrites it, so telling it twice changes nothing."""
    trial, goal, ending = past.trial(trial_id), problem.goal, checked_status(status)
    if ending and not ending.is_ending:
        raise InputError(
            f"a trial does not end as {ending}. Give completed, failed or lost.", ("status",)
        )
    if outcomes is None and ending is None:
        raise InputError(f"Give {', '.join(goal.outcomes)}, or a status.", ("outcomes",))
    if ending and isinstance(outcomes, Mapping):
        outcomes = dict.fromkeys(goal.outcomes) | dict(outcomes)
    told = {} if outcomes is None else goal.checked_outcomes(outcomes, ("outcomes",))
    if ending is None and goal.is_failure(trial.outcomes | told):  # NaN says that it failed.
        ending = Status.FAILED
    texts = checked_records(records or {}, record_names)
    entry = Entry(
        trial.id, params or {}, told, texts, ending, None if notes is None else str(notes)
    )
    return plan(problem, past, [entry], "tell", f"tell trial {trial.id}")


def amend(
    problem: Problem,
    past: Past,
    trial_id: int,
    values: Mapping[str, Any],
    reason: str,
    record_names: Sequence[str] = (),
) -> Changes:
    trial, goal = past.trial(trial_id), problem.goal
    known = [*goal.outcomes, *(f"{y}_sem" for y in goal.outcomes), *goal.declared, *trial.outcomes]
    known += [*problem.space.parameters, *record_names]
    for name in values:
        if name not in (*known, own_name(problem, "status"), own_name(problem, "notes")):
            raise InputError(f"the campaign has no '{name}'. {suggest(name, known)}", (name,))
    entry = entry_of(problem, record_names, trial.id, values)
    description = _with_reason(f"amend trial {trial.id}", reason)
    return replace(plan(problem, past, [entry], "amend", description, amend=True), why=reason)


def exclude(problem: Problem, past: Past, trial_ids: Iterable[int], reason: str) -> Changes:
    trials = _trials(past, trial_ids)
    entries = [
        Entry(
            trial.id,
            status=Status.EXCLUDED,
            notes="; ".join(filter(None, (trial.notes, reason and f"excluded: {reason}"))),
        )
        for trial in trials
        if trial.status is not Status.EXCLUDED
    ]
    description = _with_reason(f"exclude trial {_listed(trials)}", reason)
    return replace(plan(problem, past, entries, "exclude", description, amend=True), why=reason)


def retry(_: Problem, past: Past, trial_ids: Iterable[int] | None) -> Changes:
    trials = past.trials(Status.FAILED) if trial_ids is None else _trials(past, trial_ids)
    changes = Changes("retry", f"retry trial {_listed(trials)}")
    for trial in trials:
        if not trial.status.can_be_retried:
            raise InputError(
                Message(
                    f"Trial {trial.id} is {trial.status}, and only a failed, lost or stopped one "
                    "is retried.",
                    Mend.REPEAT,
                )
            )
        afresh = replace(trial, status=Status.PENDING, outcomes={}, error="", well="", plate=0)
        changes.add(trial, replace(afresh, asked=False, queued=True))
    return changes


def add(
    problem: Problem,
    past: Past,
    recipes: Sequence[Mapping[str, Any]] = (),
    repeats: Iterable[int] = (),
    times: int = 1,
) -> Changes:
    own = own_proposals(problem, past, recipes, repeats)
    if not own:
        raise InputError("Give a recipe, a trial to repeat, or how many of the best to repeat.")
    return queue(problem, past, own, positive(times, "times"))


def queue(problem: Problem, _: Past, own: Sequence[Proposal], times: int) -> Changes:
    if len(own) * times > MAX_BATCH_SIZE:
        raise InputError(f"At most {MAX_BATCH_SIZE:,} trials are added at once. Add fewer.")
    changes = Changes("add", f"add {', '.join(dict.fromkeys(one.reason for one in own))}")
    for one in own:
        changes.new.extend([NewTrial(one.params, status=Status.PENDING, reason=one.reason)] * times)
        if why := problem.space.violation(one.params):
            changes.warnings.append(f"The campaign file rules out {one.reason}: {why}")
    return changes


def own_proposals(
    problem: Problem, past: Past, recipes: Sequence[Mapping[str, Any]], repeats: Iterable[int]
) -> list[Proposal]:
    """The settings of the trials `repeats`, and then the `recipes`."""
    return [
        *(Proposal(t.params, f"repeat of trial {t.id}") for t in map(past.trial, repeats)),
        *(
            Proposal(problem.space.checked_point(recipe, ("recipe",)), "your own recipe")
            for recipe in recipes
        ),
    ]


def check_not_running(changes: Changes, is_live: bool) -> None:
    """The run is about to record its own result, which only an exclusion outlasts."""
    for change in changes.changes:
        if (
            is_live
            and change.before.status is Status.RUNNING
            and change.after.status is not Status.EXCLUDED
        ):
            raise InputError(
                f"Trial {change.before.id} is being evaluated. Wait for its result, or exclude it."
            )


def _trials(past: Past, trial_ids: Iterable[int]) -> list[Trial]:
    return list({trial.id: trial for trial in map(past.trial, trial_ids)}.values())


def _listed(trials: Sequence[Trial]) -> str:
    ids = [str(trial.id) for trial in trials]
    return " ".join(ids if len(ids) <= 10 else [*ids[:3], "…", ids[-1]])


def _with_reason(action: str, reason: str) -> str:
    return f"{action} ({reason})" if reason else action
