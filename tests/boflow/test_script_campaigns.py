"""Campaigns that tune a script, from the command line."""

import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

from benchmarks.scratch import BOFLOW, Command
from bo_campaign.campaign import Campaign
from bo_campaign.system import split_words
from tests.docs_runner import DOCS, run_page
from tests.objectives.support import BROOD, alive, brood, wait_for, write_campaign
from tests.platforms import needs_signals
from tests.servers import prefect_api  # noqa: F401


@pytest.mark.slow
def test_the_tutorial_runs_and_its_best_command_reproduces_the_best_loss(tmp_path, prefect_api):  # noqa: F811
    output = dict(run_page("tutorial-script.md", tmp_path, timeout=1800))
    campaign = Campaign(tmp_path / "digits.yaml")
    trials, counts = campaign.ledger.trials("completed"), campaign.ledger.counts()
    assert len(campaign.ledger.results()) == 12 and counts["stopped"] >= 2
    assert campaign.ledger.trial(0).params == {"lr": 0.1, "momentum": 0.9, "units": 64}
    assert re.search(
        r"train\.py --lr \S+ .*\nSteps +40", output["boflow check digits.yaml --run-one\n"]
    )
    best, shown = (
        min(trials, key=lambda trial: trial.outcomes["loss"]),
        output["boflow best digits.yaml\n"],
    )
    assert str(campaign.trial_folder(best.id)) in shown
    assert (campaign.trial_folder(best.id) / "model.pt").exists()
    arguments = re.search(r"train\.py .*", shown)[0]
    printed = subprocess.check_output([sys.executable, *split_words(arguments)], cwd=tmp_path)
    assert min(map(float, re.findall(rb"=(\S+)", printed))) == best.outcomes["loss"]


def test_the_example_runs_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    for name in ("train.py", "tune.yaml"):
        shutil.copy(DOCS.parent / "examples" / "script" / name, tmp_path)
    command = [BOFLOW, "check", tmp_path / "tune.yaml", "--run-one"]
    assert re.search(r"Read.*loss.*accuracy", subprocess.check_output(command, text=True))


AWKWARD = f"""{BROOD}
import sys
trial = int(os.environ["BOFLOW_TRIAL_ID"])
assert sys.argv[1:] in (["a b; $(x)"], ["'*' > y"])
if trial == 1:
    sys.exit(0)
if trial == 2:
    breed()
    time.sleep(600)
print('{{"y": 1}}')
"""


@needs_signals
@pytest.mark.usefixtures("prefect_api")
def test_odd_choices_a_silent_trial_and_ctrl_c(tmp_path):
    campaign = write_campaign(
        tmp_path,
        {"command": [sys.executable, "train.py", "{c}"], "env": {"X": "{x}"}},
        {"train.py": AWKWARD},
        parameters={"c": {"choices": ["a b; $(x)", "'*' > y"]}, "x": {"low": 0, "high": 1}},
        strategy="sobol",
    )
    with Command("run", campaign.path) as run:
        wait_for(lambda: (tmp_path / "pids").exists() or run.poll() is not None, 300)
        assert run.poll() is None, run.tail()
        pids = brood(tmp_path)
        run.send_signal(signal.SIGINT)
        run.wait()
    assert alive(pids) == []
    assert "Traceback" not in run.tail()
    first, silent, interrupted = campaign.ledger.trials()[:3]
    assert (first.status, silent.status, interrupted.status) == ("completed", "failed", "pending")
    assert "Looked for a JSON object with 'y'" in silent.error
