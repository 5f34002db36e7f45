"""Served and deployed campaigns, against a real Prefect server."""

import os
import signal
import socket
import sys
from pathlib import Path

import pytest
import tzlocal

from bo_campaign.access.secret import home_secret
from bo_campaign.campaign import Campaign
from bo_core.errors import InputError
from deployments.schedule import Schedule, Step, open_deployable
from flows.campaign import step
from tests.flows.support import ask, ended, wait_for, while_alive
from tests.platforms import IS_WINDOWS, needs_signals
from tests.servers import calling

PREFECT = str(Path(sys.executable).with_name("prefect"))


def with_own_modules(tune):
    for name in ("tasks.py", "flows.py", "objectives.py"):
        (tune.folder / name).write_text("raise SystemExit('the wrong module')")
    return tune


def serving(tune, *arguments):
    serve = tune.start("serve", "tune.yaml", *arguments)
    while_alive(serve, lambda: "Serving" in serve.out())
    return serve


def deployment(api, tune):
    (found,) = ask(api, "deployments/filter", deployments={"name": {"any_": [tune.name]}})
    return found


def runs(api, tune, *types):
    return ask(
        api,
        "flow_runs/filter",
        deployments={"name": {"any_": [tune.name]}},
        flow_runs={"state": {"type": {"any_": types}}},
        sort="EXPECTED_START_TIME_ASC",
    )


@pytest.mark.slow
def test_a_schedule_advances_a_campaign_twice_and_then_stops_itself(project, prefect_api):
    tune = with_own_modules(project())
    serve = serving(tune, "--every", "15s")

    def worked():
        done = runs(prefect_api, tune, "COMPLETED")
        return [run["state"]["message"] for run in done if run["state_name"] != "Skipped"]

    while_alive(serve, lambda: len(worked()) >= 2, poll=1)
    assert worked()[:2] == [
        "Advanced: this run's batches are done.",
        "Finished: the budget of 1 batch is spent.",
    ]
    assert tune.call_counts() == dict.fromkeys(range(8), 1)
    assert [one["active"] for one in deployment(prefect_api, tune)["schedules"]] == [False]
    assert (
        f"every 15s, served on {socket.gethostname()}: paused"
        in tune.boflow("status", "tune.yaml").out()
    )
    wait_for(lambda: not runs(prefect_api, tune, "SCHEDULED"), poll=1)
    serve.terminate()
    assert serve.wait(120) == 0 or IS_WINDOWS  # There it is a kill.
    tune.leaves_no_process()
    if not IS_WINDOWS:
        assert "Nothing serves" in tune.boflow("trigger", "tune.yaml", code=1).err()


def test_a_step_advances_or_is_skipped_beside_another_run(project, prefect_api, no_mirror):
    tune = project()
    with calling(prefect_api):
        with Campaign.open(tune.file).running(print):
            assert step(str(tune.file), return_state=True).name == "Skipped"
        advanced = step(str(tune.file), return_state=True)
    assert advanced.message == "Advanced: this run's batches are done."
    assert tune.statuses() == ["completed"] * 4


@pytest.mark.slow
def test_a_served_run_advances_when_triggered_and_all_ends_with_a_killed_serve(
    project, prefect_api
):
    tune = project()
    tune.order("hold-3")
    serve = serving(tune)
    said = tune.boflow("trigger", "tune.yaml").out()
    assert "Started the run" in said and "Nothing serves" not in said
    while_alive(serve, lambda: tune.call_counts()[3] and tune.statuses().count("completed") == 3)
    serve.kill()
    tune.leaves_no_process()
    assert tune.statuses()[:3] == ["completed"] * 3
    assert Campaign(tune.file).holder() is None
    assert "Nothing serves" in tune.boflow("trigger", "tune.yaml").out()


@pytest.mark.slow
@needs_signals
def test_triggered_runs_skip_cancel_and_resume(project, prefect_api):
    tune = project(budget={"batches": 5})
    tune.order("hold-1", "hold-2")
    serve = serving(tune)
    assert "Started the run" in tune.boflow("trigger", "tune.yaml").out()
    while_alive(serve, lambda: len(tune.calls()) == 3)
    (first,) = runs(prefect_api, tune, "RUNNING")

    ask(
        prefect_api,
        f"deployments/{first['deployment_id']}/create_flow_run",
        state={"type": "SCHEDULED"},
    )
    (skipped,) = wait_for(lambda: runs(prefect_api, tune, "COMPLETED"), poll=1)
    assert skipped["state_name"] == "Skipped"

    ask(prefect_api, f"flow_runs/{first['id']}/set_state", state={"type": "CANCELLING"})
    wait_for(lambda: runs(prefect_api, tune, "CANCELLED"), poll=1)
    wait_for(lambda: Campaign(tune.file).holder() is None)
    assert tune.statuses() == ["completed", "pending", "pending", "pending"]

    tune.order("release")
    followed = tune.boflow("trigger", "tune.yaml", "--follow", "--batches", "2")
    assert "trial 7: loss" in followed.err()
    assert followed.out() == "Advanced: this run's batches are done.\n"
    assert tune.statuses() == ["completed"] * 8
    os.killpg(serve.pid, signal.SIGINT)
    assert serve.wait(120) == 0
    tune.leaves_no_process()


@pytest.mark.slow
def test_a_process_worker_runs_a_deployed_campaign(project, prefect_api):
    tune = with_own_modules(project())
    # On Windows, Prefect's own commands cannot print their boxes to a file in the code page.
    tune.env = {"PREFECT_API_URL": prefect_api, "PYTHONIOENCODING": "utf-8"}
    tune.env["PREFECT_API_AUTH_STRING"] = home_secret()
    pool = f"pool-{tune.name}"
    deployed = tune.boflow("deploy", "tune.yaml", "--pool", pool, "--cron", "0 0 29 2 *")
    assert f"prefect worker start --pool {pool}" in deployed.out()
    tune.boflow("deployment", "run", f"boflow-step/{tune.name}", program=PREFECT)
    worker = tune.start("worker", "start", "--pool", pool, "--run-once", program=PREFECT)
    assert worker.wait(300) == 0, worker.err()
    assert tune.statuses() == ["completed"] * 4, worker.out()
    assert len(runs(prefect_api, tune, "COMPLETED")) == 1
    tune.leaves_no_process()


@pytest.mark.slow
def test_a_served_lab_campaign_works_its_inbox(project, prefect_api):
    tune = project(objective=None, pools=None, inbox="sheets")
    serve = serving(tune)
    tune.boflow("trigger", "tune.yaml", "--follow")
    assert tune.statuses() == ["pending"] * 4
    assert list((tune.folder / "sheets").rglob("*.xlsx"))
    serve.terminate()
    ended(serve, code=1 if IS_WINDOWS else 0)  # There it is a kill.


@pytest.mark.slow
def test_a_killed_serve_takes_its_run_along_and_a_new_one_resumes(project, prefect_api):
    tune = project()
    tune.order("hold")
    serve = serving(tune, "--cron", "0 0 29 2 *")
    tune.boflow("trigger", "tune.yaml")
    while_alive(serve, lambda: len(tune.calls()) == 2)
    serve.kill()
    tune.leaves_no_process()

    serve = serving(tune, "--every", "1h")
    followed = tune.start("trigger", "tune.yaml", "--follow")
    while_alive(serve, lambda: len(tune.calls()) == 4)
    tune.boflow("stop", "tune.yaml")
    tune.order("release")
    assert "Stopped" in ended(followed).out()
    assert tune.statuses() == ["completed", "completed", "pending", "pending"]
    (schedule,) = deployment(prefect_api, tune)["schedules"]
    assert (schedule["schedule"]["interval"], schedule["active"]) == (3600, False)


@pytest.mark.parametrize("command", ["deploy", "trigger"])
def test_without_a_server_there_is_nothing_to_talk_to(project, command):
    tune = project()
    tune.env["BOFLOW_HOME"] = str(tune.folder / "home")
    assert "No Prefect server is up" in tune.boflow(command, "tune.yaml", code=1).err()


@pytest.mark.parametrize(
    ("ask_for", "message"),
    [
        (lambda: Schedule("* * * * *", "1h"), "not both"),
        (lambda: Schedule(every="often"), "--every: 'often' is not a length of time"),
        (lambda: Schedule(every="1ms"), "at least 1s"),
        (lambda: Schedule("* * * * *", timezone="Europe/Berlim"), "Europe/Berlin"),
        (lambda: Schedule("nightly").for_prefect(), "not a cron line"),
        (lambda: Step(time="-1"), "--time"),
    ],
)
def test_a_bad_schedule_is_explained(ask_for, message):
    with pytest.raises(InputError, match=message):
        ask_for()


def test_cron_means_local_time(request, monkeypatch):
    request.addfinalizer(tzlocal.reload_localzone)  # tzlocal caches the zone.
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Tokyo")
        tzlocal.reload_localzone()
        assert Schedule("0 22 * * *").for_prefect()[0].timezone == "Asia/Tokyo"


def test_campaigns_that_cannot_be_served_are_refused(project):
    with pytest.raises(InputError, match="both named"):
        open_deployable([project(name="same").file, project(name="same").file])
    with pytest.raises(InputError, match="inbox"):
        open_deployable([project(objective=None).file])
