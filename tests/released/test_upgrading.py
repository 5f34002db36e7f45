"""An upgrade changes no answer, however it is interrupted, and the older backups still serve."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.errors import LedgerDamaged
from bo_campaign.ledger import formats
from tests.bo_campaign.ledger.stored import answers, cut, overwrite

# It kills a child after 1, 1 + stride, … of the ledger's lines and SQL statements.
KILLER = """
import os, shutil, sqlite3, sys
from itertools import count
from bo_campaign.campaign import Campaign

def tick(*_):
    global left
    left -= 1
    if not left:
        os._exit(9)

def trace(frame, event, _):
    if not frame.f_code.co_filename.endswith(("journal.py", "transactions.py", "opening.py")):
        return None
    tick()
    return trace

def connect(path, *arguments, connect=sqlite3.connect, **options):
    connection = connect(path, *arguments, **options)
    if path != ":memory:":
        connection.set_trace_callback(tick)
    return connection

campaign = Campaign.open(sys.argv[1])
shutil.copytree(campaign.state, "original")
for left in count(1, int(sys.argv[2])):
    if not os.fork():
        sqlite3.connect = connect
        sys.settrace(trace)
        with campaign.writing():
            os._exit(0)
    status = os.wait()[1]
    campaign.state.rename(f"killed-{left}")
    shutil.copytree("original", campaign.state)
    if os.waitstatus_to_exitcode(status) != 9:
        sys.exit(bool(status))
"""


def take_back_with_witness(path):
    shutil.copy(path.parent / "backups/000002.sqlite", path)
    path.with_suffix(".witness").unlink()


def version(campaign):
    with closing(sqlite3.connect(campaign.ledger.path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
@pytest.mark.parametrize("stride", [79, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("stored", [1, 2, 3], indirect=True)
def test_an_upgrade_that_is_killed_anywhere_loses_nothing(stored, stride):
    campaign = Campaign("lab.yaml")
    before, first, versions = answers(campaign.ledger), version(campaign), set()
    subprocess.run([sys.executable, "-c", KILLER, "lab.yaml", str(stride)], check=True)
    for left in stored.glob("killed-*"):
        shutil.rmtree(campaign.state)
        left.rename(campaign.state)
        campaign = Campaign.open("lab.yaml")
        assert answers(campaign.ledger) == before, left
        versions.add(version(campaign))
        with campaign.writing():
            pass
        campaign.ledger.path.unlink()
        assert campaign.restore().losses is None, left
        assert answers(campaign.ledger) == before, left
    assert versions == {first, formats.newest()}


@pytest.mark.parametrize("stored", [1, 3], indirect=True)
def test_the_starts_on_record_become_attempts(stored):
    with Campaign.open("tuning.yaml").writing() as ledger:
        for trial in ledger.trials():
            starts = [(one.number, one.started) for one in ledger.attempts(trial.id)]
            assert starts == [(1, trial.started)] * trial.attempts
        assert ledger.attempts(5) and not ledger.attempts(6)


@pytest.mark.parametrize("stored", [3], indirect=True)
def test_the_journal_takes_the_place_of_the_older_backups_and_misses_the_older_ledger(stored):
    campaign = Campaign.open("lab.yaml")
    old = shutil.copytree(campaign.state, "old")
    with campaign.writing() as ledger:
        ledger.update(11, notes="since the upgrade")
    assert {path.name for path in campaign.state.glob("backups/*")} == {"journal", ".gitignore"}
    assert not (campaign.state / "ledger.witness").exists()
    shutil.copytree(old, campaign.state, dirs_exist_ok=True)  # as git would
    with pytest.raises(LedgerDamaged, match="lost the latest"):
        Campaign("lab.yaml").ledger.trials()
    assert campaign.restore().losses is None
    assert campaign.ledger.trial(11).notes == "since the upgrade"


@pytest.mark.parametrize("stored", [3], indirect=True)
@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: cut(path, 3000),
        lambda path: overwrite(path, b'"yield":49.5', b'"yield":99.5'),
        lambda path: shutil.copy(path.parent / "backups/000002.sqlite", path),
        take_back_with_witness,
    ],
    ids=["deleted", "cut", "a digit", "an earlier copy", "that, and no witness"],
)
def test_a_damaged_ledger_of_format_three_is_restored_from_its_own_backups(stored, damage):
    campaign = Campaign("lab.yaml")
    before = answers(campaign.ledger)
    damage(campaign.ledger.path)
    with pytest.raises(LedgerDamaged):
        Campaign("lab.yaml").ledger.trials()
    assert (campaign.restore().losses is None) == (damage is not take_back_with_witness)
    assert answers(campaign.ledger) == before


@pytest.mark.parametrize("stored", [4], indirect=True)
def test_a_stored_journal_rebuilds_its_ledger(stored):
    campaign = Campaign("screen.yaml")
    before = answers(campaign.ledger)
    campaign.ledger.path.unlink()
    assert campaign.restore().losses is None
    assert answers(campaign.ledger) == before
    assert {operation.who.partition("@")[0] for operation in before["operations"]} == {"ann"}
