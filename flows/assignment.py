"""What one run is to do and how it ended: all that can be settled without Prefect or a model."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager

from bo_campaign.campaign import Campaign
from bo_campaign.running.budget import Budget
from bo_campaign.running.display import Display
from bo_campaign.running.ending import Ending, EndReason, Limits
from bo_campaign.running.run import Run
from bo_campaign.running.suspects import Suspects
from bo_core.errors import InputError
from bo_core.status import Status
from objectives import section


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""


class Assignment:
    """A campaign that this process holds, the limits of its run, and whom to tell."""

    def __init__(self, campaign: Campaign, run: Run, limits: Limits, display: Display) -> None:
        self.campaign, self.run, self.limits, self.display = campaign, run, limits, display
        # Marks its flow runs. A copy of a campaign has the same id, and may run at the same time.
        identity = f"{run.ledger.campaign_id}{campaign.state}".encode(errors="replace")
        self.tag = f"campaign:{hashlib.sha256(identity).hexdigest()[:12]}"

    def budget(self, slots: int | None = None) -> Budget:
        return Budget(self.campaign, self.limits.batches, self.limits.trials, slots)

    def already_finished(self) -> Ending | None:
        """The ending, if the ledger alone shows that there is nothing to do."""
        config, budget, ledger = self.campaign.config, self.budget(), self.run.ledger
        if config.mode == "async" and any(pool.dask for pool in config.active_pools.values()):
            return None  # The size of a batch depends on what the cluster has.
        if self.run.due() and (self.limits.waiting_only or not budget.halt(ledger)):
            return None
        if ledger.trials(Status.FAILED) and not ledger.trials(Status.COMPLETED):
            return None  # A run was killed before it could find the objective to blame.
        if Suspects(ledger).need_inquiry(at_end=True):
            return None
        stop = budget.plan(ledger).stop
        return Ending(EndReason.FINISHED, stop.text) if stop else None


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
def take_on(path: str | os.PathLike[str], limits: Limits, display: Display) -> Iterator[Assignment]:
    """Check a campaign and hold it. Raises CampaignBusy at once if another process runs it."""
    with open_runnable(path) as campaign, campaign.running(display.warn) as run:
        campaign.track()
        yield Assignment(campaign, run, limits, display)
