"""Curves and stopping in a run: real pools and a real ledger, without Prefect or MLflow."""

import json
import sys
import time

import pytest

import boflow
from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import CurveStep, NewTrial
from bo_campaign.running.curve_watch import CurveWatch
from tests.bo_campaign.lab.support import Lab
from tests.flows.running import Transcript, run
from tests.flows.support import wait_for
from tests.platforms import IS_WINDOWS

pytestmark = pytest.mark.usefixtures("no_mirror", "no_final_fit")

# The curve of trial 0 is far ahead. Others wait at a step, as a long epoch would make them.
CURVE = """
import json, os, signal, sys, time
from pathlib import Path

def steps():
    trial = int(os.environ["BOFLOW_TRIAL_ID"])
    for step in range(1, 21):
        yield (trial > 0) + 1 / step + (step == 20)
        if trial and step >= 8:
            time.sleep(float(Path("pause").read_text()))

def save(*_):
    time.sleep(0.1)
    Path(os.environ["BOFLOW_TRIAL_DIR"], "saved").touch()

def evaluate(params):
    try:
        yield from steps()
    except GeneratorExit:
        save()

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(save()))
    for loss in steps():
        if sys.argv[1:]:
            with open(sys.argv[1], "a") as file:
                print(json.dumps({"loss": loss}), file=file)
        else:
            print(f"loss={loss}")  # never flushed
"""
COMMAND = {"command": [sys.executable, "curve.py"], "env": {"X": "{x}", "Y": "{y}"}}
OBJECTIVES = {
    "generator": {"python": "curve.py:evaluate"},
    "pattern": {**COMMAND, "outcomes": {"loss": r"loss=(\S+)"}},
    "metrics": {
        **COMMAND,
        "command": [sys.executable, "curve.py", "{trial_dir}/m.jsonl"],
        "metrics": "{trial_dir}/m.jsonl",
    },
}


@pytest.fixture
def tuning(project):
    def make(kind="generator", pause=0.5, objective=(), **settings):
        settings = {"budget": {"trials": 3}, "pools": {"cpu": {"workers": 1}}, **settings}
        tune = project(objective=OBJECTIVES[kind] | dict(objective), **settings)
        (tune.folder / "curve.py").write_text(CURVE)
        (tune.folder / "pause").write_text(str(pause))
        return tune

    return make


def command(tune, name, *words, **options):
    return Lab(tune.folder, tune.file.read_text(), "tune")(name, *words, **options)


@pytest.mark.parametrize(
    ("kind", "mode"), [("generator", "batch"), ("pattern", "async"), ("metrics", "batch")]
)
def test_losers_are_stopped_with_time_to_save_and_are_never_the_answer(tuning, kind, mode):
    tune = tuning(kind, mode=mode, early_stopping=True, objective={"take": "best"})
    run(tune)
    whole, *stopped = tune.ledger.trials()
    assert tune.statuses() == ["completed", "stopped", "stopped"]
    assert (whole.steps, whole.outcomes) == (20, {"loss": 1 / 19})
    for trial in stopped:
        assert trial.steps < 20 and trial.outcomes == {"loss": 1 + 1 / trial.steps}
        assert trial.result.step == trial.steps and "Stopped early" in trial.error
        if kind == "generator" or not IS_WINDOWS:  # There no SIGTERM comes.
            assert (Campaign(tune.file).trial_folder(trial.id) / "saved").exists()
    listed = json.loads(command(tune, "trials", "--json").out)
    assert listed[0]["curve"][1] == {"step": 2, "outcomes": {"loss": 0.5}}
    assert [len(trial["curve"]) for trial in listed] == [t.steps for t in (whole, *stopped)]


@pytest.mark.parametrize("kind", ["generator", "pattern"])
def test_steps_show_while_a_trial_runs_and_it_can_be_stopped_by_hand(tuning, in_background, kind):
    tune = tuning(kind, pause=600, budget={"trials": 2}, objective={"grace": "1s"})
    running = in_background(tune)
    try:
        wait_for(lambda: len(tune.ledger.curve(1)) == 8)
        assert "at step 8: loss = 1.125" in command(tune, "status").out
        assert "not running" in command(tune, "stop", "--trial", 0, code=2).err
    finally:
        command(tune, "stop", "--trial", 1)
    assert "[step 8: loss = 1.125]" in tune.boflow("logs", "tune.yaml", "1", "--follow").err()
    running.result(120)
    assert [(t.status, t.outcomes) for t in tune.ledger.trials()] == [
        ("completed", {"loss": 1.05}),
        ("stopped", {"loss": 1.125}),
    ]


def test_a_function_without_steps_can_be_stopped_and_teaches_nothing(project, in_background):
    tune = project(strategy={"initial": 4, "batch_size": 1})
    tune.order("hold-1")
    running = in_background(tune)
    wait_for(lambda: tune.call_counts()[1] and tune.statuses()[1] == "running")
    Campaign(tune.file).stop_trial(1)
    running.result(240)
    assert tune.statuses() == ["completed", "stopped", *["completed"] * 3]


def test_a_time_out_with_a_curve_is_a_stop(tuning):
    tune = tuning("pattern", pause=600, budget={"trials": 2}, objective={"timeout": "5s"})
    run(tune)
    trial = tune.ledger.trial(1)
    assert (trial.status, trial.outcomes, trial.error) == (
        "stopped",
        {"loss": 1.125},
        "Timed out after 5 s.",
    )


def test_a_trial_that_runs_again_after_a_kill_has_each_step_once(tuning):
    tune = tuning("metrics", pause=0, budget={"trials": 1})
    campaign = Campaign.open(tune.file)
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial({"x": 0, "y": 0}, status="pending")], "manual")
        ledger.start(0), ledger.add_steps(0, [CurveStep(n, {"loss": 9}) for n in (1, 2, 30)])
    campaign.trial_folder(0).mkdir(parents=True)
    (campaign.trial_folder(0) / "m.jsonl").write_text('{"loss": 9}\n' * 3)
    run(tune)
    losses = [(step.number, step.outcomes["loss"]) for step in tune.ledger.curve(0)]
    assert losses == [(n, 1 / n + (n == 20)) for n in range(1, 21)]


def test_the_budget_of_steps_ends_the_run_and_its_running_trial(tuning):
    tune = tuning(budget={"steps": 28})
    assert "budget of 28 steps" in run(tune).text
    assert tune.statuses()[:3] == ["completed", "stopped", "pending"]
    assert 28 <= tune.ledger.steps_used() < 40
    assert boflow.load(tune.file).status()["state"] == "finished"


def test_a_run_ends_at_its_target(tuning):
    tune = tuning(pause=0, stop={"target": 1.06})
    assert "trial 0 has reached stop.target" in run(tune).text
    assert tune.statuses() == ["completed", "pending", "pending"]


def test_a_run_says_that_imports_used_its_budget(tuning):
    tune = tuning()
    with Campaign.open(tune.file).writing() as ledger:
        ledger.add_trials([NewTrial({"x": 0.1 * n, "y": 0}, {"loss": 1}) for n in range(4)])
    said = command(tune, "run").err
    assert "4 imported results count towards it" in said and "raise `budget`" in said


def test_the_errors_last_line_is_in_the_progress_and_in_the_trials(tuning):
    tune, transcript = tuning("pattern", budget={"trials": 2}), Transcript()
    (tune.folder / "pause").unlink()
    run(tune, transcript)
    assert any("code 1: FileNotFoundError: [Errno 2]" in line for line in transcript.lines)
    assert "FileNotFoundError" in command(tune, "trials").out


def test_check_runs_a_script_on_its_config_and_shows_both_forms_of_a_flag(project):
    tune = project(
        parameters={"opt.lr": {"choices": [1e-5]}, "bn": {"choices": [True, False]}},
        objective={
            "command": [sys.executable, "fit.py", "{config}", "{bn:--bn|--no-bn}"],
            "config": "base.yaml",
        },
    )
    (tune.folder / "base.yaml").write_text("opt: {lr: 0.1}")
    script = "import sys, yaml\nprint({'loss': 2 * yaml.safe_load(open(sys.argv[1]))['opt']['lr']})"
    (tune.folder / "fit.py").write_text(script)
    shown = command(tune, "check", "--run-one").out
    assert "loss = 2e-05" in shown and "yaml --bn" in shown and "yaml --no-bn" in shown


def test_optimize_stops_a_generator_early(tmp_path):
    def train(params):
        calls.append(params)
        for step in range(1, 2001):
            yield (len(calls) > 1) + 1 / step

    calls, parameters = [], {"x": {"low": 0, "high": 1}}
    campaign = boflow.create(
        tmp_path / "c.yaml", parameters, {"minimize": "y"}, early_stopping=True
    )
    table = campaign.optimize(train, trials=3).trials()
    assert list(table["status"]) == ["completed", "stopped", "stopped"]
    curve = Campaign(tmp_path / "c.yaml").ledger.curve(0)
    assert (len(curve), curve[-1].number, table["y"][0]) == (1500, 2000, 1 / 2000)


def test_a_result_that_waits_behind_its_steps_is_not_taken_for_a_crash(project, monkeypatch):
    def slowly(*arguments):
        time.sleep(0.1)  # as on a busy machine
        return add(*arguments)

    add = CurveWatch.add
    monkeypatch.setattr(CurveWatch, "add", slowly)
    tune = project(objective=OBJECTIVES["generator"], budget={"trials": 1})
    (tune.folder / "curve.py").write_text(CURVE)
    run(tune)
    assert tune.statuses() == ["completed"] and len(tune.ledger.curve(0)) == 20
