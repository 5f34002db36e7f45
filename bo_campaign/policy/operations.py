"""The rules of a user's operations: what each would change, worked out from typed values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from statistics import fmean
from typing import Any

from bo_campaign.config.sections import MAX_BATCH_SIZE
from bo_campaign.ledger.changes import Changes
from bo_campaign.ledger.progress import best_trials
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import NewTrial, Trial
from bo_campaign.sheets.guards import review
from bo_campaign.sheets.layout import own_name
from bo_campaign.wording import show
from bo_core.errors import InputError, suggest
from bo_core.problem import Problem
from bo_core.records import Point, Proposal, as_scalars
from bo_core.status import Status

ENDINGS = ("completed", "stopped", "failed", "lost")


def positive(value: object, field: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{value!r} is no count. Give a whole number from 1.", (field,))
    return int(value)


def tell(
    problem: Problem,
    ledger: Ledger,
    trial_id: int,
    outcomes: Any,
    status: Status | None = None,
    params: Mapping[str, Any] | None = None,
    notes: str | None = None,
    records: Mapping[str, Any] | None = None,
    record_names: Sequence[str] = (),
) -> Changes:
    """A result adds to the record and never overwrites it, so telling it twice changes nothing."""
    trial, goal = ledger.trial(trial_id), problem.goal
    if status not in (None, *ENDINGS):
        raise InputError(f"'{status}' is no status. {suggest(status, ENDINGS)}", ("status",))
    if outcomes is None and status is None:
        raise InputError(f"Give {', '.join(goal.outcomes)}, or a status.", ("outcomes",))
    told = {}
    if status and isinstance(outcomes, Mapping):
        outcomes = dict.fromkeys(goal.outcomes) | dict(outcomes)
    if outcomes is not None:
        told = goal.within_limits(goal.checked_outcomes(outcomes, ("outcomes",)), ("outcomes",))
    every = {**trial.outcomes, **told}
    after = replace(
        trial,
        status=status or ("failed" if goal.is_failure(every) else "completed"),
        params=_settings(problem, trial, params or {}),
        outcomes=every,
        notes=trial.notes if notes is None else str(notes),
        records=_records(trial, records or {}, record_names),
    )
    if not trial.is_open:
        recorded = {"status": trial.status, **trial.params, **trial.outcomes, **trial.records}
        stated = {"status": after.status, **after.params, **told}
        for name, value in (stated | dict.fromkeys(trial.records, "") | after.records).items():
            if recorded.get(name, value) != value:
                raise InputError(
                    f"Trial {trial.id} is recorded with {name} = {show(recorded[name], 15)}, not "
                    f"{show(value, 15)}. To correct it, use `amend`; to run it again, use `add`."
                )
    changes = Changes("tell", f"tell trial {trial.id}")
    _check_measured(problem, changes, trial, after, params or {})
    return _changed(problem, ledger, changes, trial, after)


def amend(
    problem: Problem,
    ledger: Ledger,
    trial_id: int,
    values: Mapping[str, Any],
    reason: str,
    record_names: Sequence[str] = (),
) -> Changes:
    trial, values = ledger.trial(trial_id), dict(values)
    status = values.pop(own_name(problem, "status"), None)
    notes = values.pop(own_name(problem, "notes"), trial.notes)
    params = {name: values.pop(name) for name in problem.space.parameters if name in values}
    records = {name: values.pop(name) for name in record_names if name in values}
    wanted = problem.goal.outcomes
    known = [*wanted, *(f"{name}_sem" for name in wanted), *problem.goal.declared, *trial.outcomes]
    for name in values:
        if name not in known:
            mend = suggest(name, [*known, *problem.space.parameters, *record_names])
            raise InputError(f"the campaign has no '{name}'. {mend}", (name,))
    given = problem.goal.within_limits(
        problem.goal.checked_outcomes(dict.fromkeys(wanted) | values)
    )
    outcomes = {name: y for name, y in trial.outcomes.items() if name not in values} | given
    if status not in (None, *ENDINGS, "excluded", "pending") or (status == "pending" and given):
        raise InputError("Give completed, failed or lost, or pending alone.", ("status",))
    if status is None:
        status, measured = trial.status, not problem.goal.is_failure(outcomes)
        if given and measured and status not in ("excluded", "stopped"):
            status = "completed"
        elif status == "completed" and not measured:
            status = "pending"
    after = replace(
        trial,
        status=status,
        params=_settings(problem, trial, params),
        outcomes={} if status == "pending" else outcomes,
        notes=str(notes or ""),
        records=_records(trial, records, record_names),
    )
    changes = Changes("amend", _with_reason(f"amend trial {trial.id}", reason))
    _check_measured(problem, changes, trial, after, params)
    return _changed(problem, ledger, changes, trial, after)


def exclude(_: Problem, ledger: Ledger, trial_ids: Iterable[int], reason: str) -> Changes:
    trials = _trials(ledger, trial_ids)
    changes = Changes("exclude", _with_reason(f"exclude trial {_listed(trials)}", reason))
    for trial in trials:
        if trial.status != "excluded":
            notes = "; ".join(filter(None, (trial.notes, reason and f"excluded: {reason}")))
            changes.add(trial, replace(trial, status="excluded", notes=notes))
    return changes


def retry(_: Problem, ledger: Ledger, trial_ids: Iterable[int] | None) -> Changes:
    trials = ledger.trials("failed") if trial_ids is None else _trials(ledger, trial_ids)
    changes = Changes("retry", f"retry trial {_listed(trials)}")
    for trial in trials:
        if trial.status not in ("stopped", "failed", "lost"):
            raise InputError(
                f"Trial {trial.id} is {trial.status}, and only a failed, lost or stopped one is "
                "retried. To run a setting once more, repeat it with `add`."
            )
        afresh = replace(trial, status="pending", outcomes={}, error="", well="", plate=0)
        changes.add(trial, replace(afresh, asked=False, queued=True))
    return changes


def add(
    problem: Problem,
    ledger: Ledger,
    recipes: Sequence[Mapping[str, Any]] = (),
    repeats: Iterable[int] = (),
    best: int | None = None,
    times: int = 1,
) -> Changes:
    if best is not None:
        repeats = [*repeats, *_best_settings(problem, ledger, positive(best, "best"))]
    own = own_proposals(problem, ledger, recipes, repeats)
    if not own:
        raise InputError("Give a recipe, a trial to repeat, or how many of the best to repeat.")
    if len(own) * positive(times, "times") > MAX_BATCH_SIZE:
        raise InputError(f"At most {MAX_BATCH_SIZE:,} trials are added at once. Add fewer.")
    changes = Changes("add", f"add {', '.join(dict.fromkeys(one.reason for one in own))}")
    for one in own:
        changes.new += [NewTrial(one.params, status="pending", reason=one.reason)] * times
        if why := problem.space.violation(one.params):
            changes.warnings.append(f"The campaign file rules out {one.reason}: {why}")
    return changes


def own_proposals(
    problem: Problem, ledger: Ledger, recipes: Sequence[Mapping[str, Any]], repeats: Iterable[int]
) -> list[Proposal]:
    """The settings of the trials `repeats`, and then the `recipes`."""
    return [
        *(Proposal(t.params, f"repeat of trial {t.id}") for t in map(ledger.trial, repeats)),
        *(
            Proposal(problem.space.checked_point(recipe, ("recipe",)), "your own recipe")
            for recipe in recipes
        ),
    ]


def check_not_running(changes: Changes, is_live: bool) -> None:
    """The run is about to record its own result, which only an exclusion outlasts."""
    for change in changes.changes:
        if is_live and change.before.status == "running" and change.after.status != "excluded":
            raise InputError(
                f"Trial {change.before.id} is being evaluated. Wait for its result, or exclude it."
            )


def _best_settings(problem: Problem, ledger: Ledger, count: int) -> list[int]:
    """A trial at each of the best settings, by their replicates' mean, or from the Pareto set."""
    goal, trials = problem.goal, ledger.trials("completed")
    if len(goal.objectives) > 1:
        trials = best_trials(goal, trials)
    settings: dict[frozenset, list[tuple[int, float]]] = defaultdict(list)
    utilities = goal.utilities([trial.result for trial in trials])[:, 0].tolist()
    for trial, utility in zip(trials, utilities, strict=True):
        if utility == utility:  # NaN marks an infeasible result.
            settings[frozenset(as_scalars(trial.params).items())].append((trial.id, utility))
    if not settings:
        raise InputError("No trial has met the goal yet, so there is none to repeat.", ("best",))
    ranked = sorted(settings.values(), key=lambda rows: -fmean(utility for _, utility in rows))
    return [rows[0][0] for rows in ranked[:count]]


def _settings(problem: Problem, trial: Trial, given: Mapping[str, Any]) -> Point:
    """The trial's settings, with those that are given in their place."""
    if not given:
        return trial.params
    for name, parameter in problem.space.parameters.items():
        is_removed = (
            name in trial.params and given.get(name, "") is None and not parameter.admits(None)
        )
        if is_removed and parameter.is_active({**trial.params, **given}):
            raise InputError("a setting cannot be removed. Give the value that was used.", (name,))
    point = problem.space.checked_point({**trial.params, **given}, known=trial.params)
    return trial.params if point == trial.params else point


def _check_measured(
    problem: Problem, changes: Changes, before: Trial, after: Trial, given: Mapping[str, Any]
) -> None:
    """The value that a measured setting was planned at must not pass for its measurement."""
    if before.is_result or not after.is_result:
        return
    for name, parameter in problem.space.parameters.items():
        value = before.params.get(name)
        if not parameter.measured or name in given or value != before.planned.get(name):
            continue
        if not before.asked:
            raise InputError("this is measured, not chosen. Give its value too.", (name,))
        # A program may have measured it first, and asked at that value.
        changes.warnings.append(
            f"Trial {before.id}: no measurement of {name} was given, so it is recorded at "
            f"{show(value, 15)}, as it was asked for. If it was otherwise, amend it."
        )


def _records(trial: Trial, given: Mapping[str, Any], names: Sequence[str]) -> dict[str, str]:
    """The trial's records, with those that are given in their place. An empty one is removed."""
    for name in given:
        if name not in names:
            mend = suggest(name, names, "List it under `records` in the campaign file.")
            raise InputError(f"the campaign keeps no record '{name}'. {mend}", ("records",))
    merged = {**trial.records, **given}
    return {name: str(value) for name, value in merged.items() if value not in (None, "")}


def _changed(
    problem: Problem, ledger: Ledger, changes: Changes, before: Trial, after: Trial
) -> Changes:
    if after.status == "completed" and problem.goal.is_failure(after.outcomes):
        raise InputError(
            f"Trial {after.id} would be completed without a result. "
            f"Give a value for {problem.goal.outcomes[0]}."
        )
    for name in (f"{outcome}_sem" for outcome in problem.goal.outcomes):
        if name not in problem.goal.outcomes and after.outcomes.get(name, 0) < 0:
            raise InputError("a standard error cannot be negative. Correct it.", (name,))
    changes.add(before, after)
    review(problem, ledger, changes)
    return changes


def _trials(ledger: Ledger, trial_ids: Iterable[int]) -> list[Trial]:
    return list({trial.id: trial for trial in map(ledger.trial, trial_ids)}.values())


def _listed(trials: Sequence[Trial]) -> str:
    ids = [str(trial.id) for trial in trials]
    return " ".join(ids if len(ids) <= 10 else [*ids[:3], "…", ids[-1]])


def _with_reason(action: str, reason: str) -> str:
    return f"{action} ({reason})" if reason else action
