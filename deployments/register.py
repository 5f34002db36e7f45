"""A deployment per campaign, run by this process (`serve`) or by a worker (`deploy`)."""

from __future__ import annotations

import asyncio
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from bo_campaign.access.secret import secret_file
from bo_campaign.campaign import Campaign
from bo_campaign.masking import without_password
from bo_campaign.serving import note_schedule, served
from bo_campaign.system import home, shell_line, with_variable_from
from bo_core.errors import InputError
from deployments.client import connected, find_deployment, full_name
from deployments.schedule import Schedule, Step, deployment_name
from deployments.servers import PrefectServer, retried_statuses
from flows import campaign as flows

POLL_SECONDS = 2


def _deployments(
    client: SyncPrefectClient,
    campaigns: Sequence[Campaign],
    schedules: list[Any],
    step: Step,
    **placement: Any,
) -> list[RunnerDeployment]:
    # All are checked before any is changed.
    for earlier in filter(None, [find_deployment(client, campaign) for campaign in campaigns]):
        for old in earlier.schedules:
            client.delete_deployment_schedule(earlier.id, old.id)
    # No concurrency limit: Prefect's leaks when the server restarts. The campaign has its lock.
    return [
        RunnerDeployment.from_flow(
            flows.step,
            name=deployment_name(campaign),
            schedules=schedules,
            paused=False,
            parameters=step.parameters(campaign),
            description="Advances a boflow campaign.",
            entrypoint_type=EntrypointType.MODULE_PATH,
            **placement,
        )
        for campaign in campaigns
    ]


def serve(
    server: PrefectServer,
    campaigns: Sequence[Campaign],
    schedule: Schedule,
    step: Step,
    say: Callable[[str], None],
) -> None:
    """Returns on SIGTERM. Ending pauses the deployments."""
    schedules = schedule.for_prefect()
    with connected(server) as client, ExitStack() as serving:
        # Runs start with `python -m`, which would find a tasks.py or flows.py of the user's.
        os.environ.update(_stores())
        os.chdir(home.home() if home.home().is_dir() else sys.prefix)
        # Each campaign needs room for one run that works, and one that finds it busy.
        runner = Runner("boflow", POLL_SECONDS, POLL_SECONDS, limit=2 * len(campaigns))
        for deployment in _deployments(client, campaigns, schedules, step):
            runner.add_deployment(deployment)
        for campaign in campaigns:
            serving.enter_context(served(campaign, schedule.when))
            say(f"Serving {full_name(campaign)}, {schedule.describe()}.")
        say(f"Prefect: {server.ui_url()}\nStart a run with `boflow trigger FILE`. Ctrl-C ends.")
        asyncio.run(runner.start())


def deploy(
    server: PrefectServer,
    campaigns: Sequence[Campaign],
    schedule: Schedule,
    step: Step,
    pool: str,
    say: Callable[[str], None],
) -> None:
    schedules = schedule.for_prefect()
    with connected(server) as client:
        _require_process_pool(client, pool, say)
        stores = _stores()
        uri = stores.get("MLFLOW_TRACKING_URI", "")
        has_password = without_password(uri) != uri
        if has_password:
            del stores["MLFLOW_TRACKING_URI"]
        variables = {"env": home.NO_TELEMETRY | retried_statuses() | stores}
        for deployment in _deployments(
            client, campaigns, schedules, step, work_pool_name=pool, job_variables=variables
        ):
            deployment.apply()
        for campaign in campaigns:
            note_schedule(campaign, schedule.when, pool)
            say(f"Deployed {full_name(campaign)}, {schedule.describe()}.")
        url = without_password(server.api_url())
        start = shell_line("prefect", "worker", "start", "--pool", pool, PREFECT_API_URL=url)
        if not server.configured:
            start = with_variable_from(secret_file(), "PREFECT_API_AUTH_STRING", start)
        say(
            "Start a worker where boflow is installed and the files have the same paths:\n"
            f"  {start}"
        )
        if has_password:
            say(
                "Set MLFLOW_TRACKING_URI for the worker too. It holds a password, so it is not "
                f"stored in Prefect: {without_password(uri)}"
            )


def _stores() -> dict[str, str]:
    """Where the user keeps data, in a form that means the same in any folder."""
    stores = {"BOFLOW_HOME": str(home.home())} if os.environ.get("BOFLOW_HOME") else {}
    if uri := os.environ.get("MLFLOW_TRACKING_URI"):
        if uri.startswith("sqlite:///"):
            uri = f"sqlite:///{os.path.abspath(uri.removeprefix('sqlite:///'))}"
        stores["MLFLOW_TRACKING_URI"] = uri
    return stores | home.chosen_experiment()


def _require_process_pool(client: SyncPrefectClient, name: str, say: Callable[[str], None]) -> None:
    try:
        template = ProcessWorker.get_default_base_job_template()
        wanted = WorkPoolCreate(name=name, type="process", base_job_template=template)
    except ValueError:
        raise InputError(
            f"--pool: Prefect refuses the name '{name}'. Leave out / % & < >."
        ) from None
    try:
        kind = client.read_work_pool(name).type
    except ObjectNotFound:
        client.create_work_pool(wanted)
        say(f"Created the process work pool '{name}'.")
        return
    if kind != "process":
        raise InputError(f"--pool: '{name}' is a {kind} work pool. Name one of type process.")
