"""One iteration as three pure functions: `choose(sample(fit(problem, history)), count)`.

`Optimizer` calls them in a row, and the Prefect tasks wrap the same three.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial

from bo_core.choosing import Request, choose_batch
from bo_core.errors import InputError
from bo_core.levels import at_cheap_level
from bo_core.model.fitting import FittedModel, SampledModel, fit, sample
from bo_core.problem.cost import SECONDS
from bo_core.problem.expected_cost import expected_cost
from bo_core.records import Batch, Value
from bo_core.search.available import held_values
from bo_core.strategies import fidelity

__all__ = ["FittedModel", "SampledModel", "choose", "fit", "sample"]

MAX_BATCH = 10_000


def choose(
    beliefs: SampledModel,
    count: int,
    *,
    at: Mapping[str, Value] | None = None,
    dispensable: bool = False,
) -> Batch:
    """Up to `count` settings, each `replicates` times. Numerical trouble only warns.

    `at` holds parameters at these values for the whole batch. It is an `InputError` if no valid,
    untried setting has them. With `dispensable`, the other settings that have no step are rounded
    to a few digits, and the predictions are those at the rounded settings.

    A measured parameter that `at` lacks is held at its latest value. `count` includes the controls,
    repeats and checks. With a plate, the proposals come in the order of their wells.

        batch = choose(sample(fit(problem, history)), 4, at={"temperature": 80})
    """
    problem, history = beliefs.fit.whole
    held = held_values(problem.space, at, history.results)
    cost = expected_cost(problem, history.results)
    request = Request(count, held, dispensable, cost, is_last=history.left.ends_with(count))
    # A lab's trials have no run time, and its `budget.time` is no mistake.
    is_wanted = problem.cost and problem.cost.text != SECONDS
    if is_wanted and cost is None and any(result.completed for result in history.results):
        text = "No result says what it cost, so all settings count alike. Check `cost`."
        beliefs = replace(beliefs, fit=beliefs.fit.warned(text))
    if problem.goal.full_level:
        return _at_one_level(beliefs, request)
    return choose_batch(beliefs, request)


def _at_one_level(sampled: SampledModel, request: Request) -> Batch:
    """With `fidelity`: the level that is asked for or due, or the full one if that has no room."""
    problem, history = sampled.fit.whole
    goal, spelled = problem.goal, partial(problem.space.admitted, path=("at",))
    level = goal.full_level
    if named := {name: request.held[name] for name in level if name in request.held}:
        level = level | named
    elif fidelity.is_cheap_due(sampled.fit, request.cost, request.count):
        level = goal.cheap_level

    state = sampled.state() | {"cheap": history.state.get("cheap", {})}
    if not goal.is_full(level):
        cheap = sample(fit(*at_cheap_level(problem, history)))
        with nullcontext() if named else suppress(InputError):
            batch = choose_batch(cheap, replace(request, level=spelled(level)))
            if batch.proposals or named:
                return replace(batch, state=state | {"cheap": batch.state}, exhausted=False)
    batch = choose_batch(sampled, replace(request, level=spelled(goal.full_level)))
    return replace(batch, state=state)
