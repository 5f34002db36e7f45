"""The life of the local servers."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys

import httpx
import psutil
import pytest

from bo_campaign.access.secret import home_secret
from bo_campaign.system.addresses import record_server
from deployments.servers import LocalServer, ServerError
from deployments.servers.databases import claimed_database
from deployments.servers.ui import is_on_a_spare
from tests.flows.support import ask, ended, flow_runs, wait_for, while_alive

USER = """
import time
from deployments.servers import LocalServer
with LocalServer("prefect") as server:
    print(server.wait(), flush=True)
    time.sleep(600)
"""


def get(url, **options):
    return httpx.get(url, timeout=60, trust_env=False, **options)


@pytest.mark.slow
def test_one_server_survives_a_kill_in_its_creation_and_ends_with_its_last_user(
    project, tmp_path, monkeypatch
):
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "home"))
    tune, server = project(), LocalServer("prefect")
    first = tune.start("-c", USER, program=sys.executable)
    log = server.folder / "prefect.db-wal"
    while_alive(first, lambda: log.exists() and log.stat().st_size > 200_000)
    first.kill()
    tune.leaves_no_process()
    assert not (server.folder / "migrated").exists()

    users = [tune.start("-c", USER, program=sys.executable) for _ in range(2)]
    (url,) = {while_alive(user, user.out).strip() for user in users}
    assert len(tune.processes()) == 3
    process = psutil.Process(server.address()[0])
    listening = {c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN}
    assert listening == {"127.0.0.1"}

    starter = next(user for user in users if user.pid == process.ppid())
    starter.kill()
    starter.wait()
    assert flow_runs(f"{url}/api", tune) == []
    for user in users:
        user.kill()
    tune.leaves_no_process()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://localhost:4200", "Host": "localhost:4200"}, 200),
        ({"Origin": "https://localhost.example"}, 403),
        ({"Host": "rebound.example"}, 403),
    ],
)
def test_only_local_pages_may_call_the_local_server(prefect_api, headers, status):
    assert get(f"{prefect_api}/health", headers=headers).status_code == status


def test_a_home_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "file"))
    with pytest.raises(ServerError, match="Set BOFLOW_HOME"), LocalServer("prefect"):
        pass


def test_a_database_goes_to_one_server_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path))
    with claimed_database() as first, claimed_database() as second:
        assert (first, second) == (tmp_path / "servers" / "prefect", first / "spare-1")
    with claimed_database() as again:
        assert again == first


def test_a_server_is_found_again_after_the_host_has_changed_its_name(prefect_api, monkeypatch):
    before = LocalServer("prefect")
    assert json.loads(before.file("json").read_text())["host"] == socket.gethostname()
    monkeypatch.setattr("socket.gethostname", lambda: "renamed-by-the-wifi")
    with LocalServer("prefect") as after:
        assert f"{after.wait()}/api" == prefect_api
        assert after.address() == before.address() and not is_on_a_spare(after)


def test_another_machines_server_is_not_taken_for_a_process_here(tmp_path, monkeypatch):
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path))
    record_server("prefect", "node-b", os.getpid(), 4200)
    server = LocalServer("prefect")
    assert (server.host, server.address()) == (socket.gethostname(), (None, None))


@pytest.mark.slow
def test_two_machines_never_open_one_database_and_a_third_finds_the_history(
    project, tmp_path, monkeypatch
):
    """Each machine has its own name and processes, and they share the disk."""
    machine = ["--map-root-user", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if not shutil.which("unshare") or subprocess.run(["unshare", *machine, "true"]).returncode:
        pytest.skip("playing another machine needs Linux's namespaces")
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "home"))
    tune = project()

    def start(host):
        code = f"import socket; socket.sethostname({host!r}){USER}"
        return tune.start(*machine, sys.executable, "-c", code, program="unshare")

    def flows(user):
        return ask(f"{while_alive(user, user.out).strip()}/api", "flows/filter")

    first = start("node-a")
    ask(f"{while_alive(first, first.out).strip()}/api", "flows/", name="history")
    second = start("node-b")
    assert flows(second) == []
    opened = [{file.path for file in process.open_files()} for process in tune.processes()]
    databases = [path for paths in opened for path in paths if path.endswith("prefect.db")]
    assert len(databases) == len(set(databases)) == 2
    first.kill(), second.kill()
    tune.leaves_no_process()
    assert [flow["name"] for flow in flows(start("node-c"))] == ["history"]


def test_a_port_that_is_taken_is_refused(project):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert "is taken" in project().boflow("ui", "--mlflow-port", port, code=2).err()


@pytest.mark.slow
def test_ui_serves_both_interfaces_and_leaves_nothing_behind(project, prefect_api):
    tune = project()
    ui = tune.start("ui")
    while_alive(ui, lambda: "Prefect:" in ui.out())
    urls = dict(re.findall(r"(\w+): +(http://127\.0\.0\.1:\d+)", ui.out()))
    assert f"{urls['Prefect']}/api" == prefect_api
    owner = ("", home_secret())
    for name, url in urls.items():
        assert name in get(url, follow_redirects=True, auth=owner).text
    experiment = f"{urls['MLflow']}/api/2.0/mlflow/experiments/get?experiment_id=0"
    assert "Default" in get(experiment, auth=owner).text
    ui.kill()
    tune.leaves_no_process()


@pytest.mark.slow
def test_two_campaigns_share_a_server_that_dies_and_comes_back(project, tmp_path, monkeypatch):
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "home"))
    server, tunes = LocalServer("prefect"), [project(), project()]
    for tune in tunes:
        tune.order("hold")
    runs = [tune.start("run", "tune.yaml") for tune in tunes]
    for tune, run in zip(tunes, runs, strict=True):
        while_alive(run, tune.calls)
    with server:
        pid, _ = server.address()
        psutil.Process(pid).kill()
        wait_for(lambda: server.address()[0] not in (None, pid))
        api = f"{server.wait()}/api"
        for tune, run in zip(tunes, runs, strict=True):
            tune.order("release")
            ended(run)
            assert tune.statuses() == ["completed"] * 8
            assert [one["state_name"] for one in flow_runs(api, tune)] == ["Completed"], run.err()
    for tune in tunes:
        tune.leaves_no_process()


@pytest.mark.parametrize("fault", ["kill", pytest.param("suspend", marks=pytest.mark.slow)])
def test_losing_the_users_own_server_loses_nothing(project, prefect_api, fault):
    """A relay stands for the server, so that the shared one survives."""
    tune = project()
    relay = tune.start("-c", RELAY, str(httpx.URL(prefect_api).port), program=sys.executable)
    tune.env["PREFECT_API_URL"] = f"http://127.0.0.1:{while_alive(relay, relay.out).strip()}/api"
    tune.env["PREFECT_API_AUTH_STRING"] = home_secret()
    tune.order("hold-2", "hold-3")
    run = tune.start("run", "tune.yaml")
    while_alive(run, lambda: len(tune.calls()) == 4)
    getattr(psutil.Process(relay.pid), fault)()
    tune.order("release")
    assert "Best setting" in ended(run).out()
    assert tune.call_counts() == dict.fromkeys(range(8), 1)
    assert tune.statuses() == ["completed"] * 8
    relay.kill()
    tune.leaves_no_process()


RELAY = """
import asyncio, sys

async def copy(reader, writer):
    while data := await reader.read(65536):
        writer.write(data)
    writer.close()

async def relay(reader, writer):
    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", sys.argv[1])
    await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

async def main():
    server = await asyncio.start_server(relay, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()

asyncio.run(main())
"""
