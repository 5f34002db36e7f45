"""A step's dealings with its schedule: whether it is still wanted, and switching that off."""

from __future__ import annotations

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.schedules import IntervalSchedule
from prefect.context import FlowRunContext

from bo_campaign.config.file import CampaignFile
from bo_campaign.config.sections import format_duration
from bo_campaign.errors import CampaignError
from bo_campaign.serving import schedule_of, set_schedule_state

ON_TIME = timedelta(minutes=5)
"""A step that is later than this gives way to one that has fallen due since."""
TIME_OF_DAY = timedelta(hours=1)
"""A cron line asks for a time of day, which has passed after this long."""


def check_served(file: str) -> None:
    """Refuse a run of a deployment that names another file: a campaign file runs commands."""
    if (run := _flow_run()) and run.deployment_id:
        with get_client(sync_client=True) as client:
            served = client.read_deployment(run.deployment_id).parameters.get("file")
        if file != served:
            raise CampaignError(f"This deployment runs {served} and no other file.")


def reason_to_skip(campaign: CampaignFile) -> str | None:
    """Why the step that is starting should do nothing, if so. One that was triggered never is."""
    run = _flow_run()
    if not (run and run.auto_scheduled and run.deployment_id):
        return None
    if (note := schedule_of(campaign)) and note.state == "pausing":
        end_schedule(campaign)
        return "`boflow stop` has paused the schedule"
    with get_client(sync_client=True) as client:
        schedules = client.read_deployment_schedules(run.deployment_id)
        active = [one.schedule for one in schedules if one.active]
        if note and bool(active) != (note.state == "active"):  # It was switched in Prefect's UI.
            set_schedule_state(campaign, "active" if active else "paused")
        if not active:
            return "the schedule is paused"
        now = datetime.now(UTC)
        late = now - (run.expected_start_time or now)
        is_cron = not all(isinstance(schedule, IntervalSchedule) for schedule in active)
        if (is_cron and late > TIME_OF_DAY) or (late > ON_TIME and _is_overtaken(client, run, now)):
            return f"it was due {format_duration(round(late.total_seconds() / 60) * 60)} ago"
    return None


def _is_overtaken(client: SyncPrefectClient, run: FlowRun, now: datetime) -> bool:
    """Whether a later step of the deployment has fallen due."""
    assert run.expected_start_time
    since = run.expected_start_time + timedelta(milliseconds=1)
    later = {
        "deployment_id": {"any_": [str(run.deployment_id)]},
        "expected_start_time": {"after_": since.isoformat(), "before_": now.isoformat()},
    }
    return bool(client.request("POST", "/flow_runs/count", json={"flow_runs": later}).json())


def end_schedule(campaign: CampaignFile) -> None:
    """From within a step. Should this fail, the next scheduled one tries again."""
    if (run := _flow_run()) and run.deployment_id:
        with suppress(Exception), get_client(sync_client=True) as client:
            if switch_off(client, run.deployment_id, campaign):
                get_run_logger().info("The schedule has been switched off.")


def switch_off(client: SyncPrefectClient, deployment_id: UUID, campaign: CampaignFile) -> bool:
    """Whether it was on. `serve` and `deploy` write the schedule anew, which starts it again."""
    active = [one for one in client.read_deployment_schedules(deployment_id) if one.active]
    for schedule in active:
        client.update_deployment_schedule(deployment_id, schedule.id, active=False)
    set_schedule_state(campaign, "paused")
    return bool(active)


def _flow_run() -> FlowRun | None:
    context = FlowRunContext.get()
    return context.flow_run if context else None
