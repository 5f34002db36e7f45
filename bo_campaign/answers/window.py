"""The operating window of a campaign, with the doubts on it."""

from __future__ import annotations

from dataclasses import dataclass, field

from bo_campaign.answers import doubts
from bo_campaign.answers.judging import Judge
from bo_core.records import Point


@dataclass(frozen=True)
class OperatingWindow:
    """As `bo_core.analysis.window.Window`, with the reasons not to lean on it."""

    centre: Point | None = None
    ranges: dict[str, dict] = field(default_factory=dict)
    pass_rate: float | None = None
    worst: float | None = None
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)


def window(judge: Judge) -> OperatingWindow:
    """With too few results there is none: the model would only repeat its prior."""
    if judge.file.goal.constraints and len(judge.completed) < doubts.enough_results(judge.file):
        return OperatingWindow(reason=doubts.too_early(judge, has_model=False))
    if (kept := judge.recall("window")) is None:
        found = judge.analysis.window()
        kept = vars(found) | {"warnings": doubts.on_the_model(judge) if found.centre else []}
        judge.keep("window", kept)
    return OperatingWindow(**kept)
