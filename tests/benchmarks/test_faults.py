import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.fault_audit import audit_ledger
from benchmarks.fault_objective import loss
from benchmarks.utilisation import busy_share
from bo_core.records import Batch, Proposal
from tests.objectives.support import write_campaign


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's file size")
def test_a_campaign_survives_one_fault_of_each_kind():
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.faults", "--trials", "60", "--rounds", "1"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert report["violations"] == []
    assert list(report["faults"].values()) == [1] * 8
    assert report["attempts"] > report["trials"]["completed"] >= 50


def test_the_audit_notices_each_kind_of_harm(tmp_path):
    campaign, params = write_campaign(tmp_path, {"command": ["true"]}), {"x": 1.0}
    with campaign.writing() as ledger:
        ledger.add_batch(Batch([Proposal(params, "")]), "initial", {})
        trial = ledger.record(0, "completed", outcomes={"y": loss(params), "attempt": 7})
        start = {"event": "start", "trial": 0, "time": 0, "attempt": 7, "params": params}

        def audit(seen=trial, budget=1, **changes):
            return " ".join(audit_ledger(ledger, {0: seen}, [start | changes], budget))

        assert audit() == ""
        assert "budget of 2" in audit(budget=2)
        assert "lost or changed" in audit(seen=replace(trial, outcomes={"y": 0}))
        assert "ran again" in audit(time=trial.finished + 1)
        assert "other settings" in audit(params={"x": 2.0})
        assert "its last attempt" in audit(attempt=8)
        ledger.record(0, "failed")
        assert "more than once" in audit() and "fault of the world" in audit()


def test_the_busy_share_of_eight_slots():
    assert busy_share([(10, 20)] * 4 + [(15, 30)] * 4, until=20) == 0.75
