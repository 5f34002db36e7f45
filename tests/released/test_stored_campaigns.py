"""Ledgers and sheets that earlier releases wrote open whole, and their campaigns go on."""

import csv
import json
import os
import socket
import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import openpyxl
import pytest
from mlflow import MlflowClient

import boflow
from tests.released.promise import assert_holds, printed

CAMPAIGNS = [
    *((number, name) for number in (1, 3) for name in ("lab", "tuning", "finished")),
    (2, "lab"),
    (3, "screen"),
    (4, "screen"),
]
each_campaign = pytest.mark.parametrize(("stored", "name"), CAMPAIGNS, indirect=["stored"])
MODEL_FIGURES = ["tried", "recommended", "expected_gain", "gains", "warnings"]


@pytest.fixture(scope="module")
def mlflow_uri(tmp_path_factory):
    """A store of this module's own, since other tests' campaigns may have the same names."""
    return f"sqlite:///{tmp_path_factory.mktemp('mlflow') / 'mlflow.db'}"


@pytest.fixture(autouse=True)
def own_mlflow(mlflow_uri, monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", tmp_path.name)  # Each test has its own copies.
    monkeypatch.setenv("MLFLOW_TRACKING_URI", mlflow_uri)


def mlflow_runs():
    """The runs by kind, and within a kind by their trial's or batch's number."""
    client = MlflowClient(os.environ["MLFLOW_TRACKING_URI"])
    experiment = os.environ["MLFLOW_EXPERIMENT_NAME"]
    runs = defaultdict(dict)
    for run in client.search_runs([client.get_experiment_by_name(experiment).experiment_id]):
        kind = run.data.tags["boflow.kind"]
        runs[kind][0 if kind == "campaign" else int(run.data.tags[f"boflow.{kind}"])] = run
    return client, runs


@each_campaign
def test_the_trials_and_their_histories_are_as_they_were(cli, stored, name):
    for call, then in printed(name).items():
        if call == "trials":
            assert_holds(cli.json("trials", f"{name}.yaml"), then)
        elif call.startswith("history"):
            assert_holds(cli.json("trials", f"{name}.yaml", "--history", call.split()[1]), then)


@each_campaign
def test_the_status_is_as_it_was(cli, stored, name):
    now, then = cli.json("status", f"{name}.yaml"), printed(name)["status"]
    if killed := then["trials"]["running"]:  # It is no longer said to be paused, or to have any.
        then |= {"state": "interrupted", "running": []}
        then["trials"] |= {"running": 0, "pending": then["trials"]["pending"] + killed}
    assert_holds(now, then, same_values=False)
    del then["next"]  # Advice may be reworded.
    if name in ("lab", "screen"):  # A lab campaign's time is the calendar's.
        del then["used"]["time"]
    if name == "screen" and "provisional" not in then:
        then["batches"] -= 1  # A queued trial no longer counts as a batch of its own.
    assert_holds(now, then)


@each_campaign
def test_the_best_is_as_it_was(cli, stored, name):
    now, then = cli.json("best", f"{name}.yaml"), printed(name)["best"]
    assert_holds(now, then, same_values=False)
    assert_holds(now, {key: then[key] for key in then if key not in MODEL_FIGURES})


def test_the_predictions_lie_in_the_intervals_of_then(cli, stored):
    now, then = cli.json("predict", "lab.yaml", "settings.csv"), printed("lab")["predict"]
    assert_holds(now, then, same_values=False)
    for new, old in zip(now, then, strict=True):
        assert new["params"] == old["params"]
        for outcome, estimate in old["prediction"].items():
            assert estimate["low"] < new["prediction"][outcome]["value"] < estimate["high"]
    table = boflow.load("lab.yaml").predict([then[0]["params"]], True)
    assert set(table) >= {"temperature", "time", "solvent", "yield", "yield_low", "yield_high"}


@pytest.mark.slow
@pytest.mark.parametrize("stored", [1, 2, 3], indirect=True)
def test_undo_takes_back_a_stored_operation(cli, stored):
    cli("undo", "lab.yaml")
    now, then = cli.json("trials", "lab.yaml"), printed("lab")["trials"]
    assert (then[13]["status"], now[13]["status"]) == ("completed", "pending")
    assert now[13]["outcomes"] == {}
    assert_holds(now[:13] + now[14:], then[:13] + then[14:])


def fill_workbook(path, results):
    book = openpyxl.load_workbook(path)
    rows = list(book.worksheets[0].iter_rows())
    header = next(names for row in rows if "trial" in (names := [cell.value for cell in row]))
    for row in rows:
        for name, value in results.get(row[header.index("trial")].value, {}).items():
            row[header.index(name)].value = value
    book.save(path)


def fill_csv(path, results):
    with open(path, encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    with open(path, "w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | results.get(int(row["trial"]), {}) for row in rows)


@pytest.mark.parametrize("stored", [1, pytest.param(2, marks=pytest.mark.slow), 3], indirect=True)
def test_the_sheets_on_the_bench_are_told_and_the_lab_campaign_goes_on(cli, stored):
    with closing(sqlite3.connect("lab.boflow/ledger.sqlite")) as ledger:
        (fact,) = ledger.execute("SELECT value FROM facts WHERE key = 'campaign_id'").fetchone()
    campaign_id = json.loads(fact)
    fill_workbook("bench.xlsx", {11: {"yield": 58, "impurity": 2}, 12: {"status": "failed"}})
    fill_csv("bench.csv", {14: {"yield": 74, "impurity": 3, "time": 7.5, "notes": "cut short"}})
    cli("tell", "lab.yaml", "bench.xlsx")
    cli("tell", "lab.yaml", "bench.csv")
    cli("suggest", "lab.yaml", "-n", 2)

    now, then = cli.json("trials", "lab.yaml"), printed("lab")["trials"]
    for untouched in (*range(11), 13, 15):
        assert_holds(now[untouched], then[untouched])
    assert (now[11]["outcomes"], now[12]["status"]) == ({"yield": 58, "impurity": 2}, "failed")
    assert now[14]["params"] == then[14]["planned"] | {"time": 7.5}
    assert (now[14]["planned"], now[14]["notes"]) == (then[14]["planned"], "cut short")
    assert cli.json("status", "lab.yaml")["best"][0]["id"] == 14
    assert [(trial["id"], trial["batch"]) for trial in now[16:]] == [(16, 3), (17, 3)]
    assert all(trial["prediction"].keys() >= {"yield", "impurity"} for trial in now[16:])
    assert Path("lab-batch-3.xlsx").exists()

    cli("sync", "lab.yaml")
    client, runs = mlflow_runs()
    assert_mlflow_names(client, runs, now, "yield", ["temperature", "time", "solvent", "stirring"])
    # Today's θ has further entries, so the walkers start again with `warmup`.
    assert [runs["batch"][n].data.metrics["chain/yield/steps"] for n in (1, 2, 3)] == [10, 5, 10]
    assert [runs["batch"][n].data.tags["boflow.origin"] for n in (0, 3)] == ["imported", "proposed"]
    # By this tag the runs that a store already holds are found again.
    assert runs["campaign"][0].data.tags["boflow.campaign"] == campaign_id
    assert [runs["trial"][n].info.status for n in (4, 10)] == ["KILLED", "KILLED"]


@pytest.mark.parametrize("stored", [pytest.param(1, marks=pytest.mark.slow), 3], indirect=True)
def test_the_killed_run_resumes_with_its_unfinished_trials(cli, stored, monkeypatch):
    with socket.socket() as no_prefect:  # A port that refuses saves starting a server.
        no_prefect.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{no_prefect.getsockname()[1]}/api")
        status = boflow.run("tuning.yaml").status()

    now, then = cli.json("trials", "tuning.yaml"), printed("tuning")["trials"]
    assert status["state"] == "finished"
    assert_holds(now[:5], then[:5])
    # `finished` is the same campaign, which that release ran unbroken.
    for trial, unbroken in zip(now[5:7], printed("finished")["trials"][5:], strict=True):
        assert_holds(trial, {key: unbroken[key] for key in ("id", "params", "seed", "outcomes")})
    assert [(trial["batch"], trial["status"]) for trial in now[7:]] == [(2, "completed")] * 3
    assert "loss=" in cli("logs", "tuning.yaml", 5)

    client, runs = mlflow_runs()
    assert_mlflow_names(client, runs, now, "loss", ["lr", "depth"])
    assert runs["batch"][2].data.metrics["chain/loss/steps"] == 10
    assert "best_so_far" in runs["batch"][2].data.metrics
    assert "time/evaluate" in runs["trial"][9].data.metrics


def assert_mlflow_names(client, runs, trials, outcome, parameters):
    campaign, batch = runs["campaign"][0], runs["batch"][trials[-1]["batch"]]
    assert campaign.data.metrics.keys() >= {"best_by_trial", "best_by_batch", "batch_size"}
    artifacts = {artifact.path for artifact in client.list_artifacts(campaign.info.run_id)}
    assert artifacts >= {"trials.csv", "campaign.yaml"}

    theta = [*(f"lengthscale {name}" for name in parameters), "variance", "noise", "mean"]
    chain = ["results", "map_log_posterior", "walkers", "steps", "acceptance", "r_hat", "respread"]
    assert batch.data.metrics.keys() >= {
        "batch_size",
        *(f"time/{step}" for step in ("fit", "sample", "choose")),
        *(f"theta/{outcome}/{name}/{end}" for name in theta for end in ("median", "low", "high")),
        *(f"chain/{outcome}/{name}" for name in chain),
    }
    assert batch.data.tags.keys() >= {"boflow.strategy", "boflow.model", "boflow.origin"}
    assert batch.data.tags["mlflow.parentRunId"] == campaign.info.run_id

    assert len(runs["trial"]) == len(trials)
    for trial in trials:
        run = runs["trial"][trial["id"]].data
        tags = {f"boflow.{key}": str(trial[key]) for key in ("batch", "status", "seed")}
        tags["mlflow.parentRunId"] = runs["batch"][trial["batch"]].info.run_id
        assert run.tags.items() >= tags.items()
        assert run.params.keys() >= trial["params"].keys()
        assert run.metrics.items() >= trial["outcomes"].items()
