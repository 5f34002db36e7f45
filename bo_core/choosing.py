"""Filling one batch: the defaults, settings that are run again, then the strategy's choices."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from bo_core.acquisition.incumbents import Incumbents
from bo_core.analysis.estimates import predict
from bo_core.errors import InputError
from bo_core.model.fitting import FittedModel, SampledModel, sample
from bo_core.model.price import Price
from bo_core.numerics import NUMERICAL_ERRORS, threads_for
from bo_core.problem import Problem
from bo_core.problem.expected_cost import ExpectedCost
from bo_core.problem.plate import well_position
from bo_core.records import CHECK, REPEAT, Batch, Estimate, Point, Proposal
from bo_core.search.dispensing import as_given, names_given, rounded
from bo_core.search.filling import BatchFilling, Spread
from bo_core.stopping.checks import worth_checking
from bo_core.strategies import design, feasible, fidelity, guided
from bo_core.strategies.context import Context, Propose
from bo_core.strategies.repeats import worth_repeating
from bo_core.strategies.rounds import in_rounds

_USUAL_POINTS = 128


@dataclass(frozen=True)
class Request:
    """`held` are the caller's values, and `level` those of the parameters with `fidelity`."""

    count: int
    held: Point
    dispensable: bool
    cost: ExpectedCost | None
    is_last: bool
    level: Point = field(default_factory=dict)


def choose_batch(sampled: SampledModel, request: Request) -> Batch:
    """After numerical trouble it tries a simpler model, and then none."""
    with threads_for(len(sampled.fit.x)), torch.no_grad():
        for retreat in (FittedModel.simplified, FittedModel.abandoned):
            try:
                return _choose(sampled, request)
            except NUMERICAL_ERRORS as error:
                sampled = sample(retreat(sampled.fit, error))
        return _choose(sampled, request)


def _choose(sampled: SampledModel, request: Request) -> Batch:
    count, at, dispensable = request.count, request.held | request.level, request.dispensable
    problem, history = sampled.fit.problem, sampled.fit.history
    space = problem.space
    earlier = np.vstack([sampled.fit.x.cpu().numpy(), space.encode(history.pending)])
    filling = BatchFilling(
        problem, earlier, sampled.fit.stream("choose"), at, count, _spread(sampled)
    )
    is_held = not all(space.parameters[name].measured for name in request.held)
    if is_held and count > 0 and not len(filling.sample(1)):
        raise InputError(
            "Every setting with these values is tried or pending. Change one, or hold fewer.",
            ("at",),
        )
    default = _default(sampled.fit, at)
    reasons = ["the defaults"] if filling.start(default) else []
    given = [at, *([default] if default and reasons else []), *(c.values for c in filling.controls)]
    first, repeats = len(reasons), []
    for reason, points in _known_settings(sampled, filling, request):
        repeats += (taken := _take(points, filling))
        reasons += [reason] * len(taken)
    again = slice(first, len(reasons))
    reasons += _fill(_priced(sampled, filling, request.cost), filling)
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
        or (count > 0 and not (reasons or request.held) and not len(filling.sample(1))),
    )


def _known_settings(
    sampled: SampledModel, filling: BatchFilling, request: Request
) -> Iterator[tuple[str, list[Point]]]:
    """By reason, the tried settings that are worth running again, while there are places."""
    fit = sampled.fit
    if filling.vacancies:
        yield CHECK, worth_checking(fit.problem, fit.history, request.is_last)
    if filling.vacancies and fit.problem.goal.full_level:
        yield fidelity.REASON, fidelity.worth_promoting(fit)
    has_model = sampled.posterior is not None and fit.knows_ends
    if fit.problem.strategy.repeats and has_model and filling.vacancies and not filling.exhausted:
        yield REPEAT, worth_repeating(Context(sampled, filling), filling.vacancies)


def _take(points: list[Point], filling: BatchFilling) -> list[Point]:
    """Fill the next places with those of the `points` that fit them."""
    taken = []
    for point in points:
        row = filling.space.encode([point])
        # The next well may be in a row or column with other shared settings.
        if filling.vacancies and filling.space.agrees(row, filling.like)[0]:
            filling.take(row[0])
            taken.append(point)
    return taken


def _priced(
    sampled: SampledModel, filling: BatchFilling, cost: ExpectedCost | None
) -> SampledModel:
    """With a posterior under which every score weighs gain against cost."""
    if cost is None or sampled.posterior is None:
        return sampled
    space = filling.space
    usual = space.sample(_USUAL_POINTS, sampled.fit.stream("price"), filling.like)
    if not len(usual):
        return sampled
    return replace(sampled, posterior=replace(sampled.posterior, price=Price(space, cost, usual)))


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
    return space.default | {
        name: at[name]
        for name in at
        if space.parameters[name].measured or space.parameters[name].fidelity
    }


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
