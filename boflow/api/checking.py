"""A campaign file checked as far as a run would, and its objective tried once."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from bo_campaign.running.events import Evaluation
from bo_core.checks import is_import_path
from bo_core.records import History, Point
from bo_workers.hardware import slot_environments
from bo_workers.pools import run_one
from boflow.api.campaign import Campaign
from objectives import section


@dataclass(frozen=True)
class TrialRun:
    """An evaluation off the record, with its `command` if the objective is one."""

    command: str | None
    evaluation: Evaluation
    log: Path
    steps: int


def check(campaign: Campaign) -> None:
    """Raises InputError for an objective, a kernel or pools that cannot work."""
    with campaign.located():
        section.check(campaign._core)
        if is_import_path(campaign.problem.model.kernel):
            from bo_core import steps  # Only a user's kernel is worth loading torch for.

            steps.fit(campaign.problem, History())
        if not campaign.is_lab:
            slot_environments(campaign.config.active_pools)


def record_edit(campaign: Campaign, reason: str = "") -> None:
    """Put today's file on record, so that later commands take its edit as confirmed."""
    if campaign.has_record():
        campaign._core.edit_reason = reason
        with campaign._core.writing():
            pass


def try_once(campaign: Campaign, params: Point) -> TrialRun:
    with campaign.located():
        return TrialRun(*run_one(campaign._core, params))


def command_for(campaign: Campaign, params: Point) -> str | None:
    return section.reproduce(campaign._core, params)
