"""No process of a trial outlives it, however it ends."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from bo_workers.pools import Pools
from tests.objectives.support import BROOD, alive, brood, wait_for, write_campaign
from tests.platforms import IS_WINDOWS, needs_signals

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="macOS loses track of daemons")

SCRIPT = f"""{BROOD}
def evaluate(params):
    breed()
    time.sleep(params["x"])
    return 1

if __name__ == "__main__":
    import sys
    print('{{"y": %s}}' % evaluate({{"x": float(sys.argv[1])}}))
"""
COORDINATOR = """
import sys
from bo_campaign.campaign import Campaign
from bo_workers.pools import Pools

with Pools(Campaign.open(sys.argv[1])) as pools:
    pools.evaluate(0, {"x": 600})
"""
KINDS = [{"python": "train.py:evaluate"}, {"command": [sys.executable, "train.py", "{x}"]}]
either_kind = pytest.mark.parametrize("objective", KINDS, ids=["python", "command"])


@either_kind
@pytest.mark.parametrize(
    ("seconds", "timeout", "status"),
    [
        (0, 99, "completed"),
        pytest.param(99, 20 if IS_WINDOWS else 3, "failed", marks=pytest.mark.slow),
    ],
)
def test_all_are_gone_before_the_slot_is_free(tmp_path, objective, seconds, timeout, status):
    campaign = write_campaign(tmp_path, objective | {"timeout": timeout}, {"train.py": SCRIPT})
    with Pools(campaign) as pools:
        assert pools.evaluate(0, {"x": seconds}).status == status
        assert alive(brood(tmp_path)) == []


@either_kind
def test_closing_interrupts_running_and_waiting_trials(tmp_path, objective):
    campaign = write_campaign(tmp_path, objective, {"train.py": SCRIPT})
    before = psutil.Process().children()
    with ThreadPoolExecutor(2) as threads:
        with Pools(campaign) as pools:
            futures = [threads.submit(pools.evaluate, i, {"x": 600}) for i in range(2)]
            pids = brood(tmp_path)
            assert alive(pids) == pids
        assert alive(pids) == []
        assert [future.result().status for future in futures] == ["interrupted"] * 2
    assert psutil.Process().children() == before


@either_kind
@pytest.mark.parametrize(
    "name", [pytest.param("SIGINT", marks=[pytest.mark.slow, needs_signals]), "SIGKILL"]
)
def test_all_end_with_the_coordinator(tmp_path, objective, name):
    campaign = write_campaign(tmp_path, objective, {"train.py": SCRIPT})
    command = [sys.executable, "-c", COORDINATOR, campaign.path]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL) as process:
        pids = brood(tmp_path)
        pids += [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        if IS_WINDOWS:
            process.kill()
        else:
            os.killpg(process.pid, signal.Signals[name])
    wait_for(lambda: not alive(pids))


@either_kind
def test_the_kernel_ends_the_group_if_the_supervisor_is_killed_too(tmp_path, objective):
    campaign = write_campaign(tmp_path, objective, {"train.py": SCRIPT})
    with subprocess.Popen([sys.executable, "-c", COORDINATOR, campaign.path]) as process:
        script, child, *other_sessions = brood(tmp_path)
        # On Windows each of the two may be a launcher and its child.
        above = psutil.Process(script).parents()
        above = above[: above.index(psutil.Process(process.pid)) + 1]
        supervisor = next(one for one in above if "bo_workers.supervisor" in one.cmdline()[-1])
        for coordinator in above[above.index(supervisor) + 1 :]:
            coordinator.suspend()
        supervisor.kill()
        process.kill()
    for pid in () if IS_WINDOWS else other_sessions:  # They have left the group, but not the job.
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not alive([script, child, *other_sessions]))


def test_a_worker_killed_while_idle_costs_no_attempt(tmp_path):
    files = {"train.py": "import os\ndef evaluate(params): return os.getpid()"}
    with Pools(write_campaign(tmp_path, KINDS[0], files)) as pools:
        pid = int(pools.evaluate(0, {"x": 0}).outcomes["y"])
        psutil.Process(pid).kill()
        wait_for(lambda: not alive([pid]))
        evaluation = pools.evaluate(1, {"x": 0})
    assert (evaluation.status, evaluation.attempts) == ("completed", 1)


SAVING = """
import os, pathlib, signal, time

def save(*_):
    time.sleep(0.3)
    pathlib.Path("checkpoint").touch()
    os._exit(0)

signal.signal(signal.SIGTERM, save)
pathlib.Path("started").touch()
time.sleep(600)
"""


@needs_signals
def test_a_command_has_time_to_save_when_the_run_is_interrupted(tmp_path):
    campaign = write_campaign(tmp_path, KINDS[1], {"train.py": SAVING})
    with ThreadPoolExecutor(1) as threads, Pools(campaign) as pools:
        running = threads.submit(pools.evaluate, 0, {"x": 0})
        wait_for((tmp_path / "started").exists)
    assert running.result().status == "interrupted"
    assert (tmp_path / "checkpoint").exists()
