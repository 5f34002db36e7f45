"""The three steps of choosing a batch, as Prefect tasks. `batch` numbers the task run.

Each imports the core as it runs: a deployment's step that has nothing to choose needs no torch.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from bo_core.records import Batch, History

if TYPE_CHECKING:
    from bo_core.problem import Problem
    from bo_core.steps import FittedModel, SampledModel

# The ledger is the checkpoint. Prefect's cache would hash every input, and merge replicates.
UNCACHED: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False, "retries": 0}


@task(name="fit", task_run_name="fit, batch {history.batch}", **UNCACHED)
def fit(problem: Problem, history: History) -> FittedModel:
    from bo_core import steps

    return steps.fit(problem, history)


# The font of Prefect's graph has no θ.
@task(name="sample θ", task_run_name="sample theta, batch {batch}", **UNCACHED)
def sample(fitted: FittedModel, batch: int) -> SampledModel:
    from bo_core import steps

    return steps.sample(fitted)


@task(name="choose", task_run_name="choose, batch {batch}", **UNCACHED)
def choose(sampled: SampledModel, count: int, options: dict[str, Any], batch: int) -> Batch:
    from bo_core import steps

    return steps.choose(sampled, count, **options)
