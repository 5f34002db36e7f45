"""A time-out counts only the time for which the trial could run."""

import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from bo_workers.pools import Pools
from tests.objectives.support import wait_for, write_campaign
from tests.platforms import needs_signals

WAITING = """
import os, pathlib, time

def evaluate(params):
    pathlib.Path("pid").write_text(str(os.getpid()))
    os.replace("pid", "started")
    while not os.path.exists("resumed"):
        time.sleep(0.02)
    return 1
"""


def suspended_trial(folder, victims):
    objective = {"python": "train.py:evaluate", "timeout": 2, "retries": 0}
    campaign = write_campaign(folder, objective, {"train.py": WAITING})
    with ThreadPoolExecutor(1) as threads, Pools(campaign) as pools:
        running = threads.submit(pools.evaluate, 0, {"x": 0})
        wait_for((folder / "started").exists)
        processes = victims(psutil.Process(int((folder / "started").read_text())))
        for process in processes:
            process.suspend()
        time.sleep(3)
        for process in filter(psutil.Process.is_running, processes):
            process.resume()
        time.sleep(0.3)  # The supervisor looks at its clock while the trial still runs.
        (folder / "resumed").touch()
        return running.result()


def with_its_supervisor(worker):
    above = worker.parents()
    return [*above[: above.index(psutil.Process())], worker]


def test_a_trial_goes_on_after_the_whole_slot_was_suspended(tmp_path):
    evaluation = suspended_trial(tmp_path, with_its_supervisor)
    assert (evaluation.status, evaluation.error) == ("completed", None)
    assert evaluation.seconds < 2


@needs_signals
def test_a_trial_that_alone_is_suspended_past_its_time_is_lost(tmp_path):
    evaluation = suspended_trial(tmp_path, lambda worker: [worker])
    assert evaluation.status == "lost"
    assert "suspended" in evaluation.error
