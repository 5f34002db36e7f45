"""A few trials of the Pareto set to choose among, each with a name that says what it is for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bo_campaign.record.trial import Trial
from bo_campaign.wording import show
from bo_core import checks
from bo_core.errors import InputError, suggest
from bo_core.problem.goal import Goal
from bo_core.problem.objective import Objective

Weights = Mapping[str, float] | Sequence[float] | str
"""By objective, or in the goal's order, or either as it is typed: `yield=3,cost=1` or `3,1`."""

TIE_BREAK = 0.05
"""How much the sum of the shortfalls counts beside the largest, as in the model's own merge."""
_NAMED = re.compile(r"([^=]+)=([^,=]*)(?:,|$)")
_PLACE = ("weights",)


@dataclass(frozen=True)
class TradeOff:
    name: str
    trial: Trial


def checked_weights(goal: Goal, given: Weights | None) -> dict[str, float] | None:
    """A weight for each objective, in the goal's order. One that is not named weighs 1."""
    if given is None:
        return None
    labels = [objective.label for objective in goal.objectives]
    if len(labels) < 2:
        raise InputError("The goal has one objective, so there is nothing to weigh.", _PLACE)
    entries = _split(given, labels) if isinstance(given, str) else given
    if not isinstance(entries, Mapping):
        numbers = checks.listed(entries)
        if len(numbers) != len(labels):
            raise InputError(f"Give {len(labels)} numbers, for {', '.join(labels)}.", _PLACE)
        entries = dict(zip(labels, numbers, strict=True))
    weights = dict.fromkeys(labels, 1.0)
    for name, value in entries.items():
        if name not in labels:
            raise InputError(f"'{name}' is no objective. {suggest(name, labels)}", _PLACE)
        try:
            weights[name] = float(value)
        except (TypeError, ValueError, OverflowError):
            weights[name] = math.nan
        if not 0 <= weights[name] < 1e15:
            shown = checks.shown(value)
            raise InputError(f"{shown} is no weight. Give a number, 0 or more.", (*_PLACE, name))
    if not any(weights.values()):
        raise InputError("All of them are 0. Give one objective more.", _PLACE)
    return weights


def _split(text: str, labels: Sequence[str]) -> Mapping[str, str] | list[str]:
    if "=" not in text:
        return text.split(",")
    if _NAMED.sub("", text).strip():
        raise InputError(f"Write them as {labels[0]}=3,{labels[1]}=1.", _PLACE)
    pairs = [(name.strip(), value) for name, value in _NAMED.findall(text)]
    if len(dict(pairs)) < len(pairs):
        raise InputError("An objective is named twice. Name it once.", _PLACE)
    return dict(pairs)


def shortfalls(goal: Goal, front: Sequence[Trial]) -> np.ndarray:
    """(trials, objectives): 0 at the best value in `front`, and 1 at the worst there."""
    utilities = goal.utilities([trial.result for trial in front])
    spread = np.ptp(utilities, axis=0)
    return (utilities.max(0) - utilities) / np.where(spread > 0, spread, 1.0)


def trade_offs(
    goal: Goal, front: Sequence[Trial], weights: Mapping[str, float] | None = None
) -> list[TradeOff]:
    """The compromise, then the best in each objective. Empty unless there are several.

    The compromise has the least of the largest weighted shortfall. A weighted sum would jump
    from one end to the other wherever the front bends inward.
    """
    if len(goal.objectives) < 2 or not front:
        return []
    table = shortfalls(goal, front)
    weighted = table * (list(weights.values()) if weights else 1.0)
    compromise = int((weighted.max(1) + TIE_BREAK * weighted.sum(1)).argmin())
    names = {compromise: ["by your weights" if weights else "balanced"]}
    for column, objective in zip(table.T, goal.objectives, strict=True):
        names.setdefault(int(np.lexsort((table.sum(1), column))[0]), []).append(_end(objective))
    if not weights and len(names[compromise]) > 1:
        del names[compromise][0]  # An end of the front is no balance.
    texts = {index: ", ".join(words) for index, words in names.items()}
    return [TradeOff(text[0].upper() + text[1:], front[index]) for index, text in texts.items()]


def _end(objective: Objective) -> str:
    if objective.target is not None:
        return f"nearest to {objective.label} = {show(objective.target)}"
    return f"{'lowest' if objective.direction == 'minimize' else 'highest'} {objective.label}"
