"""The flows: a whole campaign, batch by batch or asynchronous, and one step for a deployment."""

from __future__ import annotations

import logging
from contextlib import suppress
from typing import Any

from prefect import State, flow, get_client, get_run_logger, runtime
from prefect.exceptions import TerminationSignal
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Completed, Failed, Pending

from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import parse_duration
from bo_campaign.errors import CampaignBusy, CampaignError
from bo_campaign.home import silence_telemetry
from bo_campaign.tracking import Mirror
from bo_core.errors import InputError
from bo_workers.dispatch import Pools
from flows.link import Link, impatient_client
from flows.progress import Display
from flows.session import Ending, Limits, Session, Terminated, open_runnable, open_session

FLOW_NAMES = {"batch": "boflow-batches", "async": "boflow-async"}
STEP_FLOW = "boflow-step"
OPTIONS: dict[str, Any] = {"persist_result": False, "retries": 0, "log_prints": False}


def coordinate(session: Session, pools: Pools, mirror: Mirror, deployed: bool = False) -> Ending:
    """The body of every flow. Outside one, it works all the same, unseen by Prefect."""
    from flows.coordinator import Coordinator  # A run that is skipped has no use for torch.

    with Link(session.display.warn, deployed) as link:
        return Coordinator(session, pools, mirror, link).run()


def _state(ending: Ending) -> State:
    if ending.kind == "cancelled":
        return Cancelled(message=ending.describe())
    return Completed(message=ending.describe())


def run_as_flow(session: Session, pools: Pools, mirror: Mirror) -> Ending:
    """Run the campaign to its end. Whatever becomes of Prefect, the outcome is the campaign's."""
    campaign = session.campaign
    outcomes: list[Ending | BaseException] = []

    @flow(name=FLOW_NAMES[campaign.config.mode], **OPTIONS)
    def whole_campaign(file: str) -> State:
        try:
            ending = coordinate(session, pools, mirror)
        except BaseException as error:
            outcomes.append(Terminated() if isinstance(error, TerminationSignal) else error)
            if isinstance(error, Exception):
                return Failed(message=str(error) or repr(error))
            return Cancelled(message="Interrupted. `boflow run` resumes it.")
        outcomes.append(ending)
        return _state(ending)

    try:
        parameters = {"file": str(campaign.path)}
        with impatient_client() as client:
            client.hello()
        with get_client(sync_client=True) as client:
            flow_run = client.create_flow_run(
                whole_campaign, campaign.name, parameters, tags=[session.tag], state=Pending()
            )
        run_flow(whole_campaign, flow_run, parameters, return_type="state")
    except Exception as error:
        if not outcomes:
            session.display.warn(f"Prefect does not answer ({error!r}). Running without it.")
            return coordinate(session, pools, mirror)
    if not outcomes:
        return Ending("cancelled", "it was cancelled in Prefect")
    if isinstance(outcomes[0], BaseException):
        raise outcomes[0]
    return outcomes[0]


@flow(name=STEP_FLOW, **OPTIONS)
def step(file: str, batches: int | None = None, time: str | None = None) -> State:
    """Advance a campaign by some batches or some time: one batch, if neither is given.

    A lab campaign takes in the sheets in its inbox instead.

    Args:
        file: The absolute path of the campaign file.
        batches: How many batches this run adds.
        time: How long this run starts trials for, such as 30m or 8h.
    """
    silence_telemetry()
    try:
        if Campaign(file).is_lab:
            ending = _lab_step(Campaign.open(file))
        else:
            seconds = parse_duration(time) if time else None
            count = 1 if batches is None and seconds is None else batches
            ending = _step(open_runnable(file), Limits(step_batches=count, step_seconds=seconds))
    except CampaignBusy:
        return Completed(name="Skipped", message="Skipped: the campaign is already running.")
    except (InputError, CampaignError) as error:
        return Failed(message=str(error))
    if ending.kind in ("finished", "stopped"):
        _stop_schedule()
    return _state(ending)


class _LogOnly(Display):
    """Prefect prints the flow's log, which has every line already."""

    def __init__(self) -> None:
        self._logger = get_run_logger()

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        self._logger.warning("%s", text)


def _step(campaign: Campaign, limits: Limits) -> Ending:
    with open_session(campaign, limits, _LogOnly()) as session:
        with suppress(Exception), get_client(sync_client=True) as client:
            tags = [*runtime.flow_run.tags, session.tag]
            client.update_flow_run(runtime.flow_run.id, tags=tags)
        return session.carry_out(_advance)


def _advance(session: Session, mirror: Mirror) -> Ending:
    with Pools(session.campaign) as pools:
        return coordinate(session, pools, mirror, deployed=True)


def _lab_step(campaign: Campaign) -> Ending:
    from bo_campaign.inbox import process_inbox

    with campaign:
        report = process_inbox(campaign)
    for line in report.lines:
        get_run_logger().log(logging.INFO, "%s", line)
    if report.finished:
        return Ending("finished", report.finished)
    return Ending("advanced", "the inbox has been looked through")


def _stop_schedule() -> None:
    """`serve` and `deploy` write the schedule anew, which starts it again."""
    if not (deployment_id := runtime.deployment.id):
        return
    # Should this fail, the next scheduled run tries again.
    with suppress(Exception), get_client(sync_client=True) as client:
        for schedule in client.read_deployment_schedules(deployment_id):
            if schedule.active:
                client.update_deployment_schedule(deployment_id, schedule.id, active=False)
                get_run_logger().info("The schedule has been switched off.")
