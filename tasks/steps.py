"""The three steps of choosing a batch, as Prefect tasks. Each notes its time in `seconds`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from bo_core import steps
from bo_core.problem import Problem
from bo_core.records import Batch, History

# The ledger is the checkpoint. Prefect's cache would hash every input, and merge replicates.
UNCACHED: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False, "retries": 0}


@contextmanager
def _timed(seconds: dict[str, float], step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[step] = time.perf_counter() - start


@task(name="fit", task_run_name="fit, batch {history.batch}", **UNCACHED)
def fit(problem: Problem, history: History, seconds: dict[str, float]) -> steps.Fit:
    with _timed(seconds, "fit"):
        return steps.fit(problem, history)


# The font of Prefect's graph has no θ.
@task(name="sample θ", task_run_name="sample theta, batch {batch}", **UNCACHED)
def sample(fitted: steps.Fit, batch: int, seconds: dict[str, float]) -> steps.Beliefs:
    with _timed(seconds, "sample"):
        return steps.sample(fitted)


@task(name="choose", task_run_name="choose, batch {batch}", **UNCACHED)
def choose(beliefs: steps.Beliefs, count: int, batch: int, seconds: dict[str, float]) -> Batch:
    with _timed(seconds, "choose"):
        return steps.choose(beliefs, count)
