"""A BOFLOW_HOME that cannot be written costs warnings that name it, and no trial."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bo_campaign.system.home import default_store
from bo_campaign.tracking.store import ensure_store
from deployments import launch
from tests.flows.support import BOFLOW, ended

UNSHARE = ["--map-root-user", "--mount"]
FILLS_THE_DISK = """
import json, os, sys
import mlflow

def evaluate(params):
    with mlflow.start_run():
        os.system('cat /dev/zero >> "$BOFLOW_HOME/filler" 2> /dev/null')
        mlflow.log_metric("epoch_loss", 1.0)
    return {"loss": 1.0}

if __name__ == "__main__":
    print(json.dumps(evaluate({})))
"""


def run_on_a_small_disk(tune, prepare):
    """`boflow run`, with its home on a disk of 8 MB, after the shell command `prepare`."""
    if not shutil.which("unshare") or subprocess.run(["unshare", *UNSHARE, "true"]).returncode:
        pytest.skip("a small disk needs Linux's user namespaces")
    home = Path(tune.env.setdefault("BOFLOW_HOME", str(tune.folder / "home")))
    home.mkdir()
    script = f'mount -t tmpfs -o size=8m none "$BOFLOW_HOME" && {{ {prepare}; exec "$@"; }}'
    command = [*UNSHARE, "sh", "-c", script, "sh", BOFLOW, "run", "tune.yaml"]
    said = ended(tune.start(*command, program="unshare")).err()
    return [line for line in said.splitlines() if line.startswith("Warning") and str(home) in line]


def test_a_run_goes_on_without_its_local_server(project, monkeypatch, no_mirror, capsys):
    tune = project(budget={"trials": 1}, pools={"cpu": {"workers": 1}})
    monkeypatch.setenv("BOFLOW_HOME", str(tune.file))
    launch.run(tune.file)
    assert tune.statuses() == ["completed"]
    assert f"cannot write to {tune.file}" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    "prepare",
    ['cat /dev/zero > "$BOFLOW_HOME/filler"', 'mount -o remount,ro "$BOFLOW_HOME"'],
    ids=["full", "read-only"],
)
def test_each_of_prefect_and_mlflow_names_the_folder(project, prepare):
    tune = project()
    prefect, mlflow = run_on_a_small_disk(tune, prepare)
    assert "prefect" in prefect and "MLflow" in mlflow
    assert tune.statuses() == ["completed"] * 8


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["python", "command"])
def test_a_script_that_logs_as_the_disk_fills_is_not_blamed(project, kind):
    objective = {
        "python": "train.py:evaluate",
        "command": [sys.executable, "train.py", "{x}", "{y}"],
    }
    tune = project(objective={kind: objective[kind]}, budget={"trials": 1})
    (tune.folder / "train.py").write_text(FILLS_THE_DISK)
    ensure_store()
    # A file where the servers' folder belongs spares the test the start of Prefect.
    prepare = f'cp "{default_store()}" "$BOFLOW_HOME"; touch "$BOFLOW_HOME/servers"'
    assert any("disk is full" in warning for warning in run_on_a_small_disk(tune, prepare))
    assert [(trial.status, trial.attempts) for trial in tune.ledger.trials()] == [("completed", 2)]
