"""A campaign from Python, and from other programs."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import boflow
from bo_campaign.campaign import Campaign
from tests.bo_campaign.lab.support import Lab, fill, load, yields
from tests.docs_runner import BLOCK, DOCS

PARAMETERS = {"x": {"low": 0, "high": 1}, "kind": {"choices": ["1e-3", "no"]}}
GOAL = {"minimize": "loss"}


def loss(params):
    return (params["x"] - 0.3) ** 2 + (params["kind"] == "no")


@pytest.fixture
def create(tmp_path, no_mirror):
    return lambda **more: boflow.create(tmp_path / "new" / "t.yaml", PARAMETERS, GOAL, **more)


def test_create_opens_an_equal_file_and_refuses_another(create, tmp_path):
    with pytest.raises(boflow.InputError, match=r"budget\.trails.*'trials'"):
        create(budget={"trails": 3})
    assert not list(tmp_path.iterdir())
    (trial,) = create(seed=np.int64(3), constraints=("x <= 0.5",)).ask()
    trial.params.clear()
    again = create(seed=3, constraints=["x <= 0.5"])
    assert again.trials()["x"][0] <= 0.5
    assert pickle.loads(pickle.dumps(again)).status()["state"] == "waiting"
    with pytest.raises(boflow.InputError, match=r"seed: .*differs"):
        create(seed=4, constraints=["x <= 0.5"])


def test_ask_follows_an_edit_of_the_file_and_holds_what_it_is_told_to(create, tmp_path):
    campaign = create(budget={"trials": 3})
    trials = campaign.ask(4, at={"kind": "no"})
    assert [trial.params["kind"] for trial in trials] == ["no"] * 3
    assert campaign.ask() == []
    file = tmp_path / "new" / "t.yaml"
    file.write_text(file.read_text().replace("trials: 3", "trials: 4"))
    assert [trial.id for trial in campaign.ask(2)] == [3]


def test_optimize_finds_the_minimum_and_resumes_after_ctrl_c(create):
    calls = []

    def closure(params):
        calls.append(params)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return {"loss": loss(params), "checkpoint": "model.pt"}

    campaign = create()
    with pytest.raises(KeyboardInterrupt):
        campaign.optimize(closure, trials=14)
    assert list(campaign.trials()["status"]) == ["completed"] * 7 + ["pending"]
    best = campaign.optimize(closure, trials=14).best()
    assert len(calls) == 15 and calls[7] == calls[8]
    assert best["params"]["kind"] == "1e-3" and abs(best["params"]["x"] - 0.3) < 0.05


def test_a_broken_function_teaches_nothing(create):
    campaign = create(strategy="sobol")
    with (
        pytest.warns(RuntimeWarning, match="KeyError"),
        pytest.raises(boflow.CampaignError, match="KeyError: 'lr'"),
    ):
        campaign.optimize(lambda params: params["lr"], trials=8)
    assert list(campaign.trials()["status"]) == ["lost"] * 6
    with pytest.warns(RuntimeWarning, match="returned None. Return a number"):
        campaign.optimize(lambda params: None if params["x"] > 0.75 else 1.0, trials=8)
    table = campaign.trials()
    assert list(table["status"] == "failed") == list(table["x"] > 0.75) and len(table) == 8


def test_ask_and_tell_on_the_command_line(tmp_path, no_mirror):
    lab = Lab(tmp_path)
    asked = json.loads(lab("ask", "-n", 4, "--at", "Temperature=55,5").out)
    assert asked == json.loads(lab("trials", "--json").out)
    assert {trial["params"]["temperature"] for trial in asked} == {55.5}
    assert "--trial" in lab("status").out and not list(tmp_path.glob("*.xlsx"))
    lab("tell", "--trial", 0, "yield=-1.250", "purity=9e1", "conc=0.5", "notes=a=b")
    lab("tell", "--trial", 1, "yield=nan")
    lab("tell", "--trial", 2, "--status", "lost")
    assert [(t.status, t.outcomes) for t in lab.trials()[:3]] == [
        ("completed", {"yield": -1.25, "purity": 90}),
        ("failed", {}),
        ("lost", {}),
    ]
    assert (lab.trials()[0].params["conc"], lab.trials()[0].notes) == (0.5, "a=b")
    assert "has no value" in lab.refuses("tell", "--trial", 3, "yield=")
    assert "needs yield" in lab.refuses("tell", "--trial", 3, "yeild=1")
    assert "--trial ID" in lab.refuses("tell", "yield=1", "purity=2")
    assert "no trial" in lab.refuses("tell", "--trial", 10**20, "yield=1")
    assert [row["trial"] for row in load(lab.suggest())] == list("4567")


def test_added_and_retried_trials_go_on_the_next_sheet_once(tmp_path, no_mirror):
    lab = Lab(tmp_path)

    def on_sheet(*words):
        return sorted(int(row["trial"]) for row in load(lab.suggest(*words)))

    lab("tell", fill(lab.suggest("first.csv"), *yields(1, 4, 2, "failed")))
    lab("add", "--best", 1, "--recipe", "temperature=30, conc=0.5, solvent=NA")
    lab("retry", "--failed")
    assert lab.trials()[4].params == lab.trials()[1].params
    assert on_sheet("second.csv") == on_sheet("copy.csv") == [*range(3, 10)]
    lab("add", "--repeat", 0)
    assert on_sheet("second.csv") == [*range(3, 11)]
    assert "handed out" in lab.refuses("undo")
    assert on_sheet("third.csv", "--more") == [*range(11, 15)]


JOB = """
import sys, boflow
from bo_campaign.tracking import Mirror
import bo_core.steps
if sys.argv[1] != "0":  # One MLflow process copies the results of all.
    Mirror.start = lambda _: None
print(flush=True), input()
campaign = boflow.create("c.yaml", {"x": {"choices": list(range(6))}}, {"minimize": "y"})
(trial,) = campaign.ask()
campaign.tell(trial.id, trial.params["x"] + 0.5)
print(trial.id, flush=True), input()
"""


def test_six_jobs_at_once_get_six_trials_and_record_six_results(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    (tmp_path / "objectives.py").write_text("raise SystemExit('the user has their own')")
    jobs = [
        subprocess.Popen([sys.executable, "-c", JOB, str(number)], cwd=tmp_path, **pipes)
        for number in range(6)
    ]
    for job in jobs:
        job.stdout.readline()
    for job in jobs:
        job.stdin.write("\n")
    assert sorted(int(job.stdout.readline()) for job in jobs) == list(range(6))
    for job in jobs:
        job.communicate("\n")
        assert job.returncode == 0
    table = boflow.load(tmp_path / "c.yaml").trials()
    assert sorted(zip(table["x"], table["y"], strict=True)) == [(x, x + 0.5) for x in range(6)]

    from bo_campaign.tracking.store import connect

    client = connect()
    experiment = client.get_experiment_by_name("c").experiment_id
    identity = Campaign.open(tmp_path / "c.yaml").ledger.campaign_id
    runs = client.search_runs([experiment], f"tags.`boflow.campaign` = '{identity}'")
    assert sorted(r.data.metrics["y"] for r in runs if "y" in r.data.metrics) == sorted(table["y"])


def test_the_example_in_the_manual_runs(tmp_path, monkeypatch, no_mirror):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    (code,) = [text for _, title, text in BLOCK.findall(page) if title == "notebook.py"]
    exec(code, {})
    assert len(boflow.load("toy.yaml").trials()) == 10
