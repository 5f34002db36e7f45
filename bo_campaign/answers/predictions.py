"""What the model expects of settings, and the doubts on that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

from bo_campaign.answers import doubts
from bo_campaign.answers.judging import Judge
from bo_campaign.errors import CampaignError
from bo_core.problem.space import Space
from bo_core.records import Estimate, Point, as_scalars

MAX_EXPLAINED = 1000
"""In a longer table, no row is told that it lies far from all results: that takes a while."""


@dataclass(frozen=True)
class Prediction:
    """By outcome and formula, the true value, or that of one new measurement.

    `chance` is that of a new run to give a result that meets every limit.
    """

    params: Point
    prediction: dict[str, Estimate]
    chance: float
    warnings: list[str]


def predict(judge: Judge, points: Sequence[Point], noise: bool = False) -> list[Prediction]:
    """Raises CampaignError if the results do not allow a model."""
    analysis, space = judge.analysis, judge.file.space
    if not analysis.ready:
        doubt = doubts.too_early(judge, has_model=False)
        raise CampaignError(f"{doubt} Record more, then predict again.")
    common = doubts.on_the_model(judge)
    explains = len(points) <= MAX_EXPLAINED and not doubts.too_early(judge, has_model=True)
    allowed = space.valid(space.encode(points)).tolist() if points else []
    found = zip(points, analysis.predict(points, noise), analysis.chance(points), strict=True)
    predictions = []
    for (point, estimates, chance), is_allowed in zip(found, allowed, strict=True):
        warnings = [*common, *(doubts.on_distance(judge, point) if explains else ())]
        if _is_beyond_ranges(space, point):
            warnings.append("It lies outside the ranges, so the model extrapolates.")
        elif not is_allowed and (why := space.violation(point)):
            warnings.append(f"The campaign rules it out: {why}")
        predictions.append(Prediction(point, estimates, chance, warnings))
    return predictions


def _is_beyond_ranges(space: Space, point: Point) -> bool:
    return any(
        p.kind != "choice" and not p.least <= float(point.get(name, p.low)) <= p.high
        for name, p in space.parameters.items()
    )


def prediction_table(
    settings: Sequence[str], predictions: Sequence[Prediction], has_limits: bool
) -> tuple[list[str], list[list[Any]]]:
    """A header and a row for each. An outcome `y` has the columns `y`, `y_low` and `y_high`."""
    names = list(predictions[0].prediction) if predictions else []
    header = [*settings, *(name + end for name in names for end in ("", "_low", "_high"))]
    chance = "boflow.chance" if "chance" in header else "chance"
    rows = [
        [
            *map(as_scalars(one.params).get, settings),
            *(x for name in names for x in astuple(one.prediction[name])),
            *([one.chance] if has_limits else []),
        ]
        for one in predictions
    ]
    return [*header, *([chance] if has_limits else [])], rows
