"""Pausing a schedule and skipping stale steps, against a real Prefect server."""

import json
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from datetime import UTC, datetime, timedelta
from io import StringIO

import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.flow_engine import run_flow
from prefect.states import Pending, Scheduled

from bo_campaign.campaign import Campaign
from bo_campaign.running.ending import Ending, EndReason
from bo_campaign.serving import note_schedule, served
from boflow.api.status import status
from boflow.cli import results
from boflow.cli.run import stop
from deployments import register
from deployments.client import find_deployment
from deployments.schedule import Schedule, Step
from deployments.servers import PrefectServer
from flows import campaign as flows
from tests.servers import calling

WORKED = "Advanced: it has worked."
HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


class Deployed:
    """A campaign on a work pool, whose steps start in this process, as a worker would have them."""

    def __init__(self, project, client, schedule):
        self.file, self.campaign, self.client = project.file, Campaign.open(project.file), client
        register.deploy(PrefectServer(), [self.campaign], schedule, Step(), "pool", lambda _: None)

    @property
    def deployment(self):
        return find_deployment(self.client, self.campaign)

    @property
    def state(self):
        """As `status` has it, and whether Prefect has the schedule on."""
        (schedule,) = self.deployment.schedules
        return status(self.campaign).schedule["state"], schedule.active

    def missed(self, since, until=timedelta(0)):
        """The steps of that time, made by Prefect's own scheduler and just taken by a worker."""
        now, deployment = datetime.now(UTC), self.deployment
        span = {"start_time": (now - since).isoformat(), "end_time": (now - until).isoformat()}
        self.client.request("POST", f"/deployments/{deployment.id}/schedule", json=span)
        wanted = {
            "deployment_id": {"any_": [deployment.id]},
            "expected_start_time": {"before_": now},
        }
        runs = self.client.read_flow_runs(flow_run_filter=FlowRunFilter(**wanted))
        for run in runs:
            self.client.set_flow_run_state(run.id, Pending())
        return sorted(runs, key=lambda run: run.expected_start_time)

    def triggered(self, ago=timedelta(0)):
        state = Scheduled(scheduled_time=datetime.now(UTC) - ago)
        return self.client.create_flow_run_from_deployment(self.deployment.id, state=state)

    def start(self, run):
        run = self.client.read_flow_run(run.id)
        return run_flow(flows.step, run, {"file": str(self.file)}, return_type="state").message


@pytest.fixture
def deployed(project, prefect_api, no_mirror, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    worked = Ending(EndReason.ADVANCED, "it has worked")
    monkeypatch.setattr(flows, "_evaluate_step", lambda *_: worked)
    with (
        calling(prefect_api),
        get_client(sync_client=True) as client,
    ):
        yield lambda **schedule: Deployed(project(), client, Schedule(**schedule))


def printed(command, file):
    with redirect_stdout(StringIO()) as out:
        command(file)
    return out.getvalue()


def test_stop_between_steps_pauses_the_schedule_until_it_is_switched_on(deployed):
    tune = deployed(every="20s")
    assert "every 20s, on the work pool pool: active" in printed(results.status, tune.file)
    submitted, later, *_ = tune.missed(since=MINUTE)
    said = printed(stop, tune.file)
    assert "is paused" in said and "not running" not in said
    assert tune.state == ("paused", False)
    assert tune.start(submitted) == "Skipped: the schedule is paused."
    assert tune.start(tune.triggered()) == WORKED
    (schedule,) = tune.deployment.schedules
    tune.client.update_deployment_schedule(tune.deployment.id, schedule.id, active=True)
    assert tune.start(later) == WORKED
    assert tune.state == ("active", True)


def test_a_stop_that_cannot_reach_the_server_is_passed_on_by_the_next_step(deployed, tmp_path):
    tune = deployed(every="20s")
    with pytest.MonkeyPatch.context() as elsewhere:
        elsewhere.delenv("PREFECT_API_URL")
        elsewhere.setenv("BOFLOW_HOME", str(tmp_path / "another home"))
        assert "is paused" in printed(stop, tune.file)
    assert tune.state == ("paused", True)
    assert "has paused the schedule" in tune.start(tune.missed(since=MINUTE)[0])
    assert tune.state == ("paused", False)


def test_after_a_weekend_only_the_newest_step_of_an_interval_runs(deployed):
    tune = deployed(every="24h")
    older, newest = map(tune.start, tune.missed(since=60 * HOUR, until=HOUR))
    assert older.startswith("Skipped: it was due 2d") and newest == WORKED


@pytest.mark.parametrize(("late", "message"), [(11, "Skipped: it was due 11h"), (0.3, WORKED)])
def test_a_nights_step_does_not_run_by_day_unless_it_was_triggered(deployed, late, message):
    night = datetime.now(UTC) - late * HOUR
    tune = deployed(cron=f"{night.minute} {night.hour} * * *", timezone="UTC")
    (missed,) = tune.missed(since=12 * HOUR)
    assert tune.start(missed).startswith(message)
    assert tune.start(tune.triggered(ago=late * HOUR)) == WORKED


def test_status_shows_a_served_schedule_while_it_is_served_without_loading_prefect(project):
    campaign = Campaign(project().file)
    script = (
        "import atexit, sys; from boflow.cli import main\n"
        "atexit.register(lambda: print({'prefect', 'mlflow', 'torch'} & {*sys.modules} or ''))\n"
        "main()"
    )
    with served(campaign, "every 30m"):
        command = [sys.executable, "-c", script, "status", campaign.path, "--json"]
        facts = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (facts["schedule"]["when"], facts["schedule"]["state"]) == ("every 30m", "active")
    assert "boflow trigger" in facts["next"]
    assert status(campaign).schedule["state"] == "ended"
    assert "is not running" in printed(stop, campaign.path)


def test_a_copy_has_no_schedule(project, tmp_path):
    tune = project()
    note_schedule(Campaign(tune.file), "every 1h", "pool")
    copy = shutil.copytree(tune.folder, tmp_path / "copy")
    assert status(Campaign(tune.file)).schedule
    assert status(Campaign(copy / tune.file.name)).schedule is None
