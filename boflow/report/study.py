"""What the report's sections are made from, and what they are made of."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from bo_campaign.campaign import Campaign
from bo_campaign.ledger.progress import best_trials
from bo_campaign.ledger.rows import Trial
from bo_campaign.policy.answer import ModelAnswer, enough_results
from bo_campaign.wording import goal_values, show_pairs
from bo_core.analysis import Analysis


class Study:
    """The campaign at one moment, with one fit of the model."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.problem, ledger = campaign, campaign.problem, campaign.ledger
        self.goal, self.parameters = self.problem.goal, self.problem.space.parameters
        with ledger.snapshot():
            self.trials, self.counts, history = ledger.trials(), ledger.counts(), ledger.history()
        self.results = [trial for trial in self.trials if trial.is_result]
        self.batches = sorted({trial.batch for trial in self.trials})
        self.best = best_trials(self.goal, self.results)
        self.insight = Analysis(self.problem, history)
        self.answer = ModelAnswer.of(self.insight, campaign.config.batch_size())
        self.ready = self.insight.ready
        self.enough = enough_results(campaign)

    def titled(self, name: str) -> str:
        unit = self.parameters[name].unit
        return f"{name} ({unit})" if unit else name

    def summary(self, trial: Trial) -> list[str]:
        """Lines for a tooltip."""
        values = goal_values(self.goal, trial.result.outcomes) if trial.status != "failed" else {}
        settings = [show_pairs({name: value}) for name, value in trial.params.items()]
        return [f"trial {trial.id}: {show_pairs(values) or trial.status}", *settings[:12]]


@dataclass(frozen=True)
class Chart:
    """`width` is in sixths of the page."""

    title: str
    figure: dict[str, Any]
    caption: str = ""
    width: int = 3
    kind = "chart"


@dataclass(frozen=True)
class TableBlock:
    header: list[str]
    rows: list[list[Any]]
    caption: str = ""
    kind = "table"


@dataclass(frozen=True)
class Note:
    """`tone` is plain, good or caution."""

    text: str
    tone: str = "plain"
    kind = "note"


Block = Chart | TableBlock | Note


@dataclass(frozen=True)
class Section:
    """`more` stays folded under `more_title` until the reader opens it."""

    title: str
    blocks: list[Block]
    more_title: str = ""
    more: list[Block] = field(default_factory=list)
