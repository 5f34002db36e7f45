"""Starting a run of a campaign's deployment, and following it."""

from __future__ import annotations

import time
from collections.abc import Callable
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import LogFilter

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.serving import is_served
from deployments.client import connected, find_deployment
from deployments.schedule import Step
from deployments.servers import PrefectServer

POLL_SECONDS = 1
PATIENCE_SECONDS = 30


def trigger(
    server: PrefectServer,
    campaign: Campaign,
    step: Step,
    follow: bool,
    say: Callable[[str], None],
) -> str:
    """A sentence on the run. Raises CampaignError if a followed run does not complete."""
    with connected(server) as client:
        deployment, name = find_deployment(client, campaign), campaign.document.name
        if deployment is None or deployment.parameters.get("file") != str(campaign.path):
            raise CampaignError(
                f"'{campaign.name}' has no deployment. Start `boflow serve {name}` or run "
                f"`boflow deploy {name}` first."
            )
        if deployment.paused and not deployment.work_pool_name:
            raise CampaignError(f"Nothing serves '{campaign.name}'. Start `boflow serve {name}`.")
        parameters = step.parameters(campaign) if step != Step() else None
        run = client.create_flow_run_from_deployment(deployment.id, parameters=parameters)
        link = server.ui_url(f"/runs/flow-run/{run.id}")
        started = f"Started the run {run.name}: {link}"
        # No refusal, because another machine's lock may not be seen from here.
        if not deployment.work_pool_name and not is_served(campaign):
            started += f"\nNothing serves '{campaign.name}', so it waits for `boflow serve {name}`."
        if not follow:
            return started
        say(started)
        return _follow(client, run.id, say)


def _follow(client: SyncPrefectClient, run_id: UUID, say: Callable[[str], None]) -> str:
    own_lines = LogFilter.model_validate({"flow_run_id": {"any_": [run_id]}})
    seen, hint_at = 0, time.monotonic() + PATIENCE_SECONDS
    while True:
        state = client.read_flow_run(run_id).state
        while logs := client.read_logs(own_lines, offset=seen):
            seen += len(logs)
            for log in logs:
                if log.name == "prefect.flow_runs":
                    say(log.message)
        if state and state.is_completed():
            return state.message or "Completed."
        if state and state.is_final():
            raise CampaignError(f"The run ended as {state.name}. {state.message or ''}")
        if state and state.is_scheduled() and time.monotonic() > hint_at:
            say("The run has not been picked up yet. Is `boflow serve` or a worker running?")
            hint_at = float("inf")
        time.sleep(POLL_SECONDS)
