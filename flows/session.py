"""One run's hold on a campaign, and all that can be settled without Prefect or a model."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from bo_campaign.campaign import Campaign
from bo_campaign.policy.budget import Budget
from bo_campaign.run import Run
from bo_campaign.tracking import Mirror
from bo_core.errors import InputError
from flows.progress import Display
from objectives import section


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
    def __init__(self, campaign: Campaign, run: Run, limits: Limits, display: Display) -> None:
        self.campaign, self.ledger, self.limits, self.display = (
            campaign,
            run.ledger,
            limits,
            display,
        )
        self.run = run
        # A copy of a campaign has the same id, and may run at the same time.
        self.tag = f"campaign:{_digest(f'{run.ledger.campaign_id}{campaign.state}')}"

    def budget(self, slots: int | None = None) -> Budget:
        return Budget(self.campaign, self.limits.batches, self.limits.trials, slots)

    def already_finished(self) -> Ending | None:
        """The ending, if the ledger alone shows that there is nothing to do."""
        config, budget = self.campaign.config, self.budget()
        if config.mode == "async" and any(pool.dask for pool in config.active_pools.values()):
            return None  # The size of a batch depends on what the cluster has.
        if self.run.due() and not budget.out_of_time(self.ledger):
            return None
        if self.ledger.trials("failed") and not self.ledger.trials("completed"):
            return None  # A run was killed before it could find the objective to blame.
        plan = budget.plan(self.ledger)
        return Ending("finished", plan.stop.text) if plan.stop else None

    def carry_out(self, work: Callable[[Session, Mirror], Ending]) -> Ending:
        """Do the work, if any is left, with MLflow following the ledger."""
        self.campaign.track()
        return self.already_finished() or work(self, self.campaign.mirror)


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
    with campaign, campaign.running(display.warn) as run:
        yield Session(campaign, run, limits, display)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
