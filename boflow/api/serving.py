"""Runs in worker processes, schedules and servers. Prefect is loaded only where it is needed."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from bo_campaign.folder import Holder, last_holder, request_stop
from bo_campaign.running.budget import Budget
from bo_campaign.running.display import Display
from bo_campaign.running.ending import Ending, EndReason
from bo_campaign.running.reporter import follow
from bo_campaign.serving import schedule_of
from bo_core.errors import InputError
from bo_core.status import Status
from boflow.api.campaign import Campaign
from boflow.api.status import WAYS_ON
from deployments import launch
from deployments.launch import sigterm_interrupts
from deployments.pause import pause
from deployments.schedule import Schedule, Step, open_deployable
from deployments.servers import existing_prefect_server, prefect_server, ui
from flows.assignment import Terminated

__all__ = ["Schedule", "Step", "Terminated", "sigterm_interrupts"]

POLL_SECONDS = 0.2


@dataclass(frozen=True)
class RunEnd:
    """How a run ended and, if the campaign is finished, what in its file would let it go on."""

    ending: Ending
    way_on: str | None


def run(
    path: Path, batches: int | None, trials: int | None, display: Display | None = None
) -> RunEnd:
    ending = launch.run(path, batches, trials, display)
    core = Campaign(path)._core
    stop = Budget(core, batches, trials).ended(core.ledger)
    return RunEnd(
        ending, WAYS_ON[stop.reason] if stop and ending.reason is EndReason.FINISHED else None
    )


def queue_to_continue(campaign: Campaign, trial_ids: Iterable[int]) -> list[int]:
    """Queue stopped trials, which no rule stops again."""
    trials = [campaign.trial(trial_id) for trial_id in trial_ids]
    for trial in trials:
        if trial.status is not Status.STOPPED:
            raise InputError(
                f"Trial {trial.id} is {trial.status}. Only a stopped one is continued."
            )
    campaign.retry(ids := [trial.id for trial in trials])
    return ids


def run_waiting(path: Path, display: Display | None = None) -> Ending:
    """Evaluate the trials that wait, whatever the budget, and choose no others."""
    return launch.run(path, display=display, waiting_only=True)


def watch(campaign: Campaign, display: Display) -> None:
    """Show another process's run until it ends."""
    core = campaign._core
    follow(core, core.ledger, Budget(core, may_fit=False), display, campaign.is_running)


def stop(campaign: Campaign, wait: bool, say: Callable[[str], None]) -> None:
    """Let the running trials finish, then stop, and pause any schedule."""
    core = campaign._core
    holder = request_stop(core)
    say(_what_stops(campaign, holder))
    if paused := pause(core):
        say(paused)
    while wait and holder and core.holder() == holder:
        time.sleep(POLL_SECONDS)


def stop_trial(campaign: Campaign, trial_id: int, wait: bool, say: Callable[[str], None]) -> None:
    campaign._core.stop_trial(trial_id)
    say(f"Trial {trial_id} is told to save and end. The run goes on.")
    while wait and campaign.is_running() and campaign.trial(trial_id).status is Status.RUNNING:
        time.sleep(POLL_SECONDS)


def _what_stops(campaign: Campaign, holder: Holder | None) -> str:
    name = f"'{campaign.name}'"
    if holder and not holder.is_local:
        return f"{name} on {holder.host} stops once its running trials have finished."
    if holder:
        running = len(campaign.trials(Status.RUNNING))
        return f"{name} stops once its running trials ({running}) have finished."
    if (last := last_holder(campaign._core)) and not last.is_local:
        return (
            f"{name} is not running, though {last} never signed off. If this folder's locks do "
            "not reach across machines, that run may be alive, so it has been told to stop. "
            f"`boflow status` on {last.host} knows for sure."
        )
    if (schedule := schedule_of(campaign._core)) and schedule.state != "ended":
        return f"{name} is between two steps."
    return f"{name} is not running."


def user_interfaces(
    mlflow_port: int | None, prefect_port: int | None, campaign: Campaign | None
) -> AbstractContextManager[Mapping[str, str]]:
    """Serve MLflow's and Prefect's pages inside the block. Gives their addresses by name."""
    return ui.user_interfaces(mlflow_port, prefect_port, campaign._core if campaign else None)


def serve(
    files: Sequence[Path], schedule: Schedule, step: Step, say: Callable[[str], None]
) -> None:
    campaigns = open_deployable(files)
    with prefect_server() as server:
        from deployments import register  # It loads Prefect, while the server starts.

        register.serve(server, campaigns, schedule, step, say)


def deploy(
    files: Sequence[Path], schedule: Schedule, step: Step, pool: str, say: Callable[[str], None]
) -> None:
    campaigns = open_deployable(files)
    with existing_prefect_server() as server:
        from deployments import register

        register.deploy(server, campaigns, schedule, step, pool, say)


def trigger(campaign: Campaign, step: Step, follow: bool, say: Callable[[str], None]) -> str:
    """Start a step of a served or deployed campaign, and say what has become of it."""
    with existing_prefect_server() as server:
        from deployments.trigger import trigger

        return trigger(server, campaign._core, step, follow, say)
