"""`optimize` on worker processes."""

import os
import threading
import time

import pytest

import boflow

pytestmark = pytest.mark.usefixtures("no_mirror")


@pytest.fixture
def campaign(tmp_path):
    keys = {"strategy": {"name": "sobol", "initial": 2}}
    return boflow.create(
        tmp_path / "c.yaml", {"x": {"low": 0, "high": 1}}, {"minimize": "y"}, **keys
    )


def test_a_closure_runs_side_by_side_and_a_slow_trial_is_ended(campaign, tmp_path, monkeypatch):
    (here := tmp_path / "notebook").mkdir()
    monkeypatch.chdir(here)
    offset = 40

    def closure(params):
        trial = os.environ["BOFLOW_TRIAL_ID"]
        open(f"{trial}.here", "w").close()
        while len(os.listdir()) < 2 or trial == "2":  # The first two wait for each other.
            time.sleep(0.02)
        return params["x"] + offset

    trials = campaign.optimize(closure, trials=4, n_jobs=2, timeout=4).trials()
    assert list(trials.status) == ["completed", "completed", "failed", "completed"]
    assert (trials.y - trials.x).dropna().tolist() == pytest.approx([40] * 3)
    assert len(os.listdir(here)) == 4


def test_a_function_that_cannot_be_sent_is_refused(campaign):
    lock = threading.Lock()
    with pytest.raises(boflow.InputError, match="cannot be sent to a worker"):
        campaign.optimize(lambda params: lock.locked(), trials=2, n_jobs=2)
    assert campaign.trials().empty
