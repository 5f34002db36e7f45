"""Trials that their callers evaluate: steps, early stopping and leases, without any server."""

import json
import math
import time

import pytest

import boflow
from bo_core.errors import InputError
from tests.bo_campaign.campaigns import BASIC
from tests.bo_campaign.lab.support import Lab

FILE = BASIC + "strategy: {name: sobol}\nearly_stopping: {max_step: 16}\n"


@pytest.fixture
def lab(tmp_path, no_mirror):
    return Lab(tmp_path, FILE, "c")


@pytest.fixture
def campaign(lab):
    return boflow.load(lab.file)


def losses(params):
    return ({"y": 10 * params["x"] + 1 / step} for step in range(1, 17))


def work(campaign, trial, curve):
    """The steps that it was let take."""
    for step, outcomes in enumerate(curve, 1):
        if not campaign.step(trial.id, step, outcomes):
            return step
    campaign.tell(trial.id)
    return step


def test_steps_stop_the_trials_that_a_run_would_stop_also_from_new_processes(lab, tmp_path):
    (tmp_path / "run").mkdir()
    run = Lab(tmp_path / "run", FILE, "c")
    boflow.load(run.file).optimize(losses, trials=12)
    for trial in boflow.load(lab.file).ask(12):
        work(boflow.load(lab.file), trial, losses(run.ledger.trial(trial.id).params))

    def ended(one):
        """As each first did: a run lets a few go on afterwards."""
        versions = (one.ledger.versions(trial.id) for trial in one.trials())
        first = (next(t for t, _ in each if not t.is_open) for each in versions)
        return [(t.status, t.steps, t.outcomes, t.rungs) for t in first]

    assert ended(lab) == ended(run) and lab.ledger.counts()["stopped"] >= 3


@pytest.fixture
def stopped(campaign):
    """A trial that has just been told not to go on, and its step."""
    good, *others = campaign.ask(4)
    work(campaign, good, losses({"x": 0}))
    return next((t, step) for t in others if (step := work(campaign, t, losses({"x": 1}))) < 16)


def test_a_stopped_trial_stays_stopped_whether_or_not_it_is_told(lab, campaign, stopped):
    trial, step = stopped
    assert not campaign.step(trial.id, step, 10)
    for status in (None, "stopped"):
        campaign.tell(trial.id, 10 + 1 / step, status)
        assert (lab.ledger.trial(trial.id).status, lab.ledger.trial(trial.id).steps) == (
            "stopped",
            step,
        )


def test_a_trial_that_is_run_to_its_end_all_the_same_is_completed(lab, campaign, stopped):
    trial, step = stopped
    for later in range(step + 1, 17):
        campaign.step(trial.id, later, 0.5)
    campaign.tell(trial.id, 0.5)
    ended = lab.ledger.trial(trial.id)
    assert (ended.status, ended.outcomes, ended.steps, ended.error) == (
        "completed",
        {"y": 0.5},
        16,
        "",
    )


def test_the_command_takes_steps_once_each_and_says_whether_to_go_on(lab, campaign):
    campaign.ask()
    for step, value in ((1, 3), (2, "nan"), (1, 99), (3, 2)):
        said = lab("tell", "--trial", 0, "--step", step, f"y={value}").out
        assert json.loads(said) == {"go_on": True}
    first, second, third = (step.outcomes["y"] for step in lab.ledger.curve(0))
    assert (first, math.isnan(second), third) == (3, True, 2)
    lab("tell", "--trial", 0, "--status", "completed")
    assert lab.ledger.trial(0).outcomes == {"y": 2}
    assert json.loads(lab("tell", "--trial", 0, "--step", 4, "y=1").out) == {"go_on": False}
    assert "not a number" in lab.refuses("tell", "--trial", 0, "--step", 4, "y=high")


def test_a_lease_runs_from_the_last_word_and_late_words_are_taken(lab, campaign, monkeypatch):
    def after(seconds):
        monkeypatch.setattr(time, "time", lambda: now() + seconds)
        campaign.ask()
        return [trial.status for trial in lab.trials()[:4]]

    now = time.time
    campaign.ask(3, lease=100), campaign.ask()
    after(90), campaign.step(0, 1, 5)
    assert after(150) == ["pending", "lost", "lost", "pending"]
    campaign.tell(1, 7)
    assert campaign.step(2, 1, 5)
    assert after(200) == ["lost", "completed", "pending", "pending"]
    assert after(300) == ["lost", "completed", "lost", "pending"]
    campaign.tell(3, status="lost")
    for trial in (1, 3):  # What a caller has said is not replaced without `amend`.
        with pytest.raises(InputError, match="is recorded with"):
            campaign.tell(trial, 8)


@pytest.mark.parametrize("lease", [0, -1, math.nan, "1h", True])
def test_a_bad_lease_is_refused(lab, campaign, lease):
    with pytest.raises(InputError, match="lease"):
        campaign.ask(lease=lease)
    assert lab.trials() == []


def test_steps_may_count_from_zero(lab, campaign):
    for trial in campaign.ask(3):
        for step in range(2 * trial.id + 1):
            campaign.step(trial.id, step, 1 / (step + 1))
        campaign.tell(trial.id)
    assert [trial.outcomes["y"] for trial in lab.trials()] == [1, 1 / 3, 1 / 5]
    assert campaign.ask()
