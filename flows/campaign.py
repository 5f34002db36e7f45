"""The flows: a whole campaign, batch by batch or asynchronous, and one step for a deployment."""

from __future__ import annotations

import sys
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

from prefect import State, flow, get_run_logger, runtime
from prefect.exceptions import TerminationSignal
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Completed, Failed, Pending
from prefect.task_runners import ThreadPoolTaskRunner

from bo_campaign.answers.best import keep_answer
from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import parse_duration
from bo_campaign.errors import CampaignBusy, CampaignError
from bo_campaign.masking import Mask
from bo_campaign.running.display import WarningsOnly
from bo_campaign.running.ending import CANCELLED, Ending, EndReason, Limits
from bo_campaign.running.loop import EventLoop
from bo_campaign.system.home import silence_telemetry
from bo_core.errors import InputError
from bo_workers.pools import Pools
from flows.assignment import Assignment, Terminated, take_on
from flows.connection import PrefectConnection
from flows.graph import TaskGraph
from flows.schedules import check_served, end_schedule, reason_to_skip
from tasks.patience import greet_server, impatient_client, retrying

STEP_FLOW = "boflow-step"
OPTIONS: dict[str, Any] = {
    "persist_result": False,
    "retries": 0,
    "log_prints": False,
    "task_runner": ThreadPoolTaskRunner(max_workers=sys.maxsize),  # The pools set the limit.
}


def advance(assignment: Assignment, pools: Pools, prefect: PrefectConnection) -> Ending:
    """Turn the loop with Prefect's tasks. Outside a flow it works too, unseen by Prefect."""
    campaign, budget = assignment.campaign, assignment.budget(pools.slots)
    prefect.mask = campaign.mask
    with prefect.watching(), TaskGraph(campaign, prefect, pools) as tasks:
        prefect.crash_orphans(assignment.tag)
        loop = EventLoop(
            assignment.run, budget, assignment.limits, campaign.next_batch, pools, tasks, prefect
        )
        ending = loop.turn(lambda: prefect.cancelled)
        if ending is not CANCELLED:
            keep_answer(campaign, assignment.run.ledger.trials())
        prefect.log(ending.describe())
        return ending


@flow(name="boflow-batches", validate_parameters=False, **OPTIONS)
def batch_by_batch(assignment: Any, pools: Any, prefect: Any, outcome: Any) -> State:
    """Run a campaign to its end.

    The ending goes to the future `outcome` before Prefect hears of it, so no outage can lose it.
    """
    try:
        outcome.set_result(advance(assignment, pools, prefect))
    except BaseException as error:
        outcome.set_exception(Terminated() if isinstance(error, TerminationSignal) else error)
        if isinstance(error, Exception):
            return Failed(message=prefect.mask(str(error) or repr(error)))
        return Cancelled(message="Interrupted. `boflow run` resumes it.")
    return _final_state(outcome.result(), prefect.mask)


asynchronous = batch_by_batch.with_options(name="boflow-async")


def run_as_flow(assignment: Assignment, pools: Pools) -> Ending:
    """Run the campaign to its end. Whatever becomes of Prefect, the outcome is the campaign's."""
    campaign, prefect = assignment.campaign, PrefectConnection(assignment.display)
    whole = asynchronous if campaign.config.mode == "async" else batch_by_batch
    outcome: Future[Ending] = Future()
    arguments = {"assignment": assignment, "pools": pools, "prefect": prefect, "outcome": outcome}
    try:
        greet_server()
        with prefect.engine_client() as engine:
            shown = {"file": str(campaign.path)}
            flow_run = engine.client.create_flow_run(
                whole, campaign.name, shown, tags=[assignment.tag], state=Pending()
            )
            run_flow(whole, flow_run, arguments, return_type="state")
    except Exception as error:
        if not outcome.done():
            assignment.display.warn(f"Prefect does not answer ({error!r}). Running without it.")
            return advance(assignment, pools, prefect)
    return outcome.result() if outcome.done() else CANCELLED


@flow(name=STEP_FLOW, **OPTIONS)
def step(file: str, batches: int | None = None, time: str | None = None) -> State:
    """Advance a campaign by some batches or some time: one batch, if neither is given.

    A lab campaign takes in the sheets in its inbox instead.

    Args:
        file: The absolute path of the campaign file. Only the one that was served is run.
        batches: How many batches this run adds.
        time: How long this run starts trials for, such as 30m or 8h.
    """
    silence_telemetry()
    # Prefect prints a step's log, which has every other line already.
    display = WarningsOnly(partial(get_run_logger().warning, "%s"))
    prefect = PrefectConnection(display, deployed=True)
    try:
        check_served(file)
        campaign = Campaign(file)
        prefect.mask = campaign.mask
        if reason := reason_to_skip(campaign):
            return Completed(name="Skipped", message=f"Skipped: {reason}.")
        if campaign.is_lab:
            ending = _work_inbox(Campaign.open(file), prefect)
        else:
            seconds = parse_duration(time) if time else None
            count = 1 if batches is None and seconds is None else batches
            with take_on(file, Limits(step_batches=count, step_seconds=seconds), display) as work:
                _tag_flow_run(work.tag)
                ending = work.already_finished() or _evaluate_step(work, prefect)
    except CampaignBusy:
        return Completed(name="Skipped", message="Skipped: the campaign is already running.")
    except (InputError, CampaignError) as error:
        return Failed(message=prefect.mask(str(error)))
    if ending.reason in (EndReason.FINISHED, EndReason.STOPPED):
        end_schedule(campaign)
    return _final_state(ending, prefect.mask)


def _evaluate_step(assignment: Assignment, prefect: PrefectConnection) -> Ending:
    import bo_core.steps  # noqa: F401  Loading torch is no part of the first fit's time.

    with Pools(assignment.campaign) as pools:
        return advance(assignment, pools, prefect)


def _work_inbox(campaign: Campaign, prefect: PrefectConnection) -> Ending:
    """Each batch that gets its sheet, or results, leaves an artifact."""
    from bo_campaign.lab.inbox import process_inbox

    with prefect.watching(), TaskGraph(campaign, prefect) as tasks:
        with campaign:
            cursor = campaign.ledger.cursor()
            report = process_inbox(campaign, tasks.steps)
        for line in report.lines:
            prefect.log(line)
        changed = {trial.batch for trial in campaign.ledger.changed_since(cursor)}
        for batch, trials in groupby(campaign.ledger.trials(), attrgetter("batch")):
            if batch in changed:
                tasks.log(list(trials))
    if report.finished:
        return Ending(EndReason.FINISHED, report.finished)
    return Ending(EndReason.ADVANCED, "the inbox has been looked through")


def _final_state(ending: Ending, mask: Mask) -> State:
    state = Cancelled if ending.reason is EndReason.CANCELLED else Completed
    return state(message=mask(ending.describe()))


def _tag_flow_run(tag: str) -> None:
    tags = [*runtime.flow_run.tags, tag]
    with suppress(Exception), impatient_client() as client:
        retrying(lambda: client.update_flow_run(runtime.flow_run.id, tags=tags))
