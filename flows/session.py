"""One run's hold on a campaign, and all that can be settled without Prefect or a model."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.home import tracking_uri
from bo_campaign.ledger.rows import Trial
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.policy.budget import Budget
from bo_campaign.tracking import Mirror
from bo_core.errors import InputError
from flows.progress import Display
from flows.recorder import Recorder
from objectives import section

RUN_AGAIN = "run_again"
"""The ledger's note of the lost trials that the next run repeats."""


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""


@dataclass(frozen=True)
class Ending:
    """Why a run ended. Only after `finished` is there nothing left to resume."""

    kind: Literal["finished", "advanced", "stopped", "cancelled"]
    reason: str

    def describe(self) -> str:
        return f"{self.kind.capitalize()}: {self.reason}."


@dataclass(frozen=True)
class Limits:
    """`batches` and `trials` replace the budget's totals. The `step_` limits bound this run."""

    batches: int | None = None
    trials: int | None = None
    step_batches: int | None = None
    step_seconds: float | None = None


class Session:
    def __init__(
        self, campaign: Campaign, ledger: LedgerWriter, limits: Limits, display: Display
    ) -> None:
        self.campaign, self.ledger, self.limits, self.display = campaign, ledger, limits, display
        self.recorder = Recorder(campaign, ledger, display.warn)
        # A copy of a campaign has the same id, and may run at the same time.
        self.tag = f"campaign:{_digest(f'{ledger.campaign_id}{campaign.state}')}"

    def budget(self, slots: int | None = None) -> Budget:
        return Budget(self.campaign, self.limits.batches, self.limits.trials, slots)

    def stop_requested(self) -> bool:
        with suppress(OSError):
            return _stop_file(self.campaign).read_text() == str(os.getpid())
        return False

    def already_finished(self) -> Ending | None:
        """The ending, if the ledger alone shows that there is nothing to do."""
        config, budget = self.campaign.config, self.budget()
        if config.mode == "async" and any(pool.dask for pool in config.active_pools.values()):
            return None  # The size of a batch depends on what the cluster has.
        if self.ledger.trials("pending") and not budget.out_of_time(self.ledger):
            return None
        if self.ledger.trials("failed") and not self.ledger.trials("completed"):
            return None  # A run was killed before it could find the objective to blame.
        plan = budget.plan(self.ledger)
        return None if plan.count else Ending("finished", plan.reason)

    def carry_out(self, work: Callable[[Session, Mirror], Ending]) -> Ending:
        """Do the work, if any is left, with MLflow following the ledger."""
        ending = self.already_finished()
        # Even to find that MLflow is up to date takes seconds. The URI may hold a password.
        mirrored = f"mirrored to {_digest(tracking_uri())}"
        if ending and self.ledger.recall(mirrored) == self.ledger.cursor():
            return ending
        with Mirror(self.campaign) as mirror:
            ending = ending or work(self, mirror)
        if mirror.caught_up:
            with suppress(CampaignError):
                self.ledger.remember(mirrored, self.ledger.cursor())
        return ending

    def set_aside(self, trials: list[Trial]) -> None:
        """Mark trials as lost through no fault of their settings, for the next run to repeat."""
        with self.ledger.transaction():
            for trial in trials:
                self.ledger.record(trial.id, "lost", error=trial.error, seconds=trial.seconds)
            earlier = self.ledger.recall(RUN_AGAIN, [])
            self.ledger.remember(RUN_AGAIN, sorted({*earlier, *(trial.id for trial in trials)}))

    def recover(self) -> None:
        """Make pending whatever the last run left undone, unless the file now rules it out."""
        ledger = self.ledger
        self.recorder.record_shelved()
        with ledger.transaction():
            again = set(ledger.recall(RUN_AGAIN, []))
            for trial in ledger.trials("running", "lost"):
                if trial.status == "running" or trial.id in again:
                    ledger.retry(trial.id)
            ledger.remember(RUN_AGAIN, [])
            batches, revision = ledger.batches(), len(ledger.revisions())
            for trial in ledger.trials("pending"):
                batch = batches[trial.batch]
                if batch.kind == "manual" or batch.revision == revision:
                    continue
                if why := self.campaign.problem.space.violation(trial.params):
                    error = f"The edited campaign file rules it out: {why}"
                    ledger.record(trial.id, "lost", error=error)
                    self.display.warn(f"Trial {trial.id} is dropped. {error}")


def open_runnable(path: str | os.PathLike[str]) -> Campaign:
    """The campaign, checked as far as can be without evaluating anything."""
    campaign = Campaign.open(path)
    if campaign.is_lab:
        name = campaign.document.name
        raise InputError(
            f"{name} has no `objective`, so there is nothing to run. For a lab campaign, get a "
            f"sheet with `boflow suggest {name}` and hand it in with `boflow tell`."
        )
    with campaign.located():
        section.check(campaign)
    return campaign


@contextmanager
def open_session(campaign: Campaign, limits: Limits, display: Display) -> Iterator[Session]:
    """Raises CampaignBusy at once if another process holds the campaign."""
    if campaign.holder() is None:
        _withdraw_stop(campaign)
    with campaign.writing() as ledger:
        try:
            session = Session(campaign, ledger, limits, display)
            session.recover()
            yield session
        finally:
            _withdraw_stop(campaign)


def request_stop(campaign: Campaign) -> int | None:
    """Ask the live run to finish its trials and end. Returns its process id, if there is one."""
    pid = campaign.holder()
    if pid is not None:
        _stop_file(campaign).write_text(str(pid))
    return pid


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def _stop_file(campaign: Campaign) -> Path:
    return campaign.state / "stop"


def _withdraw_stop(campaign: Campaign) -> None:
    with suppress(OSError):
        _stop_file(campaign).unlink()
