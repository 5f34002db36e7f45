"""What the report's sections are made from: the campaign at one moment, and its model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from bo_campaign.answers.breaches import best_allowed
from bo_campaign.answers.model import ModelAnswer, enough_results
from bo_campaign.answers.progress import best_trials
from bo_campaign.answers.trade_offs import trade_offs
from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import Trial
from bo_campaign.wording import goal_values, show, show_pairs, show_result
from bo_core.analysis import Analysis
from bo_core.analysis.coverage import never_varied
from bo_core.problem.objective import Objective
from bo_core.status import Status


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

    `best` is the best trial or the Pareto set, and `front` the same among the trials that today's
    file allows, if any. `star` is the one of those that the charts mark.
    """

    def __init__(self, campaign: Campaign, weights: Mapping[str, float] | None = None) -> None:
        self.campaign, self.problem, ledger = campaign, campaign.problem, campaign.ledger
        self.goal, self.parameters = self.problem.goal, self.problem.space.parameters
        with ledger.snapshot():
            self.trials, self.counts, history = ledger.trials(), ledger.counts(), ledger.history()
        self.results = [trial for trial in self.trials if trial.is_result]
        self.completed = [trial for trial in self.results if trial.status is Status.COMPLETED]
        self.batches = sorted({trial.batch for trial in self.trials if not trial.is_queued})
        self.best = best_trials(self.goal, self.results)
        self.front = best_allowed(campaign, self.results) or self.best
        self.weights, self.trade_offs = weights, trade_offs(self.goal, self.front, weights)
        self.star = self.trade_offs[0].trial if self.trade_offs else next(iter(self.front), None)
        self.analysis = Analysis(self.problem, history)
        self.answer = ModelAnswer.of(campaign, self.analysis, weights=weights)
        self.ready = self.analysis.ready
        self.enough = enough_results(campaign)
        self.unvaried = never_varied(self.problem.space, history.results)
        self._values = {
            t.id: goal_values(self.goal, self.goal.values(t.result)) for t in self.completed
        }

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
    def importance(self) -> dict[str, dict[str, float]]:
        return self.analysis.importance()

    def values(self, trial: Trial) -> dict[str, float]:
        """The trial's objectives and other outcomes of the goal. Only a completed one has any."""
        return self._values.get(trial.id, {})

    def measured(self, label: str) -> list[tuple[Trial, float]]:
        return [(t, self.values(t)[label]) for t in self.completed if label in self.values(t)]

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
