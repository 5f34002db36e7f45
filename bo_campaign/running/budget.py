"""How much more to propose, and when to stop: the section `budget`, and the rules beside it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from bo_campaign.config.file import CampaignFile
from bo_campaign.config.sections import format_duration
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import BatchKind
from bo_campaign.running import costs
from bo_campaign.running.stop_rules import Stop, StopReason, StopRules
from bo_campaign.wording import counted
from bo_core.records import Proposal, Remaining
from bo_core.status import Status

DEFAULT_BATCHES = 10


@dataclass(frozen=True)
class Plan:
    """Ask the strategy for `count` settings and record them as `kind`.

    With a count of 0, nothing more is to be proposed, and `stop` says why. Trials that are
    still open should be finished all the same.
    """

    count: int
    kind: BatchKind = "proposed"
    stop: Stop | None = None


class Budget:
    """A campaign's limits. `batches` and `trials` replace the file's totals.

    `slots` is what the pools really have. `automatic` marks a campaign that is run although its
    file has no objective. Unless it `may_fit` a model, `stop.target` goes by what is known.
    """

    def __init__(
        self,
        campaign: CampaignFile,
        batches: int | None = None,
        trials: int | None = None,
        slots: int | None = None,
        automatic: bool = False,
        may_fit: bool = True,
    ) -> None:
        self.campaign = campaign
        self._rules = StopRules(campaign, self, may_fit)
        self.automatic = automatic or not campaign.is_lab
        config = campaign.config
        self.batch_size = config.batch_size(slots)
        self.time, self.steps = config.budget.time, config.budget.steps
        self.cost = config.budget.cost
        batches = config.budget.batches if batches is None else batches
        trials = config.budget.trials if trials is None else trials
        self._slots = slots or config.slots
        self._wants_batches = (
            bool(config.strategy.batch_size or config.plate or config.controls)
            or batches is not None
        )
        limits = batches, trials, self.time, self.steps, self.cost
        if self.automatic and all(limit is None for limit in limits):
            batches = DEFAULT_BATCHES
        self.batches, self.trials = batches, trials
        self._cost_used = 0, 0.0  # at the ledger's cursor

    @property
    def fills_slots(self) -> bool:
        """Whether no more trials are chosen than can start, so that each choice sees more results.

        `batch_size` settings then count as a batch.
        """
        return self.automatic and not self._wants_batches and self.campaign.strategy.asynchronous

    @property
    def choice_size(self) -> int:
        """How many settings are chosen together, after the initial design."""
        if self.fills_slots:
            return max(self._slots // self.campaign.config.replicates, 1)
        return self.batch_size

    def describe(self) -> str:
        batches = ""
        if self.batches is not None and self.fills_slots:
            batches = f"{counted(self.batches * self.full_batch, 'trial')} after the initial design"
        elif self.batches is not None:
            batches = f"{counted(self.batches, 'batch')} after the initial one"
        limits = [
            batches,
            "" if self.trials is None else counted(self.trials, "trial"),
            "" if self.steps is None else counted(self.steps, "step"),
            format_duration(self.time) if self.time is not None else "",
            "" if self.cost is None else f"a cost of {self.cost:,g}",
        ]
        return " or ".join(filter(None, limits)) or "no limit"

    def batches_used(self, ledger: Ledger) -> float:
        """Refills and calls of `ask` are small, so there a batch is `batch_size` settings."""
        asked = {trial.batch: trial.asked for trial in ledger.trials()}
        is_async = self.campaign.config.mode == "async"
        live = [b for b in ledger.batches() if b.kind == "proposed" and b.number in asked]
        small = [b.size for b in live if is_async or asked[b.number] or self.is_part(b.size)]
        whole = len(live) - len(small)
        return whole + sum(small) / self.full_batch if small else whole

    def is_part(self, trials: int) -> bool:
        """Whether so many trials, chosen for the slots, are only part of a batch."""
        return trials < self.full_batch and self.fills_slots

    @property
    def full_batch(self) -> int:
        return self.batch_size * self.campaign.config.replicates

    def time_used(self, ledger: Ledger) -> float:
        """Running time; for a lab campaign, calendar time since its first batch."""
        if self.automatic:
            return ledger.elapsed()
        batches = ledger.batches()
        return time.time() - batches[0].created if batches else 0.0

    def cost_used(self, ledger: Ledger) -> float:
        if self.campaign.cost and (cursor := ledger.cursor()) != self._cost_used[0]:
            self._cost_used = cursor, costs.cost_used(self.campaign.cost, ledger)
        return self._cost_used[1]

    def affordable(
        self, ledger: Ledger, proposals: Sequence[Proposal], own: Sequence[Proposal] = ()
    ) -> list[Proposal]:
        """Those of the `proposals` that can be paid for, after the user's `own`."""
        if self.cost is None:
            return list(proposals)
        return costs.affordable(self.campaign.problem, ledger, self.cost, proposals, own)

    def remaining(self, ledger: Ledger) -> Remaining:
        """Where a limit is no count, the full trials so far say what a further one takes."""
        problem, cost = self.campaign.problem, self.campaign.cost
        whole = [t for t in ledger.trials(Status.COMPLETED) if problem.goal.is_full(t.params)]
        awaited = sum(t.is_open and problem.goal.is_full(t.params) for t in ledger.trials())
        counts, fulls = [math.inf], [math.inf]

        def within(rest: float, each: Iterable[float | None]) -> None:
            if known := [amount for amount in each if amount]:
                fulls.append((rest / fmean(known) - awaited) / problem.replicates)

        if (settings := self._settings_left(ledger)) is not None:
            counts.append(settings)
        if self.batches is not None:
            design = max(problem.initial - _committed(ledger), 0) / problem.replicates
            counts.append(design + (self.batches - self.batches_used(ledger)) * self.batch_size)
        if self.steps is not None:
            within(self.steps - ledger.steps_used(), (trial.steps for trial in whole))
        if self.time is not None and self.automatic:
            within((self.time - self.time_used(ledger)) * self._slots, (t.seconds for t in whole))
        if self.cost is not None and cost:
            paid = [cost.of(trial, trial.seconds) for trial in whole]
            within(self.cost - self.cost_used(ledger), paid or costs.of_some_full(problem))
        return Remaining(min(counts), min(fulls))

    def plan(self, ledger: Ledger, count: int | None = None) -> Plan:
        """The next batch: `count` settings (default `choice_size`), cut to the budget's rest.

        Without a count, the first batch of an automatic campaign is the whole initial design.
        Open trials count as spent. Fits a model if `stop.expected_gain` is set.
        """
        problem = self.campaign.problem
        if stop := self.spent(ledger) or self._rules.stalled(ledger) or self._rules.no_gain(ledger):
            return Plan(0, stop=stop)
        missing = math.ceil((problem.initial - _committed(ledger)) / problem.replicates)
        asked = {trial.batch for trial in ledger.trials() if trial.asked}
        kinds = {batch.kind for batch in ledger.batches() if batch.number not in asked}
        first = not kinds & {"initial", "proposed"}
        is_async = self.campaign.config.mode == "async"
        if missing > 0 and (first or (is_async and "proposed" not in kinds)):
            whole = count is None and self.automatic and problem.plate is None
            wanted = missing if whole else count or self.batch_size
            wanted = min(wanted, missing) if is_async else wanted
            return Plan(min(wanted, self._settings_left(ledger) or wanted), "initial")
        if self.batches is not None and self.batches_used(ledger) >= self.batches:
            return Plan(0, stop=self._batches_spent)
        wanted = count or self.choice_size
        if (is_async or self.fills_slots) and self.batches is not None:
            left = round((self.batches - self.batches_used(ledger)) * self.batch_size)
            wanted = min(wanted, max(left, 1))
        return Plan(min(wanted, self._settings_left(ledger) or wanted))

    def _settings_left(self, ledger: Ledger) -> int | None:
        if self.trials is None:
            return None
        return max(self.trials - _committed(ledger), 0) // self.campaign.config.replicates

    @property
    def _batches_spent(self) -> Stop:
        if self.fills_slots:
            return _spent(f"default budget of {self.describe()}")
        return _spent(f"budget of {counted(self.batches or 0, 'batch')}")

    def out_of_steps(self, ledger: Ledger) -> Stop | None:
        """Once they are spent, running trials are stopped too."""
        return None if self.steps is None else self.steps_spent(ledger.steps_used())

    def steps_spent(self, used: int) -> Stop | None:
        if self.steps is not None and used >= self.steps:
            return _spent(f"budget of {counted(self.steps, 'step')}")
        return None

    def halt(self, ledger: Ledger) -> Stop | None:
        """Why no trial may start, even one that is chosen already."""
        if self.time is not None and self.time_used(ledger) >= self.time:
            return _spent(f"time budget of {format_duration(self.time)}")
        if self.cost is not None and self.cost_used(ledger) >= self.cost:
            return self.cost_spent
        return self.out_of_steps(ledger) or self._rules.target_reached(ledger)

    @property
    def cost_spent(self) -> Stop:
        return _spent(f"cost budget of {self.cost:,g}")

    def _out_of_funds(self, ledger: Ledger) -> Stop | None:
        """Also once the last choice was too dear, until something changes."""
        if self.cost is None or (cost := self.campaign.cost) is None:
            return None
        has_run = any(trial.attempts for trial in ledger.trials())  # as under `optimize`
        if (self.automatic or has_run) and costs.is_never_given(cost, ledger):
            text = f"no trial has reported its cost ({cost.text}), so budget.cost cannot be kept"
            return Stop(StopReason.BUDGET, text)
        return self.cost_spent if ledger.recall("too_dear") == self.funds_mark(ledger) else None

    def funds_mark(self, ledger: Ledger) -> list[float | None]:
        """Changes with all that `affordable` goes by."""
        return [
            self.cost,
            self.cost_used(ledger),
            len(costs.paid_for(ledger)),
            len(ledger.revisions()),
        ]

    def spent(self, ledger: Ledger) -> Stop | None:
        """Why the budget or the space allows no further batch, if so."""
        if self._is_used_up(ledger):
            text = "the space is used up: every valid setting has been proposed"
            return Stop(StopReason.USED_UP, text)
        if self._settings_left(ledger) == 0:
            text = f"the budget of {counted(self.trials or 0, 'trial')} is spent"
            batches = ledger.batches()
            if imported := sum(batches[t.batch].kind == "imported" for t in ledger.results()):
                text += f", and {counted(imported, 'imported result')} count towards it"
            return Stop(StopReason.BUDGET, text)
        if stop := self.halt(ledger) or self._out_of_funds(ledger):
            return stop
        # With a budget of 0 batches the initial design is still due, which `plan` knows.
        if self.batches and self.batches_used(ledger) >= self.batches:
            return self._batches_spent
        return None

    def ended(self, ledger: Ledger) -> Stop | None:
        """Why the campaign is over, if it is, as far as can be told without fitting a model."""
        if self.batches == 0 and ledger.batches():
            return self._batches_spent
        return self.spent(ledger) or self._rules.stalled(ledger) or self._rules.too_little(ledger)

    def _is_used_up(self, ledger: Ledger) -> bool:
        """An edit of the file, a lost trial or a longer table of candidates opens it again."""
        revision, count, size = ledger.recall("used_up", (None, 0, None))
        if revision is None or revision != len(ledger.revisions()) or _committed(ledger) < count:
            return False
        config = self.campaign.config
        has_table = config.candidates or (config.objective and config.objective.table)
        return not has_table or size == self.campaign.space.size


def _spent(budget: str) -> Stop:
    return Stop(StopReason.BUDGET, f"the {budget} is spent")


def _committed(ledger: Ledger) -> int:
    return len(ledger.committed())
