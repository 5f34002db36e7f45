"""Where a campaign stands, and what to do next. It reads the ledger and fits nothing."""

from __future__ import annotations

import shlex
from typing import Any

from bo_campaign.campaign import Campaign
from bo_campaign.ledger.export import trial_json
from bo_campaign.policy.budget import Budget
from bo_campaign.progress import best_trials
from bo_campaign.wording import counted

STATUSES = ("pending", "running", "completed", "failed", "lost", "excluded")


def status(campaign: Campaign) -> dict[str, Any]:
    ledger, budget = campaign.ledger, Budget(campaign)
    with ledger.snapshot():
        counts = ledger.counts()
        reason = budget.ended(ledger)
        state, advice = _state(campaign, reason)
        return {
            "name": campaign.name,
            "state": state,
            "reason": reason,
            "next": advice,
            "goal": campaign.goal.describe(),
            "trials": {name: counts[name] for name in STATUSES},
            "batches": len({trial.batch for trial in ledger.trials()}),
            "budget": {"batches": budget.batches, "trials": budget.trials, "time": budget.time},
            "used": {
                "batches": budget.batches_used(ledger),
                "trials": counts["completed"] + counts["failed"],
                "time": budget.time_used(ledger),
            },
            "best": [trial_json(trial) for trial in best_trials(campaign.goal, ledger.trials())],
            "revisions": len(ledger.revisions()),
        }


def _state(campaign: Campaign, ended: str | None) -> tuple[str, str]:
    file, ledger = shlex.quote(campaign.document.name), campaign.ledger
    trials, waiting = ledger.trials(), len(ledger.trials("pending", "running"))
    if not campaign.is_lab and (pid := campaign.holder()):
        return "running", f"Wait for process {pid}, or end it with `boflow stop {file}`."
    if not campaign.is_lab and trials and not ledger.trials("completed") and not waiting:
        return "paused", (
            f"No trial has succeeded. See why with `boflow logs {file} {trials[0].id}`, "
            f"mend that, then `boflow run {file}`."
        )
    if ended and not waiting:
        return "finished", (
            f"See the answer with `boflow best {file}` or `boflow report {file}`. "
            f"To go on, {_way_on(ended)} in the file."
        )
    if not campaign.is_lab:
        if not trials:
            return "new", f"Start it with `boflow run {file}`."
        again = f"; {counted(waiting, 'unfinished trial')} will run first" * bool(waiting)
        return "paused", f"Resume it with `boflow run {file}`{again}."
    if waiting:
        inbox = f", or put it in {campaign.config.inbox}" * bool(campaign.config.inbox)
        return "waiting", (
            f"Fill in the results of {counted(waiting, 'pending trial')} and record them with "
            f"`boflow tell {file} SHEET`{inbox}. "
            f"`boflow suggest {file} --pending` writes their sheet again."
        )
    if not trials:
        return "new", (
            f"Get the first batch with `boflow suggest {file}`. "
            f"If you have earlier results, first add them with `boflow import {file} TABLE`."
        )
    return "paused", f"Get the next batch with `boflow suggest {file}`."


def _way_on(reason: str) -> str:
    if "used up" in reason:
        return "widen a range or add a choice"
    return "loosen `stop`" if "stop." in reason else "raise `budget`"
