"""One iteration as three pure functions: `choose(sample(fit(problem, history)), count)`.

`Optimizer` calls them in a row, and the Prefect tasks wrap the same three.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import deepcopy

import numpy as np
import torch

from bo_core.acquisition.incumbents import Incumbents
from bo_core.analysis.estimates import predict
from bo_core.errors import InputError
from bo_core.model.fitting import FittedModel, SampledModel, fit, sample
from bo_core.numerics import NUMERICAL_ERRORS, threads_for
from bo_core.problem import Problem
from bo_core.problem.plate import well_position
from bo_core.records import REPEAT, Batch, Estimate, Point, Proposal, Value
from bo_core.search.available import held_values
from bo_core.search.dispensing import as_given, names_given, rounded
from bo_core.search.filling import BatchFilling, Spread
from bo_core.strategies import design, feasible, guided
from bo_core.strategies.context import Context, Propose
from bo_core.strategies.repeats import worth_repeating
from bo_core.strategies.rounds import in_rounds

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

    A measured parameter that `at` lacks is held at its latest value. `count` includes the controls
    and any repeats. With a plate, the proposals come in the order of their wells.

        batch = choose(sample(fit(problem, history)), 4, at={"temperature": 80})
    """
    held = held_values(beliefs.fit.problem.space, at, beliefs.fit.history.results)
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
    filling = BatchFilling(
        problem, earlier, sampled.fit.stream("choose"), at, count, _spread(sampled)
    )
    is_held = not all(space.parameters[name].measured for name in at)
    if is_held and count > 0 and not len(filling.sample(1)):
        raise InputError(
            "Every setting with these values is tried or pending. Change one, or hold fewer.",
            ("at",),
        )
    default = _default(sampled.fit, at)
    reasons = ["the defaults"] if filling.start(default) else []
    given = [at, *([default] if default and reasons else []), *(c.values for c in filling.controls)]
    repeats = _take_repeats(sampled, filling)
    again = slice(len(reasons), len(reasons) + len(repeats))
    reasons += [REPEAT] * len(repeats) + _fill(sampled, filling)
    placed = filling.placed(list(map(Proposal, map(space.decode, filling.chosen), reasons)))
    points = as_given(space, [proposal.params for _, proposal in placed], given)
    points = [space.clear_of_walls(point, names_given(point, given)) for point in points]
    if dispensable:
        known = [*history.pending, *(result.params for result in history.results)]
        points = rounded(space, points, known, given, repeats=len(placed) - len(reasons))
    points[again] = repeats  # To the last digit.
    predictions: list[dict[str, Estimate]] = [{} for _ in points]
    chances: list[float | None] = [None] * len(points)
    if sampled.posterior is not None and sampled.fit.knows_ends and points:
        x = sampled.fit.encode(points)
        predictions = predict(sampled.fit, sampled.posterior, x, noise=True)
        if problem.goal.constraints:
            chances = Incumbents(sampled.fit, sampled.posterior).future.chance(x).tolist()
    proposals = [
        Proposal(deepcopy(point), proposal.reason, prediction, well, chance)
        for (place, proposal), point, prediction, chance in zip(
            placed, points, predictions, chances, strict=True
        )
        for well in place.wells
    ]
    return Batch(
        proposals=sorted(proposals, key=lambda p: well_position(p.well))
        if problem.plate
        else proposals,
        state=sampled.state(),
        model=sampled.summary(),
        warnings=[*sampled.fit.warnings, *_plate_warnings(problem, count, proposals)],
        exhausted=filling.exhausted
        or (count > 0 and not (reasons or at) and not len(filling.sample(1))),
    )


def _take_repeats(sampled: SampledModel, filling: BatchFilling) -> list[Point]:
    """Fill the next places with the tried settings that are worth running again."""
    problem = sampled.fit.problem
    if not problem.strategy.repeats or sampled.posterior is None or not sampled.fit.knows_ends:
        return []
    if not filling.vacancies or filling.exhausted:
        return []
    taken = []
    for point in worth_repeating(Context(sampled, filling), filling.vacancies):
        row = problem.space.encode([point])
        # The next well may be in a row or column with other shared settings.
        if filling.vacancies and problem.space.agrees(row, filling.like)[0]:
            filling.take(row[0])
            taken.append(point)
    return taken


def _fill(sampled: SampledModel, filling: BatchFilling) -> list[str]:
    """Take the strategy's choices, each mended to a point that is available. Returns why."""
    reasons: list[str] = []
    if not filling.vacancies or filling.exhausted:
        return reasons
    for choice in in_rounds(_strategy, sampled, filling, filling.vacancies):
        wanted = choice.x.cpu().numpy() if isinstance(choice.x, torch.Tensor) else choice.x
        if (row := filling.nearest(wanted)) is None:
            break
        filling.take(row)
        reasons.append(choice.reason)
        if not filling.vacancies:
            break
    return reasons


def _default(fit: FittedModel, at: Point) -> Point | None:
    """The setting of the parameters' defaults, while the campaign is in its initial design."""
    space, history = fit.problem.space, fit.history
    is_young = len(history.results) + len(history.pending) < max(fit.problem.initial, 1)
    if space.default is None or not is_young:
        return None
    return space.default | {name: at[name] for name in at if space.parameters[name].measured}


def _spread(sampled: SampledModel) -> Spread:
    if sampled.posterior is not None:
        return "at first"
    strategy = sampled.fit.problem.strategy
    is_design = strategy.entry.uses_model or strategy.load() is design.space_filling
    return "always" if is_design else "never"


def _plate_warnings(problem: Problem, count: int, proposals: list[Proposal]) -> Iterator[str]:
    if (plate := problem.plate) is None or not proposals:
        return
    if count * problem.replicates > plate.rows * plate.columns:
        yield f"A batch is one plate, which holds {plate.capacity} settings and not {count}."
    present = {proposal.reason for proposal in proposals}
    if absent := [control.reason for control in plate.controls if control.reason not in present]:
        yield (
            f"This plate lacks {', '.join(absent)}: it has too few wells, or the control is not "
            "valid with the settings that its well shares."
        )


def _strategy(context: Context) -> Propose:
    strategy, guide = context.problem.strategy, context.sampled.fit.guide
    if not strategy.entry.uses_model:
        return guided.leading(strategy.load(), guide, limit=context.problem.initial)
    if context.sampled.posterior is None:
        return guided.leading(design.space_filling, guide)
    if context.problem.goal.constraints and not context.incumbents.feasible.any():
        return feasible.propose
    return strategy.load()
