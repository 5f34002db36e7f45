"""The section `stop`: when a campaign ends before its budget does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from bo_campaign.answers.advice import known_advice
from bo_campaign.answers.judging import Judge
from bo_campaign.config.file import CampaignFile
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Trial
from bo_campaign.wording import counted


class StopReason(Enum):
    """Why nothing more is proposed."""

    BUDGET = auto()
    USED_UP = auto()
    RULE = auto()  # of the section `stop`


@dataclass(frozen=True)
class Stop:
    """The end of proposing, and a clause that tells the user why."""

    reason: StopReason
    text: str


class Batching(Protocol):
    """How a campaign's trials are counted in batches. The budget is one."""

    batch_size: int

    @property
    def full_batch(self) -> int: ...

    def is_part(self, trials: int) -> bool: ...

    def batches_used(self, ledger: Ledger) -> float: ...


class StopRules:
    """Unless it `may_fit` a model, `stop.target` goes by what is known."""

    def __init__(self, campaign: CampaignFile, budget: Batching, may_fit: bool) -> None:
        self.campaign, self._budget, self._may_fit = campaign, budget, may_fit
        self._target_missed_at: int | None = None  # the ledger's cursor
        self._gain: tuple[int, float | None] = (0, None)

    def target_reached(self, ledger: Ledger) -> Stop | None:
        target, goal = self.campaign.config.stop.target, self.campaign.goal
        if target is None or (cursor := ledger.cursor()) == self._target_missed_at:
            return None
        objective = goal.objectives[0]
        # For an objective that aims at a value, the target is the distance from it.
        enough = target if objective.direction == "maximize" else -target

        def reaches(trial: Trial) -> bool:
            utility = objective.utility(goal.values(trial))
            return utility is not None and utility >= enough

        # One lucky run is not enough, but without one no model need be asked.
        judge = Judge(self.campaign, ledger.trials())
        if any(map(reaches, judge.completed)):
            verdict = judge.leading_verdict() if self._may_fit else judge.known_verdict()
            for trial in (leader.trial for leader in verdict.leaders):
                if reaches(trial):
                    text = f"trial {trial.id} has reached stop.target ({target:g})"
                    return Stop(StopReason.RULE, text)
        self._target_missed_at = cursor
        return None

    def too_little(self, ledger: Ledger) -> Stop | None:
        """As `no_gain`, by what is known without a fit."""
        if self.campaign.config.stop.expected_gain is None or self._budget.batches_used(ledger) < 1:
            return None
        advice = known_advice(Judge(self.campaign, ledger.trials()))
        return self._judge_gain(advice.expected_gain) if advice else None

    def stalled(self, ledger: Ledger) -> Stop | None:
        """Whether the last `stop.patience` finished batches have all failed to improve."""
        patience = self.campaign.config.stop.patience
        if patience is None:
            return None
        rounds = self._finished_rounds(ledger)
        if len(rounds) < patience:
            return None
        recent = [trial for group in rounds[-patience:] for trial in group]
        ids = {trial.id for trial in recent}
        earlier = [trial for trial in ledger.results() if trial.id not in ids]
        progress = self.campaign.goal.progress([trial.result for trial in earlier + recent])
        before = progress[len(earlier) - 1] if earlier else None
        if before is None or before != progress[-1]:
            return None
        text = f"the best result has not improved in {counted(patience, 'batch')} (stop.patience)"
        return Stop(StopReason.RULE, text)

    def _finished_rounds(self, ledger: Ledger) -> Sequence[Sequence[Trial]]:
        batches = ledger.batches()
        trials = [trial for trial in ledger.trials() if batches[trial.batch].kind == "proposed"]
        trials = [trial for trial in trials if self.campaign.goal.is_full(trial.params)]
        is_small = any(
            trial.asked or self._budget.is_part(batches[trial.batch].size) for trial in trials
        )
        if self.campaign.config.mode == "async" or is_small:
            done, size = [trial for trial in trials if trial.is_result], self._budget.full_batch
            return [
                done[start : start + size] for start in range(len(done) % size, len(done), size)
            ]
        unfinished = {trial.batch for trial in trials if trial.is_open}
        rounds: dict[int, list[Trial]] = {}
        for trial in trials:
            if trial.is_result and trial.batch not in unfinished:
                rounds.setdefault(trial.batch, []).append(trial)
        return list(rounds.values())

    def no_gain(self, ledger: Ledger) -> Stop | None:
        """Whether another batch is expected to gain less than `stop.expected_gain`."""
        threshold, problem = self.campaign.config.stop.expected_gain, self.campaign.problem
        # The initial design alone is too thin a basis on which to give up.
        if threshold is None or self._budget.batches_used(ledger) < 1:
            return None
        if len(ledger.results()) < problem.initial:
            return None
        # Asynchronous refills are too frequent for a fit each: look once per batch's worth.
        looked = int(self._budget.batches_used(ledger))
        if looked != self._gain[0]:
            analysis = Judge(self.campaign, ledger.trials()).analysis
            self._gain = looked, analysis.expected_gain(self._budget.batch_size)
        return self._judge_gain(self._gain[1])

    def _judge_gain(self, gain: float | None) -> Stop | None:
        threshold = self.campaign.config.stop.expected_gain
        if gain is None or threshold is None or gain >= threshold:
            return None
        return Stop(
            StopReason.RULE,
            f"another batch is expected to gain {gain:.3g}, "
            f"less than stop.expected_gain ({threshold:g})",
        )
