import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks import fault_audit
from benchmarks.fault_audit import audit_ledger, audit_mlflow, audit_processes
from benchmarks.fault_objective import STEPS, loss
from benchmarks.faults import MIX
from benchmarks.scratch import write_campaign
from benchmarks.utilisation import busy_share
from bo_campaign.record.trial import CurveStep
from bo_campaign.system.home import tracking_uri
from bo_core.records import Batch, Proposal
from tests.platforms import needs_linux

PARAMS = dict.fromkeys(["x0", "x1", "x2", "x3"], 0.5)
CURVE = [
    CurveStep(n, {"y": loss(PARAMS, n), "epoch": n, "attempt": 7}) for n in range(1, STEPS + 1)
]
START = {"event": "start", "trial": 0, "attempt": 7, "params": PARAMS}


@pytest.mark.slow
@needs_linux
def test_a_campaign_survives_one_fault_of_each_kind():
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.faults", "--trials", "80", "--each", "1"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert report["violations"] == []
    assert report["faults"] == dict.fromkeys(MIX, 1)
    assert report["attempts"] > report["trials"]["completed"] + report["trials"]["stopped"] >= 60
    assert report["told"] and report["added"]


@pytest.fixture
def campaign(tmp_path):
    campaign = write_campaign(tmp_path, "def evaluate(params): ...", name=tmp_path.name)
    with campaign.writing() as ledger:
        ledger.add_batch(Batch([Proposal(PARAMS, "")]), "initial", {})
    return campaign


def evaluate(campaign, status="completed", curve=CURVE, error=""):
    with campaign.writing() as ledger:
        ledger.start(0)
        ledger.add_steps(0, curve)
        return ledger.record(0, status, curve[-1].outcomes if curve else {}, error=error)


def audit(campaign, journal=(START,), budget=1, **testimony):
    testimony = fault_audit.Testimony(list(journal), **testimony)
    return " ".join(audit_ledger(campaign.ledger, testimony, budget))


def test_the_audit_notices_a_result_that_is_lost_doubled_or_another(campaign):
    assert "still pending" in audit(campaign, budget=0)
    trial = evaluate(campaign)
    assert audit(campaign, seen={0: trial}, added={0: PARAMS}) == ""
    assert "budget of 2" in audit(campaign, budget=2)
    assert "lost or changed" in audit(campaign, seen={0: replace(trial, outcomes={"y": 0})})
    assert "from another process" in audit(campaign, added={1: PARAMS})
    assert "was told, but ran" in audit(campaign, told={0: PARAMS})
    assert "other settings" in audit(campaign, [START | {"params": {"x0": 2.0}}])
    assert "what its last attempt" in audit(campaign, [START, START | {"attempt": 8}])
    evaluate(campaign)
    assert "more than once" in audit(campaign)


@pytest.mark.parametrize(
    "curve",
    [CURVE[1:], [CurveStep(1, CURVE[0].outcomes | {"attempt": 6}), *CURVE[1:]], CURVE[:-1]],
)
def test_the_audit_notices_a_step_that_is_lost_or_of_another_attempt(campaign, curve):
    evaluate(campaign, curve=curve)
    assert "steps of its last attempt" in audit(campaign)


def test_the_audit_notices_a_stopped_trial_that_lacks_steps_or_timed_out(campaign):
    evaluate(campaign, "stopped", CURVE[:3], "Timed out after 10 s.")
    end = {"event": "end", "trial": 0, "attempt": 7, "steps": 3}
    assert audit(campaign, [START, end]).startswith("trial 0 was cut short by a fault")
    assert "steps of its last attempt" in audit(campaign, [START, end | {"steps": 4}])


def test_the_audit_notices_a_good_setting_that_failed(campaign):
    evaluate(campaign, "failed", [])
    assert "blamed for a fault of the world" in audit(campaign)
    assert audit(campaign, defective={0}) == ""


@needs_linux
def test_the_audit_notices_a_process_that_is_left(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("LEFT_BEHIND", "1")
        left = subprocess.Popen([sys.executable, "-c", "print(); input()"], stdin=-1, stdout=-1)
    with left:
        left.stdout.readline()
        assert f"process {left.pid} was left" in " ".join(audit_processes("LEFT_BEHIND", 0))
    assert not list(audit_processes("LEFT_BEHIND", 0))


@pytest.mark.slow
def test_the_audit_notices_where_mlflow_differs(campaign):
    from mlflow import MlflowClient

    def differences():
        return " ".join(audit_mlflow(campaign.ledger, tracking_uri(), campaign.name))

    evaluate(campaign)
    campaign.mirror.sync()
    assert differences() == ""
    client = MlflowClient(tracking_uri())
    experiment = client.get_experiment_by_name(campaign.name).experiment_id
    (run,) = client.search_runs([experiment], "tags.`boflow.trial` = '0'")
    client.log_metric(run.info.run_id, "curve/y", CURVE[0].outcomes["y"], step=1)
    assert "MLflow shows trial 0" in differences()
    client.create_run(experiment, tags={"boflow.trial": "5"})
    assert "the ledger lacks: [5]" in differences()


def test_the_busy_share_of_eight_slots():
    assert busy_share([(10, 20)] * 4 + [(15, 30)] * 4, until=20) == 0.75
