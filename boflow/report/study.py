"""What the report's sections are made from: the campaign at one moment, and its model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from bo_core.analysis.coverage import never_varied
from bo_core.analysis.importance import Effects
from bo_core.problem.objective import Objective
from bo_core.status import Status
from boflow.api import Campaign
from boflow.api.values import Trial, goal_values, show, show_pairs, show_result


@dataclass(frozen=True)
class Quantity:
    """An `objective`, or else an outcome that the goal only holds within `limits`."""

    label: str
    objective: Objective | None
    limits: list[float]

    @property
    def is_minimised(self) -> bool:
        return self.objective is not None and self.objective.direction == "minimize"

    @property
    def better(self) -> str:
        if self.objective is None:
            return ""
        if self.objective.target is not None:
            return f"Closer to {show(self.objective.target)} is better."
        return f"{'Lower' if self.is_minimised else 'Higher'} is better."


class Study:
    """The campaign at one moment, with one fit of the model.

    `best` has the answer's trial or the Pareto set, and `front` the same among the trials that
    today's file allows, if any. `star` is the one of those that the charts mark.
    """

    def __init__(self, campaign: Campaign, weights: Mapping[str, float] | None = None) -> None:
        self.campaign, self.problem = campaign, campaign.problem
        self.findings = findings = campaign.findings()
        self.goal, self.parameters = self.problem.goal, self.problem.space.parameters
        self.trials, self.results = findings.trials, findings.results
        self.completed, self.enough = findings.completed, findings.enough
        self.counts = Counter(trial.status for trial in self.trials)
        self.batches = sorted({trial.batch for trial in self.trials if not trial.is_queued})
        self.weights, self.answer = weights, findings.best(weights=weights)
        self.best = [leader.trial for leader in self.answer.leaders]
        self.front, self.trade_offs = self.answer.front, self.answer.trade_offs
        self.star = self.trade_offs[0].trial if self.trade_offs else next(iter(self.front), None)
        self.analysis = findings.analysis
        self.ready = self.analysis.ready
        full = [trial.result for trial in self.results if self.goal.is_full(trial.params)]
        self.unvaried = never_varied(self.problem.space, full)

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The objectives, then the outcomes that constraints speak of."""
        objectives = {objective.label: objective for objective in self.goal.objectives}
        limits: dict[str, list[float]] = {label: [] for label in objectives}
        for constraint in self.goal.constraints:
            slopes, constant = constraint.slack.linear() or ({}, 0.0)
            for name in constraint.slack.names:
                if name in self.goal.outcomes:
                    alone = len(slopes) == 1 and slopes[name]
                    limits.setdefault(name, []).extend([-constant / slopes[name]] if alone else [])
        return [Quantity(label, objectives.get(label), ends) for label, ends in limits.items()]

    @cached_property
    def effects(self) -> dict[str, Effects]:
        return self.analysis.effects()

    def shares(self, label: str) -> dict[str, float]:
        """Each parameter's share of the variation, in the order of the file."""
        found = self.effects[label].shares
        return {name: found[name].value if name in found else 0.0 for name in self.parameters}

    def values(self, trial: Trial) -> dict[str, float]:
        """The trial's objectives and other outcomes of the goal. Only a completed one has any."""
        if not trial.status.can_be_answer:
            return {}
        return goal_values(self.goal, self.goal.values(trial.result))

    def measured(self, label: str) -> list[tuple[Trial, float]]:
        return [(trial, values[label]) for trial, values in self._measured if label in values]

    @cached_property
    def _measured(self) -> list[tuple[Trial, dict[str, float]]]:
        return [(trial, self.values(trial)) for trial in self.completed]

    def is_feasible(self, trial: Trial) -> bool:
        return self.goal.is_feasible(self.goal.values(trial))

    def unit(self, name: str) -> str:
        if name in self.parameters:
            return self.parameters[name].unit or ""
        return self.goal.units.get(name, "")

    def titled(self, name: str) -> str:
        return f"{name} ({unit})" if (unit := self.unit(name)) else name

    def heading(self, trial: Trial) -> str:
        """The trial and how it ended, in a line."""
        if trial.status is Status.STOPPED and trial.steps:
            return f"trial {trial.id}: stopped at step {trial.steps:,}"
        result = show_result(self.goal, trial.result) if self.values(trial) else trial.status
        return f"trial {trial.id}: {result}"

    def summary(self, trial: Trial) -> list[str]:
        """Lines for a tooltip."""
        settings = [show_pairs({name: value}) for name, value in trial.params.items()]
        return [self.heading(trial), *settings[:12]]
