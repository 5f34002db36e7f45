"""How much more to propose, and when to stop: `budget`, `stop.patience`, `stop.expected_gain`."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import format_duration
from bo_campaign.ledger.reader import Ledger
from bo_campaign.ledger.rows import BatchKind, Trial
from bo_campaign.wording import counted

DEFAULT_BATCHES = 10


@dataclass(frozen=True)
class Plan:
    """Ask the strategy for `count` settings and record them as `kind`.

    With a count of 0, nothing more is to be proposed, and `reason` says why. Trials that are
    still open should be finished all the same.
    """

    count: int
    kind: BatchKind = "proposed"
    reason: str = ""


class Budget:
    """`batches` and `trials` replace the file's totals; `slots` is what the pools really have."""

    def __init__(
        self,
        campaign: Campaign,
        batches: int | None = None,
        trials: int | None = None,
        slots: int | None = None,
    ) -> None:
        self.campaign = campaign
        config = campaign.config
        self.batch_size = config.batch_size(slots)
        self.time = config.budget.time
        batches = config.budget.batches if batches is None else batches
        trials = config.budget.trials if trials is None else trials
        if batches is None and trials is None and self.time is None and not campaign.is_lab:
            batches = DEFAULT_BATCHES
        self.batches, self.trials = batches, trials
        self._gain: tuple[int, float | None] = (0, None)

    def describe(self) -> str:
        limits = [
            ""
            if self.batches is None
            else f"{counted(self.batches, 'batch')} after the initial one",
            "" if self.trials is None else counted(self.trials, "trial"),
            format_duration(self.time) if self.time is not None else "",
        ]
        return " or ".join(filter(None, limits)) or "no limit"

    def batches_used(self, ledger: Ledger) -> float:
        """Asynchronous refills are small, so there a batch is `batch_size` settings."""
        live = {trial.batch for trial in ledger.trials()}
        sizes = [b.size for b in ledger.batches() if b.kind == "proposed" and b.number in live]
        if self.campaign.config.mode == "async":
            return sum(sizes) / self._full_batch
        return len(sizes)

    @property
    def _full_batch(self) -> int:
        return self.batch_size * self.campaign.config.replicates

    def time_used(self, ledger: Ledger) -> float:
        """Running time; for a lab campaign, calendar time since its first batch."""
        if not self.campaign.is_lab:
            return ledger.elapsed()
        batches = ledger.batches()
        return time.time() - batches[0].created if batches else 0.0

    def plan(self, ledger: Ledger, count: int | None = None) -> Plan:
        """The next batch: `count` settings (default `batch_size`), cut to what the budget has left.

        Without a count, the first batch of an automatic campaign is the whole initial design.
        Open trials count as spent. Fits a model if `stop.expected_gain` is set.
        """
        problem = self.campaign.problem
        reason = self.spent(ledger) or self.stalled(ledger) or self._no_gain(ledger)
        if reason:
            return Plan(0, reason=reason)
        missing = math.ceil((problem.initial - _committed(ledger)) / problem.replicates)
        kinds = {batch.kind for batch in ledger.batches()}
        first = not kinds & {"initial", "proposed"}
        is_async = self.campaign.config.mode == "async"
        if missing > 0 and (first or (is_async and "proposed" not in kinds)):
            whole = count is None and not self.campaign.is_lab
            wanted = missing if whole else count or self.batch_size
            wanted = min(wanted, missing) if is_async else wanted
            return Plan(min(wanted, self._settings_left(ledger) or wanted), "initial")
        if self.batches is not None and self.batches_used(ledger) >= self.batches:
            return Plan(0, reason=self._batches_spent)
        wanted = count or self.batch_size
        if is_async and self.batches is not None:
            left = round((self.batches - self.batches_used(ledger)) * self.batch_size)
            wanted = min(wanted, max(left, 1))
        return Plan(min(wanted, self._settings_left(ledger) or wanted))

    def _settings_left(self, ledger: Ledger) -> int | None:
        if self.trials is None:
            return None
        return max(self.trials - _committed(ledger), 0) // self.campaign.config.replicates

    @property
    def _batches_spent(self) -> str:
        return f"the budget of {counted(self.batches or 0, 'batch')} is spent"

    def out_of_time(self, ledger: Ledger) -> bool:
        return self.time is not None and self.time_used(ledger) >= self.time

    def spent(self, ledger: Ledger) -> str | None:
        """Why the budget or the space allows no further batch, if so."""
        if self._is_used_up(ledger):
            return "the space is used up: every valid setting has been proposed"
        if self._settings_left(ledger) == 0:
            return f"the budget of {counted(self.trials or 0, 'trial')} is spent"
        if self.time is not None and self.out_of_time(ledger):
            return f"the time budget of {format_duration(self.time)} is spent"
        # With a budget of 0 batches the initial design is still due, which `plan` knows.
        if self.batches and self.batches_used(ledger) >= self.batches:
            return self._batches_spent
        return None

    def ended(self, ledger: Ledger) -> str | None:
        """Why the campaign is over, if it is, as far as can be told without fitting a model."""
        if self.batches == 0 and ledger.batches():
            return self._batches_spent
        return self.spent(ledger) or self.stalled(ledger) or self._too_little(ledger)

    def _too_little(self, ledger: Ledger) -> str | None:
        stored = ledger.recall("answer")
        if stored and stored["basis"][0] == ledger.cursor() and self.batches_used(ledger) >= 1:
            return self._judge_gain(stored["expected_gain"])
        return None

    def _is_used_up(self, ledger: Ledger) -> bool:
        """An edit of the file, an undo or a longer table of candidates opens the space again."""
        revision, count, size = ledger.recall("used_up", (None, 0, None))
        if revision != len(ledger.revisions()) or len(ledger.trials()) < count:
            return False
        config = self.campaign.config
        has_table = config.candidates or (config.objective and config.objective.table)
        return not has_table or size == self.campaign.problem.space.size

    def stalled(self, ledger: Ledger) -> str | None:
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
        return f"the best result has not improved in {counted(patience, 'batch')} (stop.patience)"

    def _finished_rounds(self, ledger: Ledger) -> Sequence[Sequence[Trial]]:
        batches = ledger.batches()
        trials = [trial for trial in ledger.trials() if batches[trial.batch].kind == "proposed"]
        if self.campaign.config.mode == "async":
            done, size = [trial for trial in trials if trial.is_result], self._full_batch
            return [
                done[start : start + size] for start in range(len(done) % size, len(done), size)
            ]
        unfinished = {trial.batch for trial in trials if trial.is_open}
        rounds: dict[int, list[Trial]] = {}
        for trial in trials:
            if trial.is_result and trial.batch not in unfinished:
                rounds.setdefault(trial.batch, []).append(trial)
        return list(rounds.values())

    def _no_gain(self, ledger: Ledger) -> str | None:
        threshold, problem = self.campaign.config.stop.expected_gain, self.campaign.problem
        # The initial design alone is too thin a basis on which to give up.
        if threshold is None or self.batches_used(ledger) < 1:
            return None
        if len(ledger.results()) < problem.initial:
            return None
        # Asynchronous refills are too frequent for a fit each: look once per batch's worth.
        looked = int(self.batches_used(ledger))
        if looked != self._gain[0]:
            from bo_core.analysis import Analysis

            insight = Analysis(problem, ledger.history())
            self._gain = looked, insight.expected_gain(self.batch_size)
        return self._judge_gain(self._gain[1])

    def _judge_gain(self, gain: float | None) -> str | None:
        threshold = self.campaign.config.stop.expected_gain
        if gain is None or threshold is None or gain >= threshold:
            return None
        return (
            f"another batch is expected to gain {gain:.3g}, "
            f"less than stop.expected_gain ({threshold:g})"
        )


def _committed(ledger: Ledger) -> int:
    return len(ledger.trials("completed", "failed", "pending", "running"))
