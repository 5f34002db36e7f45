"""The ledger on other systems and disks."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError, LedgerDamaged
from bo_campaign.ledger import database
from bo_campaign.record.trial import NewTrial
from tests.bo_campaign.campaigns import make, play
from tests.bo_campaign.ledger.stored import answers, cut


@pytest.fixture
def network(monkeypatch):
    """Call it, and every folder is on a network file system."""
    return lambda is_on=True: monkeypatch.setattr(database, "is_on_network", lambda _: is_on)


def uses_log(path):
    return path.read_bytes()[18] == 2  # The write version in SQLite's file header.


def test_commits_reach_the_platter_on_macos(tmp_path):
    with make(tmp_path).writing() as ledger, ledger.snapshot() as connection:
        assert connection.execute("PRAGMA fullfsync").fetchone() == (1,)


@pytest.mark.parametrize("path", [r"\\server\share\a b#?\ledger.sqlite", r"C:\Läb\ledger.sqlite"])
def test_a_windows_path_is_all_path_and_no_host(path):
    parts = urlsplit(database.sqlite_uri(PureWindowsPath(path), "mode=rw"))
    assert (parts.netloc, unquote(parts.path), parts.query) == ("", path, "mode=rw")


def test_sqlite_opens_a_path_that_begins_with_two_slashes(lab):
    with closing(database.connect(Path(f"/{lab.ledger.path}"))) as connection:
        assert connection.execute("SELECT count(*) FROM trials").fetchone() == (43,)


def test_network_folders_are_recognised(monkeypatch):
    table = [("/", "ext4"), ("/home", "autofs"), ("/home", "nfs4"), ("/home/me/ssd", "xfs")]
    mounts = [SimpleNamespace(mountpoint=point, fstype=kind, opts="") for point, kind in table]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)
    is_on_network = database.is_on_network.__wrapped__
    folders = map(PurePosixPath, ["/home/me/a", "/home/me/ssd/a", "/homes/a"])
    assert list(map(is_on_network, folders)) == [True, False, False]
    assert is_on_network(PureWindowsPath(r"\\server\share\a"))
    assert not is_on_network(PureWindowsPath(r"C:\a"))


def test_on_a_network_no_shared_memory_is_ever_used(tmp_path, network):
    network()
    campaign = make(tmp_path)
    with campaign.writing() as ledger:
        play(ledger, 1.0)
        with ledger.transaction():  # More than SQLite's cache holds.
            ledger.add_trials([NewTrial({"x": 0.5}, {"y": 1}, notes="n" * 30_000)] * 100)
            assert len(campaign.ledger.trials()) == 1
        assert not list(campaign.state.rglob("*-shm"))
    cut(campaign.ledger.path, 3000)
    assert campaign.restore().trials == 101
    assert not uses_log(campaign.ledger.path)


def test_a_ledger_that_is_moved_to_a_network_leaves_the_log_for_good(killed, filled, network):
    before = answers(Campaign(filled / "closed/c.yaml").ledger)
    network()
    assert answers(killed.ledger) == before
    network(False)  # The machine that exports the folder sees a local disk.
    killed("tell", "--trial", 42, "y=1")
    assert not uses_log(killed.ledger.path)


def test_a_log_that_another_machine_is_using_is_not_joined(lab, network, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0)
    with Campaign.open(lab.file).writing():
        network()
        with pytest.raises(CampaignError, match="locked") as caught:
            lab.trials()
    assert not isinstance(caught.value, LedgerDamaged)
    assert len(lab.trials()) == 43


def test_without_the_log_a_reader_waits_for_a_commit_and_never_reads_past_it(
    lab, network, monkeypatch
):
    network()
    lab.trials()
    with closing(sqlite3.connect(lab.ledger.path, check_same_thread=False)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with monkeypatch.context() as patch, pytest.raises(CampaignError, match="locked"):
            patch.setattr(database, "BUSY_SECONDS", 0)
            lab.trials()
        timer = threading.Timer(0.05, other.rollback)
        timer.start()
        assert len(lab.trials()) == 43
        timer.join()
