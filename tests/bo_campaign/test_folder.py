"""Who runs a campaign is told by its lock alone, from any host."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from bo_campaign import folder
from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignBusy
from bo_campaign.serving import served
from tests.bo_campaign.campaigns import AUTOMATIC, make, propose
from tests.bo_campaign.lab.support import Lab


@pytest.fixture
def lab(tmp_path, no_mirror):
    (tmp_path / "here").mkdir()
    return Lab(tmp_path / "here")


@pytest.fixture
def campaign(lab):
    return Campaign.open(lab.file)


@pytest.mark.parametrize("seconds", [10, -10])
def test_a_clock_step_does_not_hide_a_run(lab, campaign, monkeypatch, seconds):
    with campaign.running(print) as run:
        # A process's time of birth is reckoned from the boot time, which moves with the clock.
        now, born = time.time, psutil.Process.create_time
        monkeypatch.setattr(time, "time", lambda: now() + seconds)
        monkeypatch.setattr(psutil.Process, "create_time", lambda self: born(self) + seconds)
        assert json.loads(lab("status", "--json").out)["state"] == "running"
        assert "stops once" in lab("stop").out
        assert run.stop_requested()
    assert "is not running" in lab("stop").out


def test_status_names_the_host_and_stop_reaches_it_without_a_signal(lab, campaign, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "node7")
    with campaign.running(print) as run:
        monkeypatch.setattr(socket, "gethostname", lambda: "login")
        monkeypatch.setattr(os, "kill", lambda *_: pytest.fail("a local process was signalled"))
        holder = json.loads(lab("status", "--json").out)["holder"]
        assert holder == {"host": "node7", "pid": os.getpid()}
        assert "on node7" in lab("status").out
        with pytest.raises(CampaignBusy, match="on node7"), folder.run_lock(campaign):
            pass
        assert not run.stop_requested()
        assert "on node7 stops once" in lab("stop").out
        assert run.stop_requested()


def test_a_note_without_the_lock_is_no_run_even_if_its_process_id_lives(lab, campaign):
    with folder.run_lock(campaign):
        note = (campaign.state / "holder.json").read_text()
        folder.request_stop(campaign)
        order = (campaign.state / "stop").read_text()
    (campaign.state / "holder.json").write_text(note)
    (campaign.state / "stop").write_text(order)
    assert campaign.holder() is None
    assert lab("stop").out.count("\n") == 1
    with folder.run_lock(campaign) as hold:
        assert not hold.stop_requested()


def test_where_locks_do_not_reach_across_hosts(lab, campaign, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "node7")
    with folder.run_lock(campaign) as far:
        monkeypatch.setattr(socket, "gethostname", lambda: "login")
        monkeypatch.setattr(folder, "_take", lambda *_: True)
        assert "`boflow status` on node7" in lab("stop").out
        assert far.stop_requested() and not far.displacement()
        with folder.run_lock(campaign) as near:
            assert "on login too" in str(far.displacement())
            assert not near.displacement()


def test_looking_at_the_lock_neither_turns_a_run_away_nor_looks_like_one(campaign):
    with folder.run_lock(campaign):
        pass

    def look(_):
        return folder.is_held(campaign.state / "lock")

    with ThreadPoolExecutor(4) as threads:
        assert not any(threads.map(look, range(60)))
        looks = threads.map(look, range(60))
        for _ in range(20):
            with folder.run_lock(campaign):
                pass
        list(looks)


def test_a_copy_is_not_running_and_a_replaced_folder_is_noticed(campaign, tmp_path):
    with folder.run_lock(campaign) as hold:
        shutil.copytree(campaign.folder, tmp_path / "copy")
        assert Campaign(tmp_path / "copy" / campaign.path.name).holder() is None
        assert not hold.displacement()
        campaign.folder.rename(tmp_path / "moved")
        assert "moved, renamed or deleted" in str(hold.displacement())
        (tmp_path / "copy").rename(campaign.folder)
        assert hold.displacement()


KILLED_RUN = """
import os, sys
from bo_campaign.campaign import Campaign
with Campaign.open(sys.argv[1]).running(print) as run:
    for trial in run.due()[: int(sys.argv[2])]:
        run.ledger.start(trial.id)
    os._exit(9)
"""


@pytest.fixture
def tuning(tmp_path, no_mirror):
    """Its two trials spend the budget."""
    with make(tmp_path, AUTOMATIC + "budget: {trials: 2}\n").writing() as ledger:
        propose(ledger, 0.1, 0.2)
    return Lab(tmp_path, None, "c")


@pytest.mark.parametrize("started", [2, 0])
def test_the_status_after_a_kill_is_interrupted_and_nothing_is_running(tuning, started):
    subprocess.run([sys.executable, "-c", KILLED_RUN, tuning.file, str(started)])
    facts = json.loads(tuning("status", "--json").out)
    assert (facts["state"], facts["reason"], facts["running"]) == ("interrupted", None, [])
    assert (facts["trials"]["running"], facts["trials"]["pending"]) == (0, 2)
    with Campaign.open(tuning.file).running(print):
        pass
    assert tuning("status").out.startswith("c: paused")


def test_the_status_between_the_steps_of_a_schedule_is_scheduled(tuning):
    with served(Campaign(tuning.file), "every 1h"):
        assert tuning("status").out.startswith("c: scheduled\n")
    assert tuning("status").out.startswith("c: paused")
