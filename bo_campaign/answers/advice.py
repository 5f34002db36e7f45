"""What the model advises besides the answer: its own picks, and the gain from going on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bo_campaign.answers import doubts
from bo_campaign.answers.breaches import breach
from bo_campaign.answers.judging import Judge
from bo_campaign.record.trial import estimates
from bo_core.errors import InputError
from bo_core.records import Point, Recommendation

LEAST_GAIN = 0.01
"""Below this share of the results' span, a batch is hardly worth running."""


@dataclass(frozen=True)
class Advice:
    """`tried` is the tried setting that the model rates highest, `recommended` the best anywhere.

    `expected_gain` is that of one more batch, and `gains` has it for each objective's own best.
    All are None or empty while there is no model. `warnings` say why not to lean on the model.
    The search `is_exhausted` if a model without such doubts expects next to no gain.
    """

    tried: Recommendation | None = None
    recommended: Recommendation | None = None
    expected_gain: float | None = None
    warnings: list[str] = field(default_factory=list)
    gains: dict[str, float] = field(default_factory=dict)
    is_exhausted: bool = False


def known_advice(judge: Judge) -> Advice | None:
    """That which is kept for these results, if any."""
    if (kept := judge.recall("advice")) is None:
        return None
    picks = {name: _recommendation(kept[name]) for name in ("tried", "recommended")}
    return Advice(**kept | picks)


def advice(
    judge: Judge, at: Point | None = None, weights: Mapping[str, float] | None = None
) -> Advice:
    """`at` holds some parameters at values, and `weights` say how much each objective counts."""
    if not judge.completed:
        return Advice()
    if at or weights:
        return _advise(judge, at, weights)
    if (known := known_advice(judge)) is None:
        known = _advise(judge, None, None)
        judge.keep("advice", asdict(known))
    return known


def _advise(judge: Judge, at: Point | None, weights: Mapping[str, float] | None) -> Advice:
    file, analysis = judge.file, judge.analysis
    try:
        answer = analysis.answer(at, list(weights.values()) if weights else None)
        gain = None if at else analysis.gain(file.config.batch_size())
        warnings = [*doubts.on_the_model(judge), *analysis.warnings]
    except InputError:
        raise
    except (ArithmeticError, RuntimeError, ValueError) as error:
        # What was measured is still worth showing.
        return Advice(warnings=[f"The model could not recommend a setting ({error})."])
    for pick, name in ((answer.tried, "best tried"), (answer.recommended, "recommended")):
        if pick and (why := breach(file.space, pick.params)):
            warnings.append(f"The model's {name} setting is not allowed today: {why}.")
    if answer.recommended and not doubts.too_early(judge, analysis.ready):
        warnings += doubts.on_distance(judge, answer.recommended.params, "the recommended ")
    if gain is None:
        return Advice(answer.tried, answer.recommended, None, warnings)
    labels = [objective.label for objective in file.goal.objectives]
    gains = dict(zip(labels, gain.each, strict=True))
    is_exhausted = not warnings and all(_is_slight(judge, *one) for one in gains.items())
    return Advice(answer.tried, answer.recommended, gain.total, warnings, gains, is_exhausted)


def _is_slight(judge: Judge, label: str, gain: float) -> bool:
    """The span leaves out the worst quarter, where a few wild results would stretch it."""
    goal = judge.file.goal
    index = [objective.label for objective in goal.objectives].index(label)
    utilities = goal.utilities([trial.result for trial in judge.completed])[:, index]
    utilities = utilities[np.isfinite(utilities)]
    return bool(len(utilities)) and bool(
        gain < LEAST_GAIN * (utilities.max() - np.quantile(utilities, 0.25))
    )


def _recommendation(data: dict[str, Any] | None) -> Recommendation | None:
    if data is None:
        return None
    return Recommendation(data["params"], estimates(data["estimates"]), data["feasibility"])
