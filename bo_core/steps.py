"""One iteration as three pure functions: `choose(sample(fit(problem, history)), count)`.

`Optimizer` calls them in a row, and the Prefect tasks wrap the same three.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from itertools import islice

import numpy as np
import torch

from bo_core.analysis.estimates import predict
from bo_core.errors import InputError
from bo_core.model.fitting import FittedModel, SampledModel, fit, sample
from bo_core.numerics import NUMERICAL_ERRORS, threads_for
from bo_core.records import Batch, Estimate, Point, Proposal, Value
from bo_core.search.available import AvailablePoints, held_values
from bo_core.search.dispensing import rounded
from bo_core.strategies import design, feasible, guided
from bo_core.strategies.context import Choice, Context

__all__ = ["Beliefs", "Fit", "FittedModel", "SampledModel", "choose", "fit", "sample"]

# The names under which these two were released.
Fit, Beliefs = FittedModel, SampledModel

MAX_BATCH = 10_000


def choose(
    beliefs: SampledModel,
    count: int,
    *,
    at: Mapping[str, Value] | None = None,
    dispensable: bool = False,
) -> Batch:
    """Up to `count` new settings, each `replicates` times. Numerical trouble only warns.

    `at` holds parameters at these values for the whole batch. It is an `InputError` if no valid,
    untried setting has them. With `dispensable`, the other settings that have no step are rounded
    to a few digits, and the predictions are those at the rounded settings.

        batch = choose(sample(fit(problem, history)), 4, at={"temperature": 80})
    """
    held = held_values(beliefs.fit.problem.space, at)
    with threads_for(len(beliefs.fit.x)), torch.no_grad():
        for retreat in (FittedModel.simplified, FittedModel.abandoned):
            try:
                return _choose(beliefs, count, held, dispensable)
            except NUMERICAL_ERRORS as error:
                beliefs = sample(retreat(beliefs.fit, error))
        return _choose(beliefs, count, held, dispensable)


def _choose(sampled: SampledModel, count: int, at: Point, dispensable: bool) -> Batch:
    problem, history = sampled.fit.problem, sampled.fit.history
    space = problem.space
    earlier = np.vstack([sampled.fit.x.cpu().numpy(), space.encode(history.pending)])
    available = AvailablePoints(space, earlier, sampled.fit.stream("choose"), at)
    if at and count > 0 and not len(available.sample(1)):
        raise InputError(
            "Every setting with these values is tried or pending. Change one, or hold fewer.",
            ("at",),
        )
    context = Context(sampled, available)
    defaults = _default_first(sampled.fit, available) if count > 0 else []
    reasons = ["the defaults"] * len(defaults)
    if (wanted_count := count - len(defaults)) > 0 and not available.exhausted:
        for choice in islice(_strategy(context)(context, wanted_count), wanted_count):
            wanted = choice.x.cpu().numpy() if isinstance(choice.x, torch.Tensor) else choice.x
            if (row := available.nearest(wanted)) is None:
                break
            available.take(row)
            reasons.append(choice.reason)
    # What is shared with the defaults keeps all of their digits.
    exact = {
        n: v for point in defaults for n, v in point.items() if space.parameters[n].shared
    } | at
    points = [space.decode(row) | exact for row in available.chosen[len(defaults) :]]
    if dispensable:
        known = [*history.pending, *(result.params for result in history.results), *defaults]
        points = rounded(space, points, known, exact)
    points = [*defaults, *points]
    x = sampled.fit.encode(points) if dispensable else context.chosen
    predictions: list[dict[str, Estimate]] = [{} for _ in reasons]
    if sampled.posterior is not None and sampled.fit.knows_ends and reasons:
        predictions = predict(sampled.fit, sampled.posterior, x, noise=True)
    proposals = map(Proposal, points, reasons, predictions)
    return Batch(
        proposals=[
            replace(p, params=deepcopy(p.params))
            for p in proposals
            for _ in range(problem.replicates)
        ],
        state=sampled.state(),
        model=sampled.summary(),
        warnings=list(sampled.fit.warnings),
        exhausted=available.exhausted
        or (count > 0 and not reasons and not len(available.sample(1))),
    )


def _default_first(fit: FittedModel, available: AvailablePoints) -> list[Point]:
    """Take the setting of the parameters' defaults, if the campaign is young and it is untried."""
    default, space = fit.problem.space.default, fit.problem.space
    is_young = len(fit.history.results) + len(fit.history.pending) < max(fit.problem.initial, 1)
    if default is None or not is_young or not available.allows(row := space.encode([default])[0]):
        return []
    available.take(row)
    return [default]


def _strategy(context: Context) -> Callable[[Context, int], Iterator[Choice]]:
    strategy, guide = context.problem.strategy, context.sampled.fit.guide
    if not strategy.entry.uses_model:
        return guided.leading(strategy.load(), guide, limit=context.problem.initial)
    if context.sampled.posterior is None:
        return guided.leading(design.space_filling, guide)
    if context.problem.goal.constraints and not context.incumbents.feasible.any():
        return feasible.propose
    return strategy.load()
