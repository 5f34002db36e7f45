"""A validated optimisation problem: all that the core needs to know of a campaign."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bo_core import checks
from bo_core.catalogue import Strategy, parse_strategy
from bo_core.errors import InputError
from bo_core.problem.cost import Cost
from bo_core.problem.definitions import ParameterDefinitions
from bo_core.problem.goal import Goal
from bo_core.problem.goal_limits import space_within
from bo_core.problem.listing import Candidates
from bo_core.problem.plate import Control, Plate, parse_controls, parse_plate
from bo_core.problem.settings import ModelSettings
from bo_core.problem.sources import Source, parse_sources
from bo_core.problem.space import Space
from bo_core.problem.stopping import EarlyStopping, Take, parse_early_stopping

BATCH = "batch"
MAX_BLOCKS = 4
_SHORT_START = 5
"""Settings before the model takes over, where sources guide it or a design would ignore costs."""


@dataclass(frozen=True)
class Problem:
    """What to optimise and how: a campaign's space, goal, strategy and model, all checked.

    The model takes over once there are `initial` results. Each proposed setting is evaluated
    `replicates` times, and `seed` fixes every random choice. With a `plate`, each batch is one.
    `take` says which step of its curve a trial's result is. Each level of the `blocks` may read
    high or low, and every batch has the `controls`. The search weighs gain against any `cost`.
    Make one with `build`.
    """

    space: Space
    goal: Goal
    strategy: Strategy
    model: ModelSettings
    initial: int
    replicates: int
    seed: int
    plate: Plate | None = None
    early_stopping: EarlyStopping | None = None
    take: Take = "last"
    sources: tuple[Source, ...] = ()
    blocks: tuple[str, ...] = (BATCH,)
    controls: tuple[Control, ...] = ()
    cost: Cost | None = None

    @classmethod
    def build(
        cls,
        parameters: object,
        goal: object,
        constraints: object = (),
        forbidden: object = (),
        candidates: Candidates | None = None,
        strategy: object = "auto",
        model: object = None,
        initial: int | None = None,
        replicates: int = 1,
        seed: int = 0,
        learn_from: object = (),
        plate: object = None,
        early_stopping: object = None,
        take: str = "last",
        outcomes: object = None,
        blocks: object = None,
        controls: object = (),
        cost: object = None,
    ) -> Problem:
        """The problem that these sections of a campaign file describe, or an InputError.

        For example `Problem.build({"x": {"low": 0, "high": 1}}, {"minimize": "loss"})`.
        """
        definitions = checks.parse(ParameterDefinitions, parameters, ("parameters",))
        aim = Goal(goal, definitions, outcomes)
        space = space_within(aim, definitions, constraints, forbidden, candidates)
        replicates = checks.parse(checks.Positive, replicates, ("replicates",), le=1_000)
        if initial is None and isinstance(strategy, Mapping):
            initial = strategy.get("initial")
        is_default = initial is None
        if initial is None:
            settings = 2 * space.dimension + 2
            initial = (settings if cost is None else min(settings, _SHORT_START)) * replicates
        chosen = parse_strategy(strategy, features(space, aim))
        wells = parse_plate(plate, space, replicates, controls)
        problem = cls(
            space=space,
            goal=aim,
            strategy=chosen,
            model=checks.parse(ModelSettings, chosen.model_section(model or {}), ("model",)),
            initial=checks.parse(checks.Count, initial, ("strategy", "initial"), le=1_000_000),
            replicates=replicates,
            seed=checks.parse(checks.Count, seed, ("seed",), le=2**64),
            plate=wells,
            controls=tuple(wells.controls)
            if wells
            else parse_controls(controls, space, replicates),
            early_stopping=parse_early_stopping(
                early_stopping, aim, [name for name, p in space.parameters.items() if p.numeric]
            ),
            take=checks.parse(Take, take, ("take",)),
            blocks=_blocks(blocks, space, aim),
            cost=None if cost is None else Cost(cost, definitions, aim),
        )
        if problem.cost:
            problem.cost.require_values(space)
        if aim.full_level and aim.full_level.keys() == space.parameters.keys():
            raise InputError("Every parameter has `fidelity`. Add one to search.", ("parameters",))
        return problem.learning_from(learn_from, shorter_start=is_default)

    def learning_from(self, tables: object, shorter_start: bool) -> Problem:
        """With these `tables` as sources, which make a long initial design needless."""
        if not (sources := parse_sources(tables, self.space, self.goal)):
            return self
        short = min(self.initial, _SHORT_START * self.replicates)
        return replace(self, sources=sources, initial=short if shorter_start else self.initial)

    def stream(self, batch: int, purpose: str) -> np.random.Generator:
        """Random numbers that depend on the seed, the batch and the purpose alone."""
        return np.random.default_rng([self.seed, batch, zlib.crc32(purpose.encode())])


def _blocks(section: object, space: Space, goal: Goal) -> tuple[str, ...]:
    if section is None:
        return (BATCH,)
    names = tuple(dict.fromkeys(checks.parse(checks.OneOrMore[str], section, ("blocks",))))
    checks.at_most(names, MAX_BLOCKS, "blocks", ("blocks",))
    for name in names:
        if name != BATCH and (name in space.parameters or name in goal.outcomes):
            raise InputError(
                f"'{name}' is modelled already. A block is `batch`, or something that is only "
                "recorded, such as a lot.",
                ("blocks",),
            )
    return names


def features(space: Space, goal: Goal) -> set[str]:
    """What a problem asks of a strategy, in the words of a refusal."""
    plain = all(o.label in goal.outcomes and o.target is None for o in goal.objectives)
    present = {
        "unordered choices": space.categorical.any(),
        "shared settings": space.shared.any(),
        "linear constraints": bool(space.constraints),
        "formulas or targets": not plain,
        "outcome constraints": bool(goal.constraints),
        "several objectives": len(goal.objectives) > 1,
    }
    return {feature for feature, holds in present.items() if holds}
