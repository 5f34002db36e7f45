"""Against real MLflow: an SQLite store, and a server on loopback."""

import math
import socket
import subprocess
import sys
import uuid
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from mlflow import MlflowClient

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from bo_campaign.record.trial import NewTrial
from bo_campaign.system.home import database_lock, default_store
from bo_campaign.tracking.replay import Replay
from bo_campaign.tracking.runs import safe_name
from bo_campaign.tracking.store import connect
from bo_core.records import Batch, Estimate, ModelSummary, Proposal
from tests.bo_campaign.campaigns import AUTOMATIC, BASIC, make, play, propose
from tests.flows.support import BOFLOW, wait_for
from tests.servers import mlflow_server

PARENT = "mlflow.parentRunId"


@pytest.fixture
def client():
    return connect()


def fresh(folder, text=BASIC):
    return make(folder, f"name: {uuid.uuid4().hex}\n{text}")


def replay(client, campaign):
    copier = Replay(client, campaign.ledger, lambda *_: None)
    while copier.step():
        pass
    copier.summarise(final=True, on_progress=lambda: None)


def runs(client, campaign, kind):
    experiment = client.get_experiment_by_name(campaign.name).experiment_id
    found = client.search_runs([experiment], f"tags.`boflow.kind` = '{kind}'")
    return sorted(found, key=lambda run: int(run.data.tags.get(f"boflow.{kind}", "0"), 16))


def curve(client, campaign, name):
    (top,) = runs(client, campaign, "campaign")
    return sorted((m.step, m.value) for m in client.get_metric_history(top.info.run_id, name))


def assert_equals_ledger(client, campaign):
    (top,) = runs(client, campaign, "campaign")
    batches = {run.info.run_id: run for run in runs(client, campaign, "batch")}
    trials = campaign.ledger.trials()
    assert len(batches) == len({trial.batch for trial in trials})
    assert {run.data.tags[PARENT] for run in batches.values()} == {top.info.run_id}
    for run, trial in zip(runs(client, campaign, "trial"), trials, strict=True):
        assert run.info.run_name == f"trial {trial.id}"
        assert run.data.tags["boflow.status"] == trial.status
        assert batches[run.data.tags[PARENT]].info.run_name == f"batch {trial.batch}"
        assert run.data.params == {safe_name(k): str(v) for k, v in trial.params.items()}
        shown = {name: value for name, value in run.data.metrics.items() if not math.isnan(value)}
        ranked = {"goal/y": trial.outcomes["y"]} if trial.status == "completed" else {}
        assert shown == {safe_name(k): v for k, v in trial.result.outcomes.items()} | ranked


def test_a_campaign_holds_batches_that_hold_trials(tmp_path, client):
    campaign = fresh(tmp_path)
    model = ModelSummary("gp", {"y": {"noise": Estimate(2, 1, 3)}}, {"y": {"r_hat": 1.1}})
    with campaign.writing() as ledger:
        play(ledger, 5.0, 6.0, kind="initial")
        ledger.add_batch(Batch([Proposal({"x": 0.5}, "")], model=model), seconds={"fit": 0.25})
        ledger.record(2, "completed", {"y": 1})
    replay(client, campaign), replay(client, campaign)
    assert_equals_ledger(client, campaign)
    assert curve(client, campaign, "best_by_trial") == [(0, 5), (1, 5), (2, 1)]
    assert curve(client, campaign, "best_by_batch") == [(0, 5), (1, 1)]
    assert curve(client, campaign, "batch_size") == [(0, 2), (1, 1)]
    expected = {"time/fit": 0.25, "theta/y/noise/median": 2, "chain/y/r_hat": 1.1, "best_so_far": 1}
    assert runs(client, campaign, "batch")[1].data.metrics.items() >= expected.items()
    top = runs(client, campaign, "campaign")[0].info.run_id
    table = Path(client.download_artifacts(top, "trials.csv", str(tmp_path))).read_text()
    assert table.splitlines()[3] == "2,1,completed,0.5,1.0,"


def test_awkward_names_and_values_lose_nothing(tmp_path, client):
    names = ["yield (%)", "yield [%]", "°C", "a,b", "../x", "a//b", "温度", "n" * 300]
    campaign = fresh(tmp_path)
    outcomes = {"y": 1.0, "inf": math.inf} | {f"{n}.": i for i, n in enumerate(names)}
    many = {f"p{i}": i for i in range(150)}
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial(dict.fromkeys(names, "<b>") | many, outcomes)])
    replay(client, campaign)
    assert_equals_ledger(client, campaign)
    assert len(runs(client, campaign, "trial")[0].data.params) == len(names) + 150


def test_corrections_and_their_undoing_are_mirrored(tmp_path, client):
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 5.0, 0.1), propose(ledger, 0.9)
        replay(client, campaign)
        for correct in [
            lambda: ledger.update(2, status="completed", params={"x": 0.91}, outcomes={"y": 4}),
            lambda: ledger.update(0, outcomes={"y": 3}),
            lambda: ledger.update(1, status="excluded"),
            lambda: ledger.add_trials([NewTrial({"x": 0.5}, {"y": 2})]),
        ]:
            with ledger.operation("amend", ""):
                correct()
            replay(client, campaign)
            assert_equals_ledger(client, campaign)
        assert curve(client, campaign, "best_by_trial") == [(0, 3), (1, 3), (2, 2)]
        for _ in range(4):
            ledger.undo()
            replay(client, campaign)
            assert_equals_ledger(client, campaign)
    assert curve(client, campaign, "best_by_trial") == [(0, 5), (1, 0.1)]


class Dying:
    """A client whose caller dies just after its n-th write has arrived."""

    def __init__(self, client, writes):
        self.client, self.writes = client, writes

    def __getattr__(self, name):
        method = getattr(self.client, name)
        if not name.startswith(("create", "log", "set", "update", "delete")):
            return method

        def write(*arguments, **options):
            result = method(*arguments, **options)
            self.writes -= 1
            if not self.writes:
                raise KeyboardInterrupt
            return result

        return write


def test_a_death_after_any_write_leaves_each_trial_once(tmp_path_factory, client):
    for writes in range(1, 100):
        campaign = fresh(tmp_path_factory.mktemp("death"))
        with campaign.writing() as ledger:
            play(ledger, 2.0, 1.0)
        try:
            replay(Dying(client, writes), campaign)
            break
        except KeyboardInterrupt:
            replay(client, campaign)
        assert_equals_ledger(client, campaign)
        assert curve(client, campaign, "best_by_trial") == [(0, 2), (1, 1)]
    assert 10 < writes < 99


def test_deleted_runs_come_back(tmp_path, client):
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 2.0, 1.0)
    replay(client, campaign)
    for kind in ("trial", "batch", "campaign"):
        client.delete_run(runs(client, campaign, kind)[0].info.run_id)
        replay(client, campaign)
        assert_equals_ledger(client, campaign)


def test_a_deleted_experiment_stays_deleted_and_another_name_is_taken(tmp_path, client):
    campaign = fresh(tmp_path)
    theirs = client.create_experiment(campaign.name, tmp_path.as_uri())
    run = client.create_run(theirs).info.run_id
    client.delete_experiment(theirs)
    with campaign.writing() as ledger:
        play(ledger, 2.0, 1.0)
    replay(client, campaign), replay(client, campaign)
    assert client.get_experiment(theirs).lifecycle_stage == "deleted"
    assert client.get_run(run).info.lifecycle_stage == "deleted"
    renamed = SimpleNamespace(name=f"{campaign.name} (2)", ledger=campaign.ledger)
    assert_equals_ledger(client, renamed)


def mirrors_of(campaign):
    path = str(campaign.ledger.path)
    return [p for p in psutil.process_iter(["cmdline"]) if path in (p.info["cmdline"] or ())]


def test_a_command_does_not_wait_and_mlflow_catches_up_by_itself(tmp_path, client):
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2)
    with database_lock(default_store(), 10):  # No command could end if it waited for the store.
        for arguments in (["--trial", "0", "y=3"], ["--trial", "1", "y=4"]):
            told = subprocess.run([BOFLOW, "tell", campaign.path, *arguments], capture_output=True)
            assert (told.returncode, told.stderr) == (0, b"")
        assert not campaign.mirror.is_current()
    wait_for(lambda: not mirrors_of(campaign), poll=0.5)
    assert campaign.mirror.is_current()
    assert_equals_ledger(client, campaign)


def test_an_idle_mirror_ends_and_a_change_starts_another(tmp_path, client, monkeypatch):
    monkeypatch.setattr("bo_campaign.tracking.mirror.IDLE_SECONDS", 0.5)
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2)
    for trial in (0, 1):
        campaign.tell(trial, 5)
        wait_for(lambda: campaign.mirror.is_current() and not mirrors_of(campaign), poll=0.5)
        assert_equals_ledger(client, campaign)


def test_a_copy_that_failed_in_the_background_is_told_by_the_next_command(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'store.db'}")
    (tmp_path / "store.db").write_text("not a database" * 100)
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        propose(ledger, 0.1, 0.2)
    for trial in (0, 1):
        with campaign:
            campaign.tell(trial, 5)
        assert ("MLflow is behind" in capsys.readouterr().err) == bool(trial)
        wait_for(lambda: not mirrors_of(campaign), poll=0.5)


def test_a_script_logs_into_its_trials_run_while_the_mirror_follows(tmp_path, client):
    campaign = fresh(tmp_path, AUTOMATIC)
    with closing(campaign), campaign.writing() as ledger:
        propose(ledger, 0.5)
        run_id = campaign.mirror.run_id(0, timeout=120)
        client.log_param(run_id, "x", "the script's own")
        ledger.record(0, "completed", {"y": 1})
        assert "Another boflow process" in Campaign(campaign.path).mirror.sync()
    (run,) = runs(client, campaign, "trial")
    assert campaign.mirror.is_current()
    assert (run.info.run_id, run.info.status) == (run_id, "FINISHED")
    assert run.data.metrics == {"y": 1, "goal/y": 1}
    assert run.data.params == {"x": "the script's own", "boflow.x": "0.5"}


def test_the_mirror_dies_with_a_killed_parent_and_sync_fills_a_new_store(tmp_path, monkeypatch):
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 2.0, 1.0)
    script = """
import pathlib, time
from bo_campaign.campaign import Campaign
with Campaign("c.yaml") as campaign:
    campaign.mirror.start()
    while not [*pathlib.Path("home").glob(".boflow-draft*"), *pathlib.Path("home").glob("*.db")]:
        time.sleep(0.05)
    print(flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        parent.stdout.readline()
        (child,) = psutil.Process(parent.pid).children()
        parent.kill()
    _, alive = psutil.wait_procs([child], timeout=20)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
    assert "holds all 2 trials" in Campaign(campaign.path).mirror.sync()
    assert_equals_ledger(connect(), campaign)
    assert not (tmp_path / "mlruns").exists()


def test_a_store_that_is_down_costs_only_a_warning(tmp_path, monkeypatch, capsys):
    campaign = fresh(tmp_path)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@{address}")
        with campaign.writing() as ledger, closing(campaign):
            play(ledger, 1.0)
            assert campaign.mirror.run_id(0) is None
        with pytest.raises(CampaignError, match="refused"):
            Campaign(campaign.path).mirror.sync()
    warning = capsys.readouterr().err
    assert "boflow sync" in warning and "hunter2" not in warning
    assert not campaign.mirror.is_current()


@pytest.mark.slow
def test_sync_fills_a_server(tmp_path, client, monkeypatch):
    campaign = fresh(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 2.0, 1.0), propose(ledger, 0.7)
    with mlflow_server() as url:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        Campaign(campaign.path).mirror.sync()
        assert_equals_ledger(MlflowClient(url), campaign)


def test_a_goal_of_prices_and_limits_is_ranked_from_the_ledger_alone(client, tmp_path, no_mirror):
    (tmp_path / "prices.csv").write_text("ligand,price\nXPhos,3\nPPh3,1\n")
    campaign = fresh(
        tmp_path,
        "parameters: {ligand: {properties: prices.csv}}\n"
        "goal: {maximize: y - ligand.price}\noutcomes: {y: {low: 0}}\n",
    )
    with campaign.writing() as ledger:
        outcomes = [campaign.goal.checked_outcomes(y) for y in ("<50", 10)]
        settings = [{"ligand": "PPh3"}, {"ligand": "XPhos"}]
        ledger.add_trials(list(map(NewTrial, settings, outcomes)))
    (tmp_path / "prices.csv").unlink()
    replay(client, campaign)
    assert curve(client, campaign, "best_by_trial") == [(0, -1), (1, 7)]
