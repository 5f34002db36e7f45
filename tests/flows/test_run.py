"""`boflow run` as a user gives it, against a real Prefect server."""

import json
import re
import signal
import socket
from itertools import pairwise

import pytest
from mlflow import MlflowClient

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.system.home import tracking_uri
from flows.campaign import step
from tests.flows.support import (
    OBJECTIVE,
    artifacts,
    ask,
    ended,
    flow_runs,
    mlflow_trials,
    task_edges,
    task_states,
    while_alive,
)
from tests.platforms import IS_WINDOWS, needs_signals
from tests.servers import calling


def closed_port_url():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"http://127.0.0.1:{probe.getsockname()[1]}"


def test_every_step_is_a_named_task_and_the_run_ends_with_the_best(project, prefect_api):
    tune = project(strategy={"name": "auto", "batch_size": 2, "initial": 4})
    for name in ("tasks.py", "flows.py", "objectives.py"):
        (tune.folder / name).write_text("raise SystemExit('the wrong module')")
    tune.order("fail-5")
    done = tune.boflow("run", "tune.yaml")

    (flow_run,) = flow_runs(prefect_api, tune)
    assert flow_run["state_name"] == "Completed"
    names = ("fit", "sample theta", "choose", "log")
    steps = [f"{name}, batch {n}" for name in names for n in (0, 1)]
    completed = [*steps, *(f"evaluate, trial {n}" for n in range(5))]
    # The last trial failed, which may be the start of a streak.
    completed.append(f"control, as trial {tune.calls()[-1]['id']}")
    assert task_states(prefect_api, flow_run) == sorted(
        [*((name, "Completed") for name in completed), ("evaluate, trial 5", "Failed")]
    )
    edges = set()
    for batch, trials in enumerate([range(4), range(4, 6)]):
        fit, sample, choose, log = (f"{name}, batch {batch}" for name in names)
        evaluations = [f"evaluate, trial {n}" for n in trials]
        edges |= {(fit, sample), (sample, choose)}
        edges |= {edge for one in evaluations for edge in ((choose, one), (one, log))}
    assert task_edges(prefect_api, flow_run) == edges
    first, second = (text.replace("\\", "") for text in artifacts(prefect_api, flow_run))
    trial = tune.ledger.trial(4)
    x, y, loss = trial.params["x"], trial.params["y"], trial.outcomes["loss"]
    assert f"| 4 | completed | {x:.5g} | {y:.5g} | {loss:.5g} |" in second
    assert re.search(r"\| 5 \| failed .*'modle' is not defined", second)
    assert first.count("| completed |") == 4
    experiment = MlflowClient(tracking_uri()).get_experiment_by_name(tune.name).experiment_id
    assert re.search(rf"\(http://127.0.0.1:\d+/#/experiments/{experiment}/runs", second)

    best = min(tune.ledger.trials("completed"), key=lambda trial: trial.outcomes["loss"])
    assert f"in trial {best.id}" in done.out()
    assert "boflow ui" in done.out()
    link = re.search(r"\((http://\S+&viewStateShareKey=boflow-\w+)\)", second)[1]
    assert "/runs?workflowType=machine_learning&" in link and f"  {link}\n" in done.out()
    assert str(tune.folder / "tune.boflow" / "trials" / str(best.id)) in done.out()
    assert "Batch 1: 2 trials" in done.err()
    assert "Batch" not in done.out()
    assert "\x1b" not in done.err()
    assert "Error" not in done.err().replace("NameError", "")
    runs = {trial: run for trial, run, _ in mlflow_trials(tune)}
    given = {call["id"]: call["run"] for call in tune.calls() if call["run"]}
    assert given
    assert given.items() <= runs.items()
    tune.leaves_no_process()

    tune.env["PYTHONPROFILEIMPORTTIME"] = "1"
    again = tune.boflow("run", "tune.yaml")
    assert again.out() == done.out()
    assert re.findall(r"\| +(typer|prefect|torch)\n", again.err()) == ["typer"]


def test_an_asynchronous_run_logs_once_for_each_batchs_worth(project, prefect_api, no_mirror):
    tune = project(mode="async", budget={"trials": 14})
    boflow.run(tune.file)
    (flow_run,) = flow_runs(prefect_api, tune)
    logged = [re.findall(r"^\| (\d+) ", text, re.M) for text in artifacts(prefect_api, flow_run)]
    assert sorted(int(trial) for trials in logged for trial in trials) == list(range(14))
    assert len(logged) <= 4
    edges = task_edges(prefect_api, flow_run)
    for trial in tune.ledger.trials():
        assert (f"choose, batch {trial.batch}", f"evaluate, trial {trial.id}") in edges


def test_a_step_of_a_lab_campaign_shows_its_tasks_and_its_batch(project, prefect_api, no_mirror):
    tune = project(objective=None, pools=None, inbox="sheets")
    with calling(prefect_api):
        state = step(str(tune.file), return_state=True)
    flow_run = {"id": str(state.state_details.flow_run_id)}
    assert state.message == "Advanced: the inbox has been looked through."
    tasks = [f"{name}, batch 0" for name in ("fit", "sample theta", "choose", "log")]
    assert task_edges(prefect_api, flow_run) == set(pairwise(tasks))
    (artifact,) = artifacts(prefect_api, flow_run)
    assert artifact.count("| pending |") == 4


def test_status_a_second_run_and_stop_during_a_run(project, prefect_api):
    tune = project(budget={"batches": 50})
    tune.order("hold-1", "hold-2")
    run = tune.start("run", "tune.yaml")
    while_alive(run, lambda: len(tune.calls()) == 3)
    assert "already running" in tune.boflow("run", "tune.yaml", code=1).err()
    trials = json.loads(tune.boflow("trials", "tune.yaml", "--json").out())
    assert [trial["status"] for trial in trials] == ["completed", "running", "running", "pending"]

    tune.order("hold-9", "hold-10")
    tune.revoke("hold-1", "hold-2")
    while_alive(run, lambda: tune.boflow("status", "tune.yaml") and len(tune.calls()) == 11)
    tune.boflow("stop", "tune.yaml")
    assert run.poll() is None
    tune.order("release")
    assert "Stopped" in ended(run).err()
    assert tune.statuses() == ["completed"] * 11 + ["pending"]
    assert "not running" in tune.boflow("stop", "tune.yaml").out()


@pytest.mark.parametrize(
    ("how", "code"),
    [
        pytest.param("sigterm", 143, marks=[pytest.mark.slow, needs_signals]),
        pytest.param("cancel", 1, marks=pytest.mark.slow),
        pytest.param("ctrl-c", 130, marks=needs_signals),
    ],
)
def test_an_interrupted_run_ends_its_processes_and_keeps_its_results(
    project, prefect_api, how, code
):
    tune = project()
    tune.order("hold-1", "hold-2")
    run = tune.start("run", "tune.yaml")
    while_alive(run, lambda: len(tune.calls()) == 3)
    (flow_run,) = flow_runs(prefect_api, tune)
    if how == "cancel":
        ask(prefect_api, f"flow_runs/{flow_run['id']}/set_state", state={"type": "CANCELLING"})
    else:
        run.send_signal(signal.SIGINT if how == "ctrl-c" else signal.SIGTERM)
    assert "`boflow run tune.yaml` resumes" in ended(run, code).err()
    assert "Traceback" not in run.err()
    tune.leaves_no_process()
    assert tune.statuses() == ["completed", "pending", "pending", "pending"]
    assert [one["state_name"] for one in flow_runs(prefect_api, tune)] == ["Cancelled"]


def test_a_typo_in_the_script_stops_the_run_and_shows_its_stderr(project, prefect_api, no_mirror):
    tune = project(objective={"command": ["python", "script.py", "{x}", "{y}"]})
    (tune.folder / "script.py").write_text("pritn('{\"loss\": 1}')")
    with pytest.raises(boflow.CampaignError, match="name 'pritn' is not defined"):
        boflow.run(tune.file)
    assert tune.statuses() == ["lost"] * 4
    assert [one["state_name"] for one in flow_runs(prefect_api, tune)] == ["Failed"]


def test_a_campaign_runs_with_neither_prefect_nor_mlflow(project, monkeypatch, capfd):
    tune = project()
    with monkeypatch.context() as patch:
        patch.setenv("PREFECT_API_URL", f"{closed_port_url()}/api")
        patch.setenv("MLFLOW_TRACKING_URI", closed_port_url())
        boflow.run(tune.file)
    warnings = capfd.readouterr().err
    assert "Prefect does not answer" in warnings
    assert "MLflow is behind" in warnings
    assert tune.statuses() == ["completed"] * 8
    boflow.run(tune.file)
    assert [trial for trial, _, _ in mlflow_trials(tune)] == list(range(8))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"objective": None}, "boflow suggest"),
        ({"objective": {"python": "trian.py:evaluate"}}, "train.py"),
        ({"budgte": {}}, "Did you mean 'budget'"),
    ],
)
def test_a_bad_file_is_refused_before_anything_starts(project, edit, message):
    tune = project()
    tune.edit(**edit)
    tune.env["BOFLOW_HOME"] = str(tune.folder / "home")
    assert message in tune.boflow("run", "tune.yaml", code=2).err()
    assert not (tune.folder / "home").exists()
    assert not (tune.folder / "tune.boflow").exists()


@pytest.mark.slow
@pytest.mark.skipif(IS_WINDOWS, reason="Windows refuses the move")
def test_a_renamed_folder_blames_no_setting_and_costs_mlflow_nothing(project, prefect_api):
    tune = project(budget={"trials": 16})
    (tune.folder / "train.py").write_text(
        OBJECTIVE.replace("    x, y =", "    HERE.stat()\n    x, y =")
    )
    tune.order("hold-2", "hold-3")
    run = tune.start("run", "tune.yaml")
    while_alive(run, lambda: len(tune.calls()) == 4)
    before = while_alive(run, lambda: runs if len(runs := mlflow_trials(tune)) == 4 else None)
    moved = tune.folder.rename(tune.folder.with_name("moved"))
    assert run.wait(300) == 1
    tune.leaves_no_process()
    assert not tune.folder.exists()
    assert [one[:2] for one in mlflow_trials(tune)] == [one[:2] for one in before]
    ledger = Campaign(moved / "tune.yaml").ledger
    assert [trial.status for trial in ledger.trials()] == ["completed"] * 2 + ["lost"] * 2
    (errors,) = moved.glob("output-*.err")
    assert "moved, renamed or deleted" in errors.read_text()
    (moved / "release").touch()
    boflow.run(moved / "tune.yaml")
    assert ledger.counts() == {"completed": 16}
