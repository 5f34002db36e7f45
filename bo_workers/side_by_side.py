"""`optimize` on worker processes: a function of this process, closures included, and no Prefect."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import cloudpickle

from bo_campaign.answers.judging import Judge
from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import ObjectiveConfig, PoolConfig, Seconds
from bo_campaign.record.trial import Trial
from bo_campaign.running.budget import Budget
from bo_campaign.running.chooser import Chooser, NextBatch
from bo_campaign.running.display import Display
from bo_campaign.running.ending import Ending, Limits
from bo_campaign.running.loop import EventLoop
from bo_core import checks
from bo_core.errors import InputError
from bo_core.records import Point
from bo_workers.pools import Pools

_LOADER = """\
import os, pickle, sys

os.chdir({folder!r})
sys.path[:0] = {path!r}
with open({pickled!r}, "rb") as file:
    function = pickle.load(file)

def evaluate(params):
    os.chdir({folder!r})
    return function(params)
"""


class _PlainTasks:
    """The loop's `Tasks`, on threads."""

    steps, runs_beside = None, True

    def __init__(self, pools: Pools, on_results: Callable[[], None]) -> None:
        self._pools, self._chooser, self._on_results = pools, Chooser(pools.events), on_results
        self._threads = ThreadPoolExecutor(pools.slots, thread_name_prefix="evaluate")

    def evaluate(self, trial: Trial, slot: int) -> Future[Any]:
        arguments = trial.id, trial.params, None, trial.attempts, slot
        return self._threads.submit(self._pools.evaluate, *arguments)

    def recheck(self, trial: Trial, slot: int) -> Future[Any]:
        return self._threads.submit(self._pools.evaluate_control, trial.id, trial.params, slot)

    def choose(self, choice: Callable[[], NextBatch]) -> None:
        self._chooser.begin(choice)

    def log(self, trials: list[Trial]) -> None:
        self._on_results()

    def close(self) -> None:
        self._chooser.close()
        self._threads.shutdown()


def optimize(
    campaign: Campaign,
    function: Callable[[Point], Any],
    limits: Limits,
    display: Display,
    n_jobs: int,
    timeout: float | str | None,
) -> Ending:
    """Run the campaign with `n_jobs` slots, or with -1 one for each core, in place of its pools."""
    count = (os.cpu_count() or 1) if n_jobs == -1 else n_jobs
    workers = checks.parse(checks.Positive, count, ("n_jobs",), le=4096)
    seconds = timeout if timeout is None else checks.parse(Seconds, timeout, ("timeout",))
    with tempfile.TemporaryDirectory() as folder, campaign.running(display.warn) as run:
        campaign.track()
        own = campaign.config.objective
        kept = own.model_dump(include={"env", "shared", "take", "step", "grace"}) if own else {}
        objective = {"python": f"{_saved(function, Path(folder))}:evaluate", "timeout": seconds}
        # Only the pools see the stand-in, so that the campaign stays what its file says.
        stand_in = Campaign(campaign.path, campaign.document.text)
        stand_in.config = campaign.config.model_copy(
            update={
                "objective": ObjectiveConfig.model_validate(kept | objective),
                "pools": {"cpu": PoolConfig.model_validate({"workers": workers})},
            }
        )
        budget = Budget(campaign, limits.batches, limits.trials, workers, automatic=True)
        with Pools(stand_in) as pools:
            tasks = _PlainTasks(pools, campaign.mirror.nudge)
            loop = EventLoop(run, budget, limits, campaign.next_batch, pools, tasks, display)
            ending = loop.turn()
        Judge(campaign, run.ledger.trials()).leading_verdict()  # for `status` and for MLflow
        return ending


def _saved(function: Callable[[Point], Any], folder: Path) -> Path:
    """A Python file whose `evaluate` calls the function, with our working folder and imports."""
    pickled, loader = folder / "function.pickle", folder / "boflow_function.py"
    try:
        pickled.write_bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to a worker process ({error}). Have it open files and "
            "connections itself, or leave out n_jobs and timeout."
        ) from None
    path = [os.path.abspath(entry) for entry in sys.path]
    text = _LOADER.format(folder=os.getcwd(), path=path, pickled=str(pickled))
    loader.write_text(text, encoding="utf-8")
    return loader
