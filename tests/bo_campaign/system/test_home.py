"""A home folder that machines share. A machine is played by a host's name."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient

from bo_campaign.system import home
from bo_campaign.system.addresses import mlflow_page
from bo_campaign.tracking import store
from tests.bo_campaign.campaigns import play
from tests.bo_campaign.test_mirror import assert_equals_ledger, fresh, replay, runs

KILLED_WITH_A_LOG = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.execute("PRAGMA journal_mode = WAL")
database.execute("UPDATE experiments SET name = 'last words' WHERE experiment_id = 0")
os._exit(0)
"""


def journal_mode(file):
    with closing(sqlite3.connect(file)) as database:
        return database.execute("PRAGMA journal_mode").fetchone()[0]


def become(monkeypatch, host):
    monkeypatch.setattr("socket.gethostname", lambda: host)
    home._database_home.cache_clear()


def mount(monkeypatch, folder, kind, options):
    table = [("/", "ext4", "rw"), (str(folder), "autofs", "rw"), (str(folder), kind, options)]
    table.append((f"{folder}-other", "nfs", "nolock"))
    mounts = [SimpleNamespace(mountpoint=at, fstype=kind, opts=opts) for at, kind, opts in table]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)


@pytest.fixture
def earlier_store(tmp_path, monkeypatch):
    """A new home with an earlier boflow's store, whose last change is still in its log."""
    store.ensure_store()
    file = tmp_path / "home" / "mlflow.db"
    file.parent.mkdir()
    shutil.copy(home.default_store(), file)
    subprocess.run([sys.executable, "-c", KILLED_WITH_A_LOG, file], check=True)
    assert os.path.getsize(f"{file}-wal")
    monkeypatch.setenv("BOFLOW_HOME", str(file.parent))
    return file


def test_a_new_store_has_no_write_ahead_log():
    store.ensure_store()
    assert journal_mode(home.default_store()) == "delete"


def test_an_earlier_store_keeps_its_history_and_follows_a_campaign_from_node_to_node(
    earlier_store, tmp_path, monkeypatch
):
    campaign, links = fresh(tmp_path), set()
    for number, node in enumerate(["node-a", "node-b"]):
        become(monkeypatch, node)
        with campaign.writing() as ledger:
            play(ledger, 2.0)
        client = store.connect()
        replay(client, campaign)
        client.log_param(runs(client, campaign, "batch")[number].info.run_id, "own", node)
        links.add(mlflow_page(campaign.state))
    become(monkeypatch, "login")
    client = store.connect()
    assert_equals_ledger(client, campaign)
    logged = [run.data.params["own"] for run in runs(client, campaign, "batch")]
    assert logged == ["node-a", "node-b"]
    assert links == {mlflow_page(campaign.state)}
    assert client.get_experiment("0").name == "last words"
    assert journal_mode(earlier_store) == "delete"


def test_a_log_that_another_program_has_open_is_not_joined(earlier_store, monkeypatch):
    monkeypatch.setattr(store, "LOCK_SECONDS", 0.1)
    with closing(sqlite3.connect(earlier_store)) as other:
        other.execute("SELECT * FROM experiments").fetchall()
        with pytest.raises(sqlite3.OperationalError, match="an earlier `boflow ui`"):
            store.connect()


@pytest.mark.parametrize(
    ("kind", "options", "stores"),
    [
        ("nfs4", "rw,vers=4.2,local_lock=none", 1),
        ("lustre", "rw,flock", 1),
        ("nfs", "rw,vers=3,nolock,local_lock=all", 2),
        ("lustre", "rw,localflock", 2),
        ("fuse.sshfs", "rw", 2),
    ],
)
def test_machines_share_a_store_only_if_they_share_locks(
    tmp_path, monkeypatch, kind, options, stores
):
    monkeypatch.setenv("BOFLOW_HOME", str(tmp_path / "home"))
    mount(monkeypatch, tmp_path, kind, options)
    uris = {become(monkeypatch, node) or home.tracking_uri() for node in ("node-a", "node-b")}
    assert len(uris) == stores


def test_a_machines_own_store_starts_with_the_history(earlier_store, tmp_path, monkeypatch):
    mount(monkeypatch, tmp_path, "nfs", "nolock")
    become(monkeypatch, "node-a")
    assert MlflowClient(store.ensure_store()).get_experiment("0").name == "last words"
    assert home.default_store() == earlier_store.parent / "hosts" / "node-a" / "mlflow.db"
    assert journal_mode(home.default_store()) == "delete"
