"""A campaign in a folder, whose objective reports its calls and obeys files."""

import json
import os
import subprocess
import sys
import time
import uuid
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx
import psutil

from bo_campaign.access.secret import home_secret
from bo_campaign.campaign import Campaign
from bo_campaign.system import DETACHED
from tests.platforms import END_AS_IF_FROM_OUTSIDE

BOFLOW = str(Path(sys.executable).with_name("boflow"))

OBJECTIVE = """
import json, os, signal, time
from pathlib import Path

HERE = Path(__file__).parent

def evaluate(params):
    trial = int(os.environ["BOFLOW_TRIAL_ID"])
    call = {"id": trial, "params": params, "run": os.environ.get("MLFLOW_RUN_ID")}
    with open(HERE / "calls", "a") as calls:
        calls.write(json.dumps(call) + "\\n")

    def told(order):
        return (HERE / order).exists() or (HERE / f"{order}-{trial}").exists()

    while told("hold") and not told("release"):
        time.sleep(0.02)
    if told("sleep"):
        time.sleep(float((HERE / "sleep").read_text()))
    if told("fail"):
        raise NameError("name 'modle' is not defined")
    if told("vanish"):
        VANISH
    x, y = params["x"], params["y"]
    return {"loss": (x - 0.3) ** 2 + (y - 0.6) ** 2, "cost": x + y}
""".replace("VANISH", END_AS_IF_FROM_OUTSIDE)


def wait_for(condition, seconds=240, poll=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(poll)
    return value


class Project:
    def __init__(self, folder, **settings):
        folder.mkdir(exist_ok=True)
        self.folder, self.file, self.mark = folder, folder / "tune.yaml", uuid.uuid4().hex
        self.env = {}
        self.settings = {
            "name": f"tune-{self.mark[:8]}",
            "parameters": {"x": {"low": 0, "high": 1}, "y": {"low": 0, "high": 1}},
            "goal": {"minimize": "loss"},
            "objective": {"python": "train.py:evaluate"},
            "strategy": {"name": "sobol", "batch_size": 4, "initial": 4},
            "budget": {"batches": 1},
            "pools": {"cpu": {"workers": 2}},
        }
        (folder / "train.py").write_text(OBJECTIVE)
        self.edit(**settings)
        self.name = self.settings["name"]
        self.ledger = Campaign(self.file).ledger

    def edit(self, **settings):
        self.settings = {k: v for k, v in (self.settings | settings).items() if v is not None}
        self.file.write_text(json.dumps(self.settings, indent=1))

    def order(self, *orders):
        for order in orders:
            (self.folder / order).touch()

    def revoke(self, *orders):
        for order in orders:
            (self.folder / order).unlink()

    def calls(self):
        file = self.folder / "calls"
        lines = file.read_text().splitlines(keepends=True) if file.exists() else []
        return [json.loads(line) for line in lines if line.endswith("\n")]

    def call_counts(self):
        return Counter(call["id"] for call in self.calls())

    def statuses(self):
        return [trial.status for trial in self.ledger.trials()]

    def record(self):
        return [(t.id, t.batch, t.status, t.params, t.outcomes) for t in self.ledger.trials()]

    def start(self, *arguments, program=BOFLOW):
        """Start a command in a process group of its own, as a shell does."""
        output = self.folder / f"output-{uuid.uuid4().hex[:6]}"
        with open(f"{output}.out", "w") as out, open(f"{output}.err", "w") as err:
            process = subprocess.Popen(
                [program, *arguments],
                cwd=self.folder,
                env={**os.environ, **self.env, "BOFLOW_TEST_MARK": self.mark},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                **DETACHED,
            )
        process.out = partial(Path(f"{output}.out").read_text, encoding="utf-8")
        process.err = partial(Path(f"{output}.err").read_text, encoding="utf-8")
        return process

    def boflow(self, *arguments, code=0, **options):
        return ended(self.start(*arguments, **options), code)

    def processes(self):
        """Every live process that descends from a command started here."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("BOFLOW_TEST_MARK") == self.mark:
                    found.append(process)
        return found

    def leaves_no_process(self):
        return wait_for(lambda: not self.processes(), seconds=60, poll=0.2)

    def clean_up(self):
        for process in self.processes():
            with suppress(psutil.Error):
                process.kill()


def ended(process, code=0):
    assert process.wait(300) == code, process.err()
    assert "Traceback" not in process.err() or code == 1, process.err()
    return process


def while_alive(process, condition, **options):
    """Wait for a condition, and fail at once if the process ends first."""

    def check():
        alive = process.poll() is None
        value = condition()
        assert value or alive, process.err()
        return value

    return wait_for(check, **options)


def ask(api, path, **body):
    """The server answers 503 while its database is locked, and expects to be asked again."""
    options = {"timeout": 60, "trust_env": False, "auth": ("", home_secret())}
    post = partial(httpx.post, f"{api}/{path}", json=body, **options)
    response = wait_for(lambda: (answer := post()).status_code != 503 and answer, poll=0.5)
    return response.raise_for_status().json()


def flow_runs(api, project):
    """The runs of `boflow run`, oldest first."""
    wanted = {"name": {"any_": [project.name]}}
    return ask(api, "flow_runs/filter", flow_runs=wanted, sort="EXPECTED_START_TIME_ASC")


def task_states(api, flow_run):
    found = ask(api, "task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})
    return sorted((task["name"], task["state_name"]) for task in found)


def task_edges(api, flow_run):
    """The arrows of the run's graph, as pairs of task names."""
    found = ask(api, "task_runs/filter", flow_runs={"id": {"any_": [flow_run["id"]]}})
    names = {task["id"]: task["name"] for task in found}
    return {
        (names[source["id"]], task["name"])
        for task in found
        for sources in task["task_inputs"].values()
        for source in sources
    }


def artifacts(api, flow_run):
    """The Markdown of the run's artifacts, oldest first."""
    wanted = {"flow_run_id": {"any_": [flow_run["id"]]}}
    found = ask(api, "artifacts/filter", artifacts=wanted)
    return [one["data"] for one in sorted(found, key=lambda one: one["created"])]


def mlflow_trials(project):
    """(trial id, run id, loss) for each of the campaign's runs in the default store."""
    from mlflow import MlflowClient

    from bo_campaign.system.home import tracking_uri

    client = MlflowClient(tracking_uri())
    experiment = client.get_experiment_by_name(project.name)
    return sorted(
        (int(run.data.tags["boflow.trial"]), run.info.run_id, run.data.metrics.get("loss"))
        for run in client.search_runs([experiment.experiment_id])
        if "boflow.trial" in run.data.tags
    )
