"""A trial's run: its settings, curve and result, such that sorting runs ranks the trials.

MLflow sorts by a metric's point with the highest step. So the curve has a name of its own,
`curve/OUTCOME`, and the result goes one step past all that a script has logged under the outcome's
name. A metric cannot be taken back, but it can end in NaN, which sorts last in both directions.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from mlflow.entities import Metric

from bo_campaign.config.sections import Config
from bo_campaign.folder import LOG_NAME, trial_folder
from bo_campaign.ledger.reader import Ledger
from bo_campaign.masking import Mask
from bo_campaign.record.trial import Trial
from bo_campaign.tracking.runs import (
    DESCRIPTION,
    PARENT,
    KnownRun,
    Runs,
    digest,
    metrics,
    safe_name,
    verbatim,
)
from bo_core.problem.goal import Goal
from bo_core.problem.objective import Objective
from bo_core.records import Scalar, as_scalars
from bo_core.status import Status

STATUS = {
    "pending": "SCHEDULED",
    "running": "RUNNING",
    "completed": "FINISHED",
    "stopped": "FINISHED",
    "failed": "FAILED",
    "lost": "KILLED",
    "excluded": "KILLED",
}
UNRANKED = ("stopped", "failed", "lost")
"""What such a trial measured is no final result, and goes under `STATUS/OUTCOME`."""

BEST = "boflow.best"
COMMIT = "mlflow.source.git.commit"
_NAMES = "boflow.param_names"
"""`taken` if the trial's script logged a param under the name of a setting, and else `free`."""
# The worker writes the command at the head of each attempt's part of the log, after any notes.
_COMMAND = re.compile(rb"(?:\A|\[boflow: [^\n]*\n)\$ ([^\n]+)\n")


def goal_metric(objective: Objective) -> str:
    """The metric that ranks the trials that can be the answer, and only those."""
    name = f"goal/{safe_name(objective.label)}"
    return name if objective.target is None else f"{name}/distance"


class TrialRuns:
    """Writes the runs of trials. `batch_run` gives a batch's run, and creates it if need be."""

    def __init__(
        self,
        runs: Runs,
        ledger: Ledger,
        config: Config,
        goal: Goal,
        mask: Mask,
        batch_run: Callable[[int], KnownRun],
        on_run: Callable[[int, int, str], None],
    ) -> None:
        self.runs, self.ledger, self.config, self.goal = runs, ledger, config, goal
        self.mask, self.batch_run, self.on_run = mask, batch_run, on_run

    def is_current(self, trial: Trial) -> bool:
        run = self.runs.known.get(("trial", trial.id))
        if run is None:
            return trial.status == "withdrawn"
        if trial.is_open and not _is_untrue(run, trial):
            self.on_run(trial.id, _attempt(trial), run.id)
        batch = self.runs.known.get(("batch", trial.batch))
        parented = batch is not None and run.tags.get(PARENT) == batch.id
        return parented and run.tags.get("boflow.shows") == self._shows(trial)

    def _shows(self, trial: Trial) -> str:
        # Prices and limits move a trial's goal values too.
        goal = self.goal
        known = [goal.values(trial), goal.declared] if goal.exact or goal.declared else []
        return digest(trial.change, trial.changed, goal.describe(), *map(repr, known))

    def write(self, trial: Trial) -> None:
        key = ("trial", trial.id)
        run = self.runs.known.get(key)
        if run and _is_untrue(run, trial):
            self.runs.delete(key)
            run = None
        if trial.status == "withdrawn":
            return
        tags = {
            PARENT: self.batch_run(trial.batch).id,
            "boflow.trial": str(trial.id),
            "boflow.batch": str(trial.batch),
            "boflow.seed": str(trial.seed),
            "boflow.attempt": str(_attempt(trial)),
        }
        shown, logged = self.runs.latest(run) if run and not trial.is_open else ({}, {})
        start = trial.changed if trial.status == "pending" else trial.started or trial.created
        run = run or self.runs.create(key, f"trial {trial.id}", start, tags)
        if trial.is_open:
            self.on_run(trial.id, _attempt(trial), run.id)
        self.runs.set_status(run, STATUS[trial.status], _end(run, trial))
        params, about_params = self._params(run, trial, logged)
        points, copied = self._new_steps(run, trial)
        tags |= {
            **copied,
            **about_params,
            **self._description(trial),
            "boflow.status": trial.status,
            "boflow.outcomes": " ".join(map(_short, trial.result.outcomes)),
            "boflow.shows": self._shows(trial),
        }
        for attempt in self.ledger.attempts(trial.id) if trial.attempts else ():
            tags |= {COMMIT: attempt.details["commit"]} if "commit" in attempt.details else {}
        tags |= {"boflow.pool": trial.pool} if trial.pool else {}
        points += self._result(trial, shown)
        self.runs.log(run, points, params, tags)

    def _params(
        self, run: KnownRun, trial: Trial, logged: Mapping[str, str]
    ) -> tuple[dict[str, Scalar], dict[str, str]]:
        """The settings, and the tags that say how they were logged.

        A script that logs a param of the same name would crash if ours were there first. So until
        a trial has shown that it logs none, a running trial's go under `boflow.NAME`.
        """
        params, tags = as_scalars(trial.params), {"boflow.settings": _settings(trial)}
        if not (self.config.objective and self.config.objective.is_users_code):
            return params, tags
        if trial.status is Status.PENDING:
            return {}, {}
        if trial.is_open:
            if {other.tags.get(_NAMES) for other in self.runs.known.values()} - {None} != {"free"}:
                return {f"boflow.{name}": value for name, value in params.items()}, tags
        elif trial.status is Status.COMPLETED and trial.attempts and "boflow.named" not in run.tags:
            is_free = logged.keys().isdisjoint(map(safe_name, params))
            tags[_NAMES] = "free" if is_free else "taken"
        return params, tags | {"boflow.named": "true"}

    def follow(self, trial: Trial) -> None:
        """Add what a running trial has done since its run was last written."""
        run = self.runs.known.get(("trial", trial.id))
        if run is None or run.tags.get("boflow.shows") != self._shows(trial):
            return  # `write` comes to it.
        points, tags = self._new_steps(run, trial)
        has_command = self.config.objective and self.config.objective.command
        if has_command and "boflow.command" not in run.tags:  # The log was still empty.
            tags |= self._description(trial)
        self.runs.log(run, points, tags=tags)

    def mark_best(self, best: Iterable[Trial]) -> None:
        keys = {("trial", trial.id) for trial in best}
        for key, run in self.runs.known.items():
            if key in keys and BEST not in run.tags:
                self.runs.log(run, tags={BEST: "true"})
            elif key not in keys and BEST in run.tags:
                self.runs.remove_tag(run, BEST)

    def _new_steps(self, run: KnownRun, trial: Trial) -> tuple[list[Metric], dict[str, str]]:
        """The points that the run lacks, and the tag that says so once they are logged."""
        cursor, steps = self.ledger.curve_since(trial.id, int(run.tags.get("boflow.curve", 0)))
        points = [
            point
            for step in steps
            for point in metrics(_under("curve", step.outcomes), step.created, step.number)
        ]
        if not steps:
            return [], {}
        last = int(run.tags.get("boflow.last_step", -1))
        if steps[0].number <= last:  # A script that starts again repeats its steps.
            points = self.runs.not_yet_logged(run, points)
        return points, {
            "boflow.curve": str(cursor),
            "boflow.last_step": str(max(last, steps[-1].number)),
        }

    def _result(self, trial: Trial, shown: dict[str, Metric]) -> list[Metric]:
        """The points after which the run's latest values are the ledger's."""
        outcomes = trial.result.outcomes
        values = {safe_name(name): value for name, value in outcomes.items()}
        ours = {*values, *map(safe_name, self.goal.outcomes)}
        ours |= {name for status in UNRANKED for name in shown if name.startswith(f"{status}/")}
        ours |= set(map(goal_metric, self.goal.objectives))
        if trial.status in UNRANKED:
            values = _under(trial.status, outcomes)
        elif trial.status == "completed" and self.goal.is_feasible(self.goal.values(trial)):
            values |= self._goal_values(self.goal.values(trial))
        if trial.seconds and not trial.is_open:
            values["time/evaluate"] = trial.seconds
        values = dict.fromkeys(ours & shown.keys(), math.nan) | values
        moment = int(trial.changed * 1000)
        return [
            Metric(name, float(value), moment, shown[name].step + 1 if name in shown else 0)
            for name, value in values.items()
            if name not in shown or not _same(shown[name].value, value)
        ]

    def _goal_values(self, outcomes: Mapping[str, float]) -> dict[str, float]:
        values = {}
        for objective in self.goal.objectives:
            value = objective.value(outcomes)
            if value is None:
                return {}
            target = objective.target
            values[goal_metric(objective)] = value if target is None else abs(value - target)
        return values

    def _description(self, trial: Trial) -> dict[str, str]:
        """The description, and the tags for the trial's folder and command."""
        tags, folder = {}, trial_folder(self.ledger.path.parent, trial.id)
        lines = [trial.reason, json.dumps(trial.params, ensure_ascii=False)]
        if self.config.objective and trial.status != "pending":
            with suppress(OSError):
                log = (folder / LOG_NAME).read_bytes()
                tags["boflow.folder"] = str(folder)
                if self.config.objective.command and (commands := _COMMAND.findall(log)):
                    tags["boflow.command"] = self.mask(
                        commands[-1].decode(errors="replace").strip()
                    )
                    lines.append(f"$ {tags['boflow.command']}")
        text = "\n".join(filter(None, [*lines, trial.notes, trial.error]))
        return {**tags, DESCRIPTION: verbatim(self.mask(text))}


def _attempt(trial: Trial) -> int:
    """The attempt that runs or ran last or, for a pending trial, the next."""
    return trial.attempts + 1 if trial.status == "pending" else max(trial.attempts, 1)


def _is_untrue(run: KnownRun, trial: Trial) -> bool:
    """Whether the run holds what no later logging can put right."""
    outcomes = set(run.tags.get("boflow.outcomes", "").split())
    return (
        trial.status == "withdrawn"
        or run.tags.get("boflow.settings") not in (None, _settings(trial))
        or not (outcomes <= set(map(_short, trial.result.outcomes)) or _has_run_since(run, trial))
    )


def _has_run_since(run: KnownRun, trial: Trial) -> bool:
    """A further attempt takes back the last one's result, which is no correction."""
    return _attempt(trial) > int(run.tags.get("boflow.attempt", _attempt(trial)))


def _end(run: KnownRun, trial: Trial) -> float | None:
    """A run is made before its trial has a slot, and its start is fixed. So its end gives way."""
    if trial.is_open:
        return None
    return run.start + trial.seconds if trial.seconds else trial.finished or trial.changed


def _under(stem: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{stem}/{safe_name(name)}": value for name, value in values.items()}


def _same(first: float, second: float) -> bool:
    return first == second or (math.isnan(first) and math.isnan(second))


def _settings(trial: Trial) -> str:
    return digest(sorted(trial.params.items()))


def _short(name: str) -> str:
    return digest(name)[:4]
