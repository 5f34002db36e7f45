"""Who gets into the servers, and what a campaign's secrets and scripts can reach."""

import os
import re
import shutil
import socket
import stat
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect as open_socket

from bo_campaign.access.secret import home_secret, secret_file
from bo_campaign.system.home import home
from bo_campaign.tracking.store import connect
from deployments.servers import LocalServer
from tests.boflow.app.support import browser_at
from tests.flows.support import ask, flow_runs, wait_for, while_alive
from tests.platforms import IS_WINDOWS

IN_COMMAND, IN_ENV, IN_URL = "made-up-1a2b3c4d5e", "made-up-6f7g8h9i0j", "made@up-k1l2m3"
SCRIPT = """
import json, os, sys
print("logging in with", os.environ["HF_TOKEN"], os.environ.get("SERVICE"))
with open(os.path.join(os.environ["BOFLOW_TRIAL_DIR"], "args.json"), "w") as file:
    json.dump({"hub": os.environ["HF_TOKEN"]}, file)
if os.environ["BOFLOW_TRIAL_ID"] == "2":
    sys.exit(f"401 for {os.environ['HF_TOKEN']} and {os.environ.get('SERVICE')}")
print(json.dumps({"loss": float(sys.argv[1]) + float(sys.argv[2])}))
"""


def client(**options):
    return httpx.Client(timeout=60, trust_env=False, **options)


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no such modes")
def test_the_home_and_its_secret_are_the_users_alone(tmp_path, monkeypatch):
    (tmp_path / "old").mkdir(0o755)
    for name in ("old", "new"):
        monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / name))
        assert home_secret() == home_secret()
        modes = [stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / name, secret_file())]
        assert modes == [0o700, 0o600]


def test_prefect_refuses_all_that_lacks_the_secret(prefect_api):
    with client() as stranger:
        for options in (
            {},
            {"auth": ("", "guess")},
            {"headers": {"Authorization": "Basic é".encode()}},
        ):
            assert stranger.post(f"{prefect_api}/flows/filter", **options).status_code == 401
        assert stranger.get(prefect_api.removesuffix("api")).status_code == 401
        assert stranger.post(f"{prefect_api}/flows/filter", auth=("", home_secret())).is_success
    events = f"{prefect_api.replace('http', 'ws')}/events/out"
    with pytest.raises(WebSocketException), open_socket(events, subprotocols=["prefect"]) as ours:
        ours.send('{"type": "auth", "token": "guess"}')
        ours.recv(60)


def test_a_link_lets_one_browser_in_and_so_does_the_pasted_secret(prefect_api):
    with LocalServer("prefect") as server, client() as first, client() as second:
        page, flows = f"{server.wait()}/runs", f"{prefect_api}/flows/filter"
        link = server.link(page)
        assert first.get(link).headers["location"] == page and first.post(flows).is_success
        assert second.get(link).status_code == 401
        assert second.post(page, data={"secret": "guess"}).status_code == 401
        assert second.post(page, data={"secret": f"{server.secret}\n"}).status_code == 303
        assert second.post(flows).is_success
        assert server.secret not in f"{link} {first.cookies}"


@pytest.mark.skipif(
    sys.platform != "linux" or os.getuid() != 0 or not shutil.which("curl"),
    reason="it needs curl, and the right to act as another user of Linux",
)
def test_another_user_can_use_neither_the_owners_link_nor_the_cookie(prefect_api):
    def status_for_nobody(*arguments):
        curl = ["curl", "-q", "-s", "--noproxy", "*", "-o", os.devnull, "-w", "%{http_code}"]
        return subprocess.check_output([*curl, *arguments], user=65534, cwd="/", text=True)

    with LocalServer("prefect") as server, client() as owner:
        link = server.link(server.wait())
        assert status_for_nobody(link) == "401"
        cookie = owner.get(link).headers["set-cookie"].partition(";")[0]
        assert owner.get(f"{prefect_api}/version").is_success
        assert status_for_nobody("-H", f"Cookie: {cookie}", f"{prefect_api}/version") == "401"


def test_a_token_stays_in_the_folder(project, prefect_api):
    command = [sys.executable, "script.py", "{x}", "{y}"]
    objective = {"command": command, "artifacts": ["*.json"], "env": {"SERVICE": IN_ENV}}
    if IS_WINDOWS:
        objective["env"]["HF_TOKEN"] = IN_COMMAND
    else:
        command[:0] = ["env", f"HF_TOKEN={IN_COMMAND}"]
    tune = project(objective=objective, budget={"trials": 4})
    (tune.folder / "script.py").write_text(SCRIPT)
    tune.boflow("run", "tune.yaml")
    assert IN_COMMAND in tune.ledger.trial(2).error and IN_ENV in tune.ledger.trial(2).error
    tune.edit(objective=objective | {"env": objective["env"] | {"SERVICE": "since-renewed"}})
    tune.boflow("report", "tune.yaml")
    tune.boflow("sync", "tune.yaml")

    report = tune.folder / "tune-report.html"
    assert "401 for *** and ***" in report.read_text(encoding="utf-8")
    (run,) = flow_runs(prefect_api, tune)
    tasks = ask(prefect_api, "task_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
    assert any("401 for ***" in (task["state"]["message"] or "") for task in tasks)
    files = [report, *(path for path in home().rglob("*") if path.is_file())]
    assert {"args.json", "output.log", "campaign.yaml", "report.html"} <= {f.name for f in files}
    for file in files:
        with suppress(FileNotFoundError, PermissionError):
            # Markdown for Prefect has a backslash before each hyphen.
            assert b"made-up-" not in file.read_bytes().replace(b"\\", b""), file


OTHER_MLFLOW = """
import os, sqlite3, mlflow

def evaluate(params):
    uri = os.environ["MLFLOW_TRACKING_URI"]
    if uri.startswith("sqlite"):  # as a newer MLflow does on opening a store
        with sqlite3.connect(uri.removeprefix("sqlite:///")) as store:
            store.execute("UPDATE alembic_version SET version_num = 'from the future'")
    mlflow.log_metric("own", 7)
    mlflow.log_text("hello", "own.txt")
    return {"loss": params["x"]}
"""


def test_a_script_never_gets_the_store_and_its_logging_reaches_its_run(
    project, prefect_api, monkeypatch
):
    tune = project(budget={"trials": 2}, pools={"cpu": {"workers": 1}})
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tune.folder / 'team.db'}")
    (tune.folder / "train.py").write_text(OTHER_MLFLOW)
    assert "Warning" not in tune.boflow("run", "tune.yaml").err()
    mlflow = connect()
    experiment = mlflow.get_experiment_by_name(tune.name).experiment_id
    runs = mlflow.search_runs([experiment], "tags.`boflow.kind` = 'trial'")
    assert [run.data.metrics["own"] for run in runs] == [7, 7]
    assert "own.txt" in [file.path for file in mlflow.list_artifacts(runs[0].info.run_id)]


def test_deploy_keeps_an_experiment_with_an_at_sign_and_stores_no_password(project, prefect_api):
    tune = project()
    tune.env = {
        "MLFLOW_EXPERIMENT_NAME": "/Users/a@example.com/t",
        "MLFLOW_TRACKING_URI": f"postgresql://127.0.0.1/mlflow?password={IN_ENV}",
    }
    said = tune.boflow("deploy", "tune.yaml", "--pool", tune.name).out()
    (stored,) = ask(prefect_api, "deployments/filter", deployments={"name": {"any_": [tune.name]}})
    assert stored["job_variables"]["env"]["MLFLOW_EXPERIMENT_NAME"] == "/Users/a@example.com/t"
    assert "Set MLFLOW_TRACKING_URI for the worker" in said
    assert not any(secret in f"{stored} {said}" for secret in (IN_ENV, home_secret()))


@pytest.mark.slow
def test_a_step_runs_only_the_file_that_was_served(project, prefect_api):
    tune, other = project(), project()
    serve = tune.start("serve", "tune.yaml")
    while_alive(serve, lambda: "Serving" in serve.out())
    prefect = str(Path(sys.executable).with_name("prefect"))
    tune.env = {"PREFECT_API_URL": prefect_api, "PYTHONIOENCODING": "utf-8"}
    run = ("deployment", "run", f"boflow-step/{tune.name}", "--param", f"file={other.file}")
    tune.boflow(*run, program=prefect, code=1)
    tune.env["PREFECT_API_AUTH_STRING"] = home_secret()
    tune.boflow(*run, program=prefect)
    wanted = {"deployments": {"name": {"any_": [tune.name]}}}
    ended = {"state": {"type": {"any_": ["FAILED", "COMPLETED"]}}}
    (step,) = wait_for(
        lambda: ask(prefect_api, "flow_runs/filter", flow_runs=ended, **wanted), poll=1
    )
    assert "no other file" in step["state"]["message"] and other.calls() == []


@pytest.mark.slow
def test_the_printed_links_open_both_interfaces_in_a_browser(project, prefect_api):
    tune = project(budget={"trials": 4})
    at_the_end = re.search(r"http://\S+", tune.boflow("run", "tune.yaml").out())[0]
    ui = tune.start("ui", "tune.yaml")
    while_alive(ui, lambda: "Prefect:" in ui.out())
    links = dict(re.findall(r"(\w+): +(http\S+)", ui.out()))
    with browser_at(links["MLflow"]) as page:
        page.get_by_text("4 matching runs").wait_for()
        page.goto(f"{prefect_api.removesuffix('api')}runs")  # One cookie serves both.
        page.get_by_text(tune.name).first.wait_for()
    with browser_at(at_the_end) as page:
        page.get_by_label("Secret").fill(secret_file().read_text())
        page.get_by_role("button", name="Open").click()
        page.get_by_text("4 matching runs").wait_for()
    with browser_at(links["Prefect"]) as page:
        page.get_by_role("link", name="Runs").first.click()
        page.get_by_text(tune.name).first.wait_for()
    with client() as stranger:
        search = f"{links['MLflow'].partition('/?')[0]}/api/2.0/mlflow/experiments/search"
        assert stranger.post(search, json={"max_results": 5}).status_code == 401


@pytest.fixture
def postgres():
    """The URL of a new PostgreSQL server, whose password holds an @."""
    pytest.importorskip("psycopg2")
    if not shutil.which("initdb"):
        pytest.skip("PostgreSQL's programs are not on PATH")
    user = {"user": 65534} if os.getuid() == 0 else {}  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            os.chown(folder, 65534, -1)
        Path(folder, "password").write_text(IN_URL)
        options = {"cwd": folder, "stdout": subprocess.DEVNULL, "check": True, **user}
        subprocess.run(
            ["initdb", "-N", "-U", "team", "-A", "password", "--pwfile", "password", "data"],
            **options,
        )
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        start = ["-w", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F", "-l", "log", "start"]
        subprocess.run(["pg_ctl", "-D", "data", *start], **options)
        yield f"postgresql+psycopg2://team:{IN_URL}@127.0.0.1:{port}/postgres"
        subprocess.run(["pg_ctl", "-D", "data", "-m", "immediate", "stop"], **options)


@pytest.mark.slow
def test_postgres_gets_its_password_unseen_and_its_artifacts_are_explained_once(
    project, prefect_api, postgres
):
    tune = project(budget={"trials": 2}, pools={"cpu": {"workers": 1}})
    tune.env["MLFLOW_TRACKING_URI"] = postgres
    (tune.folder / "train.py").write_text(OTHER_MLFLOW)
    run, sync = tune.boflow("run", "tune.yaml"), tune.boflow("sync", "tune.yaml")
    assert tune.statuses() == ["completed"] * 2 and "holds all 2 trials" in sync.out()
    assert (run.err() + sync.err()).count("mlflow experiments create") == 1
    ui = tune.start("ui", "tune.yaml")
    while_alive(ui, lambda: "Prefect:" in ui.out())
    server = re.search(r"MLflow: +(http://[\d.:]+)", ui.out())[1]
    with client(auth=("", home_secret())) as owner:
        query = {"experiment_name": tune.name}
        assert owner.get(
            f"{server}/api/2.0/mlflow/experiments/get-by-name", params=query
        ).is_success
    seen = [text() for done in (run, sync, ui) for text in (done.out, done.err)]
    seen += [" ".join(process.cmdline()) for process in tune.processes()]
    seen += [path.read_text("latin-1") for path in home().rglob("*") if path.is_file()]
    assert len(tune.processes()) >= 2 and not any("up-k1l2m3" in text for text in seen)
