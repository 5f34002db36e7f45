"""Every rule of recording. `plan` works out what some entries would change, and writes nothing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from bo_campaign.findings import MAX_FAULTS, FaultKind, Finding, Place, TableError
from bo_campaign.record.changes import Changes
from bo_campaign.record.copies import Copies
from bo_campaign.record.doubts import review
from bo_campaign.record.entry import Entry, own_name
from bo_campaign.record.trial import NewTrial, Past, Trial
from bo_campaign.remedies import Mend
from bo_campaign.wording import show
from bo_core.errors import InputError
from bo_core.messages import FileRemedy, Message
from bo_core.records import Point, as_scalar, same_value
from bo_core.status import Status

if TYPE_CHECKING:
    from bo_core.problem import Problem

T = TypeVar("T")

Fault = tuple[FaultKind, str | None, str]
"""Its kind, the name at fault, and the message."""


def plan(
    problem: Problem,
    past: Past,
    entries: Sequence[Entry],
    kind: str,
    description: str,
    *,
    amend: bool = False,
    faults: Sequence[Finding] = (),
) -> Changes:
    """What the entries would change, as one operation of that kind.

    An entry adds to the record. It replaces a value of a trial that has ended only with `amend`.
    Raises TableError with every fault, after the `faults` that were found in reading the entries.
    """
    changes, faults = Changes(kind, description), list(faults)
    copies, changed, new = Copies(problem, past), [], []
    for entry in entries:
        found = list(_impossible_values(problem, entry))
        if entry.trial is None:
            changes.new.append(_new_trial(entry))
            new.append(entry)
        else:
            # Lay what is news in the entry over its trial.
            before = past.trial(entry.trial)
            news = copies.news(before, entry, changes.notes) if entry.is_copy else entry
            try:
                after = laid_over(problem, before, news)
            except InputError as error:
                after, name = before, str(error.path[-1]) if error.path else None
                found.append(("unreadable", name, error.message))

            # See whether the trial may become that.
            found += _lacks(problem, before, after, entry, changes.warnings)
            if before.is_presumed:  # A late word of its caller replaces what boflow has presumed.
                after = after if after.status is before.status else replace(after, error="")
            elif not amend and not before.is_open:
                found += _conflicts(problem, before, after, _way_to_amend(kind, entry))
            changes.listed.append(after)
            if after != before:
                changes.add(before, after)
                changed.append(entry)
                changes.warnings.extend(_unused_numbers(problem, before, after))

        faults += (_finding(entry, *fault) for fault in found)
        if len(faults) >= MAX_FAULTS:
            raise TableError.of(faults[:MAX_FAULTS], "The rest was not checked.")
    if faults:
        raise TableError.of(faults)

    # A surprise refuses nothing, but asks for a second look.
    review(problem, past, changes, [*changed, *new])
    return changes


def laid_over(problem: Problem, trial: Trial, entry: Entry) -> Trial:
    """The trial with the entry's values in place of its own."""
    # A number that has the name of a measured setting is that setting's true value.
    measured = _measured_settings(problem, entry)
    told = {name: y for name, y in entry.outcomes.items() if name not in measured}
    outcomes = _merged(trial.outcomes, told)
    status = entry.status or _implied_status(problem, trial, told, outcomes)
    return replace(
        trial,
        status=status,
        params=_settings(problem, trial, {**entry.params, **measured}),
        outcomes={} if status.is_open and not trial.is_open else outcomes,
        records=_merged(trial.records, entry.records),
        notes=trial.notes if entry.notes is None else entry.notes,
    )


def _measured_settings(problem: Problem, entry: Entry) -> dict[str, float]:
    parameters = problem.space.parameters
    return {
        name: value
        for name, value in entry.numbers.items()
        if name in parameters and parameters[name].measured and parameters[name].numeric
    }


def _merged(recorded: Mapping[str, T], told: Mapping[str, T | None]) -> dict[str, T]:
    return {name: value for name, value in {**recorded, **told}.items() if value is not None}


def _implied_status(
    problem: Problem, trial: Trial, told: Mapping[str, float | None], outcomes: Mapping[str, float]
) -> Status:
    """A result completes a trial, unless it was ended by choice. Without one, it is awaited."""
    if problem.goal.is_failure(outcomes):
        return Status.PENDING if told and trial.status is Status.COMPLETED else trial.status
    is_told = any(value is not None for value in told.values())
    lacks_result = trial.is_open or trial.status.went_wrong
    return Status.COMPLETED if is_told and lacks_result else trial.status


def _settings(problem: Problem, trial: Trial, given: Point) -> Point:
    if not given:
        return trial.params
    point = {
        name: value for name, value in trial.params.items() if name in problem.space.parameters
    }
    point |= given
    for name, value in given.items():
        parameter = problem.space.parameters.get(name)
        is_removed = value is None and name in trial.params
        if parameter and is_removed and not parameter.admits(None) and parameter.is_active(point):
            raise InputError("a setting cannot be removed. Give the value that was used.", (name,))
    # A choice that has been retired since still stands, if it was planned or is on record.
    kept = {name: value for name, value in trial.params.items() if point.get(name) == value}
    point = problem.space.checked_point(point, known=trial.planned | kept)
    return trial.params if point == trial.params else point


def _new_trial(entry: Entry) -> NewTrial:
    return NewTrial(
        dict(entry.params),
        entry.numbers,
        entry.status if entry.status and entry.status.is_ending else Status.COMPLETED,
        entry.notes or "",
        entry.reason,
        entry.curve,
        _merged({}, entry.records),
    )


def _impossible_values(problem: Problem, entry: Entry) -> Iterator[Fault]:
    goal, numbers = problem.goal, entry.numbers
    for name, why in goal.beyond_limits(numbers).items():
        yield "unreadable", name, Message(f"{why}. ", FileRemedy.CHANGE_LIMITS)
    for name in (f"{outcome}_sem" for outcome in goal.outcomes):
        if name not in goal.outcomes and numbers.get(name, 0) < 0:
            yield "unreadable", name, "a standard error cannot be negative. Correct it."
    reopens = not entry.is_copy and entry.status is not None and entry.status.is_open
    if reopens and (numbers or entry.status is not Status.PENDING):
        yield "unreadable", "status", "Give completed, failed or lost, or pending alone."


def _lacks(
    problem: Problem, before: Trial, after: Trial, entry: Entry, warnings: list[str]
) -> Iterator[Fault]:
    """What a trial needs to count as a result."""
    goal = problem.goal
    if after != before and after.status is Status.COMPLETED and goal.is_failure(after.outcomes):
        message = (
            f"Trial {after.id} would be completed without a result. "
            "Type the result, or change the status."
        )
        yield "unreadable", own_name(problem, "status"), message
    if not after.is_result:
        return
    # The value that a measured setting was planned at must not pass for its measurement.
    known = {*before.known_settings(problem.space.parameters), *entry.params, *entry.numbers}
    for name in (name for name in after.params if name in before.params and name not in known):
        if before.asked:  # A program may have measured it first, and asked at that value.
            warnings.append(
                f"Trial {before.id}: no measurement of {name} was given, so it is recorded at "
                f"{show(before.params[name], 15)}, as it was asked for. If it was otherwise, "
                "amend it."
            )
        else:
            yield "empty", name, f"'{name}' is measured, not chosen. Give its value too."


def _conflicts(problem: Problem, before: Trial, after: Trial, mend: Mend) -> Iterator[Fault]:
    """The recorded values that would be replaced or removed."""
    status = own_name(problem, "status")
    recorded, told = (
        {**trial.params, **trial.outcomes, **trial.records} for trial in (before, after)
    )
    differing = {
        name: (value, told.get(name))
        for name, value in recorded.items()
        # A setting that no longer applies goes with the one that it depends on.
        if not same_value(value, told.get(name)) and (name in told or name not in before.params)
    }
    if before.status is not after.status and not (differing and after.is_open):
        differing[status] = before.status, after.status
    for name, values in differing.items():
        old, new = ("empty" if value is None else show(as_scalar(value), 15) for value in values)
        message = f"Trial {before.id} is recorded with {name} = {old}, not {new}. "
        yield "conflict", name, Message(message, mend)


def _way_to_amend(kind: str, entry: Entry) -> Mend:
    if not entry.is_copy:
        return Mend.AMEND
    return Mend.AMEND_FROM_TABLE if kind == "import" else Mend.AMEND_FROM_SHEET


def _unused_numbers(problem: Problem, before: Trial, after: Trial) -> Iterator[str]:
    is_used = after.status.can_be_answer or after.status is Status.STOPPED
    told = {name for name, y in after.outcomes.items() if before.outcomes.get(name) != y}
    if not is_used and told.intersection(problem.goal.outcomes):
        yield (
            f"Trial {after.id} is {after.status}, so its numbers are kept but not used as a result."
        )


def _finding(entry: Entry, kind: FaultKind, name: str | None, message: str) -> Finding:
    place = entry.locate(name) if entry.locate else Place("" if kind == "conflict" else name or "")
    return Finding(kind, place, message, name, entry.trial)
