"""Which edits of a campaign file keep its results meaningful."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

from bo_campaign.config.sections import Config, ObjectiveConfig, parse_config
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Trial
from bo_campaign.remedies import Mend
from bo_campaign.wording import counted, show, show_pairs
from bo_core.errors import InputError, KeyPath
from bo_core.messages import Message
from bo_core.records import Typed, as_scalar
from bo_core.status import Status

if TYPE_CHECKING:
    from bo_core.problem import Problem
    from bo_core.problem.definitions import ParameterDefinition
    from bo_core.problem.parameters import Parameter


def check_edit(
    problem: Problem, data: Mapping[str, Any], ledger: Ledger, same_measure: bool = False
) -> None:
    """Raise an InputError if the recorded trials cannot be read under the edited file."""
    revisions = ledger.revisions()
    if revisions and revisions[-1].data == data:
        return
    problem.space.check_candidates()
    if not (trials := ledger.committed()):
        return
    before, after = (parse_config(one, "campaign") for one in (revisions[-1].data, data))
    _check_names(problem, before.parameters, trials)
    for parameter in problem.space.parameters.values():
        _check_parameter(parameter, before.parameters.get(parameter.name), trials)
    completed = [trial for trial in trials if trial.status is Status.COMPLETED]
    if completed:
        _check_declared(problem, before, completed)
        _check_outcomes(problem, before, after, completed)
    if completed and before.objective and after.objective:
        _check_objective(before.objective, after.objective)
        if not same_measure:
            _check_what_is_read(before.objective, after.objective, completed)


def effects_of_edit(data: Mapping[str, Any], ledger: Ledger) -> list[str]:
    """Sentences on what the edited file makes of the recorded trials. `ledger` reads by it."""
    revisions = ledger.revisions()
    if not revisions or revisions[-1].data == data:
        return []
    before = {trial.id: trial for trial in Ledger(ledger.path, revisions[-1].data).trials()}
    counts: Counter[str] = Counter()
    for trial in ledger.trials():
        old = before.get(trial.id, trial)
        for name, value in trial.params.items():
            if name not in old.params:
                counts[f"{show_pairs({name: value})} is filled in"] += 1
            elif value != old.params[name]:
                counts[f"{show_pairs({name: old.params[name]})} becomes {show(value)}"] += 1
        for name, y in trial.outcomes.items():
            if isinstance(y, Typed) and y != (was := old.outcomes[name]):
                counts[f"{name} '{y.text}' counts as {y:g}, and no longer as {was:g}"] += 1
    texts = [f"In {counted(count, 'recorded trial')}, {text}." for text, count in counts.items()]
    for late in ledger.rereading().late:
        defaults = [
            (d["parameters"].get(late.name) or {}).get("default")
            for d in (revisions[-1].data, data)
        ]
        if late.default != defaults[1] != defaults[0]:
            kept = show_pairs({late.name: late.default})
            texts.append(f"The trials from before {late.name} was added keep {kept}.")
    return texts


def _refuse(reason: str, way: str | Mend, *path: str) -> InputError:
    return InputError(Message(f"{reason}. ", way, ", ", Mend.START_AFRESH, "."), path)


def _check_names(problem: Problem, before: Iterable[str], trials: Sequence[Trial]) -> None:
    for name in before:
        if name not in problem.space.parameters and any(name in t.params for t in trials):
            raise _refuse(
                f"'{name}' is gone, but the recorded trials depend on it",
                "Put it back (a single choice holds it fixed)",
                "parameters",
            )


def _check_declared(problem: Problem, before: Config, trials: Sequence[Trial]) -> None:
    for name, entry in problem.goal.declared.items():
        unit = earlier.unit if (earlier := before.outcomes.get(name)) else None
        if unit and entry.unit not in (None, unit) and any(name in t.outcomes for t in trials):
            reason = f"the recorded values are in {unit}"
            raise _refuse(reason, "Put that unit back", "outcomes", name, "unit")
        for trial in (trial for trial in trials if name in trial.outcomes):
            if entry.type == "pass_fail" and (why := entry.beyond_limits(trial.outcomes[name])):
                reason = f"in trial {trial.id}, {why}"
                raise _refuse(reason, "Put the type back", "outcomes", name, "type")


def _check_parameter(
    parameter: Parameter, before: ParameterDefinition | None, trials: Sequence[Trial]
) -> None:
    name, path = parameter.name, ("parameters", parameter.name)
    unit = before.unit if before else None
    used = any(name in trial.params for trial in trials)
    if used and unit and parameter.unit and unit != parameter.unit:
        raise _refuse(f"the recorded values are in {unit}", "Put that unit back", *path, "unit")
    for trial in trials:
        value: Any = trial.params.get(name)
        if name not in trial.params:
            if parameter.is_active(trial.params):
                raise _refuse(
                    f"trial {trial.id} has no value for it",
                    Mend.GIVE_DEFAULT,
                    *path,
                )
        elif not parameter.is_active(trial.params):
            raise _refuse(
                f"trial {trial.id} used it, which the new `when` rules out",
                "Put the condition back",
                *path,
                "when",
            )
        elif parameter.numeric and not isinstance(value, int | float):
            raise _refuse(
                f"trial {trial.id} used '{as_scalar(value)}', which is not a number",
                "Put the choices back",
                *path,
            )
        elif parameter.log and not parameter.choices and value <= 0 and not parameter.admits(value):
            raise _refuse(
                f"trial {trial.id} used {value}, which has no place on a log scale",
                Mend.ALLOW_ZERO_ON_LOG,
                *path,
                "log",
            )


def _check_outcomes(
    problem: Problem, before: Config, after: Config, completed: Sequence[Trial]
) -> None:
    measured = {name for trial in completed for name in trial.outcomes}
    if before.goal != after.goal and measured.isdisjoint(problem.goal.outcomes):
        raise _refuse(
            f"no recorded trial measured {' or '.join(problem.goal.outcomes)}",
            f"Use what was measured ({', '.join(sorted(measured))})",
            "goal",
        )


def _check_objective(before: ObjectiveConfig, after: ObjectiveConfig) -> None:
    """A script may be moved or mended, but another built-in is surely another problem."""
    old, new = before.builtin, after.builtin
    if old and new and old != new:
        raise InputError(
            f"the recorded results are those of '{old}'. "
            "Put that back, or copy the file under a new name to start afresh.",
            ("objective", "builtin"),
        )


def _check_what_is_read(
    before: ObjectiveConfig, after: ObjectiveConfig, completed: Sequence[Trial]
) -> None:
    """Only the user knows whether `val_acc` is a new name for `val_loss`, or another number."""
    evaluated = [trial for trial in completed if trial.attempts]
    if not evaluated:
        return
    old, new = _what_is_read(before, evaluated), _what_is_read(after, evaluated)
    for place in {**old, **new}:
        if old.get(place) != new.get(place):
            was = f"with {old[place]!r}" if old.get(place) else "without this"
            raise InputError(
                Message(
                    f"the recorded results were read {was}, and new ones might not compare with "
                    "them. ",
                    Mend.KEEP_RESULTS,
                ),
                ("objective", *place),
            )


def _what_is_read(objective: ObjectiveConfig, trials: Sequence[Trial]) -> dict[KeyPath, Any]:
    measured = {name for trial in trials for name in trial.outcomes}
    patterns, options = objective.outcomes, objective.options
    has_curves = any(trial.steps > 1 for trial in trials)
    return {
        **{("outcomes", name): text for name, text in patterns.items() if name in measured},
        **{("options", name): value for name, value in options.items()},
        ("take",): objective.take if has_curves else None,
        # The same file in another folder is what going parallel takes.
        ("metrics",): PureWindowsPath(objective.metrics or "").name,
        ("python",): (objective.python or "").rpartition(":")[2],
        ("table",): objective.table,
        ("builtin",): objective.builtin,
    }
