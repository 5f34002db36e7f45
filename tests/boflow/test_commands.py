import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

import boflow
from bo_campaign.answers.best import keep_answer
from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import NewTrial
from bo_core.catalogue import STRATEGIES
from tests.bo_campaign.campaigns import AUTOMATIC, BASIC, make, play, propose

HEAVY = ("torch", "prefect", "mlflow", "pandas", "scipy")


def heavy_imports(*words):
    script = f"""
import atexit, sys
atexit.register(lambda: print([name for name in {HEAVY} if name in sys.modules]))
from boflow.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def parabola(folder, text=BASIC):
    campaign = make(folder, text)
    with campaign.writing() as ledger:
        xs = [i / 11 for i in range(12)]
        ledger.add_trials([NewTrial({"x": x}, {"y": (x - 0.4) ** 2}) for x in xs])
    return campaign


@pytest.mark.parametrize("template", ["xgboost", "script", "python", "branin"])
def test_a_template_runs_as_it_is(cli, template):
    cli("init", template)
    assert "completed" in cli("check", f"{template}.yaml", "--run-one")
    assert Campaign(f"{template}.yaml").ledger.trials() == []


def test_init_never_overwrites(cli):
    Path("train.py").write_text("mine")
    assert "example_train.py" in cli("init", "script", "a.yaml")
    assert "example_train.py" in cli("check", "a.yaml")
    assert "there already" in cli("init", "lab", "a.yaml", code=2)
    assert Path("train.py").read_text() == "mine"
    assert "Did you mean 'xgboost'" in cli("init", "xgbost", code=2)


def test_check_restates_the_campaign(cli):
    cli("init", "lab")
    words = cli("check", "lab.yaml")
    assert "maximise yield" in words and "from 20 to 80 °C in steps of 5" in words


def test_check_counts_the_candidates_that_it_leaves_out(cli):
    text = "parameters: {x: {low: 0, high: 1}}\ngoal: {minimize: y}\ncandidates: rows.csv\n"
    Path("c.yaml").write_text(text + "constraints: [x <= 0.8]\n")
    Path("rows.csv").write_text("x\n0.1\n0.1\n0.9\n0.5\n1.5\n")
    words = " ".join(cli("check", "c.yaml").split())
    assert "2 of the table's 4 settings cannot be proposed" in words and "x <= 0.8" in words
    Path("rows.csv").write_text("x\n0.1\n0.1\n0.5\n")
    assert "cannot be proposed" not in cli("check", "c.yaml")


def test_a_bad_file_exits_2_with_the_line(cli):
    Path("c.yaml").write_text(BASIC + "sead: 1\n")
    for command in ("check", "status", "trials", "best", "sync", "report"):
        assert "c.yaml, line 4" in cli(command, "c.yaml", code=2)
    assert "boflow init" in cli("status", "other.yaml", code=2)


def test_status_always_says_what_to_do_next(cli, tmp_path):
    def state(name):
        facts = json.loads(cli("status", name, "--json"))
        assert facts["next"] in cli("status", name)
        return f"{facts['state']}: {facts['next']}"

    lab = make(tmp_path, BASIC + "budget: {trials: 3}", "lab.yaml")
    assert state("lab.yaml").startswith("new: Get the first batch with `boflow suggest lab.yaml`")
    assert not lab.state.exists()
    with lab.writing() as ledger:
        propose(ledger, 0.5)
        assert state("lab.yaml").startswith("waiting: Fill in the results of 1 pending trial")
        ledger.record(0, "completed", {"y": 1})
        assert state("lab.yaml").startswith("paused: Get the next batch")
        play(ledger, 2.0, 3.0)
        assert state("lab.yaml").startswith("finished: See the answer")
    with make(tmp_path, AUTOMATIC).running(print) as run:
        ledger = run.ledger
        propose(ledger, 0.5), ledger.start(0)
        assert "boflow stop c.yaml" in state("c.yaml")
    assert state("c.yaml").startswith("paused: Resume it with `boflow run c.yaml`; 1 unfinished")


def test_trials_as_json_csv_text_and_frame(cli, tmp_path):
    text = "parameters: {status: {choices: ['=1+1', '[red]a']}}\ngoal: {minimize: y}"
    with make(tmp_path, text).writing() as ledger:
        propose(ledger, {"status": "=1+1"}, {"status": "[red]a"})
        ledger.record(0, "completed", {"y": 0.1 + 0.2, "z": float("nan")})
        with ledger.operation("amend", "a remark"):
            ledger.update(1, notes="\x1b[2J")
    first, second = json.loads(cli("trials", "c.yaml", "--json"), parse_constant=pytest.fail)
    assert list(first.items())[:5] == [
        ("id", 0),
        ("batch", 0),
        ("status", "completed"),
        ("params", {"status": "=1+1"}),
        ("outcomes", {"y": 0.1 + 0.2, "z": None}),
    ]
    assert (second["status"], second["outcomes"]) == ("pending", {})
    row, _ = csv.DictReader(io.StringIO(cli("trials", "c.yaml", "--csv")))
    assert (row["status"], row["boflow.status"], float(row["y"])) == (
        "'=1+1",
        "completed",
        0.1 + 0.2,
    )
    shown = cli("trials", "c.yaml")
    assert "[red]a" in shown and "\x1b" not in shown
    before, _, who = cli("trials", "c.yaml", "--history", "1").splitlines()[2].rpartition("  ")
    assert before.endswith("a remark") and "@" in who
    assert boflow.load("c.yaml").trials()["status"].tolist() == ["=1+1", "[red]a"]


def test_best_gives_the_measurement_the_recommendation_and_the_command(cli, tmp_path):
    parabola(tmp_path, BASIC + "objective: {command: [echo, --x, '{x}']}")
    best = json.loads(cli("best", "c.yaml", "--json"))
    assert (best["id"], best["command"]) == (4, f"echo --x {4 / 11}")
    assert best["recommended"]["params"]["x"] == pytest.approx(0.4, abs=0.03)
    estimate = best["recommended"]["estimates"]["y"]
    assert estimate["low"] < estimate["value"] < estimate["high"] < 0.02
    words = cli("best", "c.yaml")
    assert "in trial 4" in words and best["command"] in words and "recommended" in words


def test_best_lists_the_pareto_set(cli, tmp_path):
    campaign = make(tmp_path, BASIC.replace("minimize: y", "minimize: a, maximize: b"))
    assert "No results yet" in cli("best", "c.yaml")
    with campaign.writing() as ledger:
        pairs = [(1, 1), (2, 3), (3, 2)]
        ledger.add_trials([NewTrial({"x": a / 4}, {"a": a, "b": b}) for a, b in pairs])
    assert [trial["id"] for trial in boflow.load("c.yaml").best()["measured"]] == [0, 1]
    assert "Pareto set), 2 trials" in cli("best", "c.yaml")


def test_reading_is_light_and_a_stored_answer_goes_stale(cli, tmp_path):
    campaign = parabola(tmp_path)
    keep_answer(campaign, campaign.ledger.trials())
    for command in ("status", "trials", "best"):
        assert heavy_imports(command, "c.yaml") == "[]"
    make(tmp_path, BASIC.replace("minimize", "maximize"))
    assert boflow.load("c.yaml").best()["recommended"]["params"]["x"] > 0.9


def test_predict_brackets_the_truth(cli, tmp_path):
    Path("new.csv").write_text("X;remark\n0,25;a\n0,8;b\n")
    make(tmp_path)
    assert "Too few" in cli("predict", "c.yaml", "new.csv", code=1)
    parabola(tmp_path)
    for row in json.loads(cli("predict", "c.yaml", "new.csv", "--json")):
        y, truth = row["prediction"]["y"], (row["params"]["x"] - 0.4) ** 2
        assert truth - 0.05 < y["low"] < truth < y["high"] < truth + 0.05
    assert cli("predict", "c.yaml", "new.csv", "--csv").startswith("x,y,y_low,y_high\n0.25,")
    frame = boflow.load("c.yaml").predict([{"x": 0.8}])
    assert frame["y"][0] == pytest.approx(y["value"])
    with pytest.raises(boflow.InputError, match="'x' has no value"):
        boflow.load("c.yaml").predict([{"z": 0.8}])


def test_logs(cli, tmp_path):
    campaign = parabola(tmp_path)
    campaign.trial_folder(3).mkdir(parents=True)
    campaign.trial_log(3).write_text("epoch 1\n")
    assert cli("logs", "c.yaml", "3") == "epoch 1\n"
    assert "no trial 99" in cli("logs", "c.yaml", "99", code=2)


def test_strategies_and_version(cli):
    assert [entry["name"] for entry in json.loads(cli("strategies", "--json"))] == list(STRATEGIES)
    assert STRATEGIES["auto"].advice in cli("strategies")
    assert cli("--version").startswith("boflow 0.")


def test_a_callers_own_module_is_named_when_it_shadows_ours(cli, tmp_path):
    parabola(tmp_path)
    Path("tasks.py").write_text("raise SystemExit('imported')")
    script = "import boflow; print(len(boflow.load('c.yaml').trials())); boflow.run('c.yaml')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "12\n"
    assert f"Your own module 'tasks' ({tmp_path / 'tasks.py'})" in done.stderr
