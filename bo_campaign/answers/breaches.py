"""Trials whose settings today's file does not allow. They teach, but are no answer unremarked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bo_campaign.config.file import CampaignFile
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.doubts import why_invalid
from bo_campaign.record.trial import Trial
from bo_campaign.wording import show, show_pairs, show_result
from bo_core.answer import answer_by_runs
from bo_core.problem.plate import is_control
from bo_core.problem.space import Space
from bo_core.records import Point
from bo_core.status import Status

_NAMED_BREACHES = 3
_SPACE_SECTIONS = ("parameters", "constraints", "forbidden", "candidates")


def breach(space: Space, point: Point) -> str | None:
    """Which of today's choices, ranges, constraints or `forbidden` a tried setting breaks, if any.

    A value between two steps breaks nothing: that is how settings come out at a bench.
    """
    for name, value in point.items():
        parameter = space.parameters.get(name)
        if parameter is None or parameter.measured or parameter.admits(value):
            continue
        if parameter.choices is not None:
            return f"{show_pairs({name: value})} is not one of the choices"
        if not parameter.low <= value <= parameter.high:
            ends = f"{show(parameter.low)} to {show(parameter.high)}"
            return f"{show_pairs({name: value}, 15)} is outside the range {ends}"
    return None if space.valid(space.encode([point]))[0] else why_invalid(space, point)[1]


def ruled_out(campaign: CampaignFile, ledger: Ledger, trials: Sequence[Trial]) -> dict[int, str]:
    """The pending ones of these trials that an edit of the file has ruled out, and why.

    A recipe of the user's own may break the file's rules from the start, and then stands.
    """
    batches, today = ledger.batches(), campaign.document.data
    edited = {
        revision.number
        for revision in ledger.revisions()
        if any(revision.data.get(section) != today.get(section) for section in _SPACE_SECTIONS)
    }
    reasons = {}
    for trial in trials:
        if trial.status is not Status.PENDING or is_control(trial.reason):
            continue
        if batches[trial.batch].revision in edited and (
            why := breach(campaign.space, trial.planned)
        ):
            reasons[trial.id] = why
    return reasons


def breach_warnings(
    campaign: CampaignFile, leaders: Sequence[Trial], trials: Sequence[Trial]
) -> list[str]:
    """Sentences on those `leaders` that are not allowed today, and on which of the `trials` are."""
    reasons = {t.id: why for t in leaders if (why := breach(campaign.space, t.params))}
    if not reasons:
        return []
    texts = [f"Trial {key} is not allowed today: {why}." for key, why in reasons.items()]
    if others := list(reasons)[_NAMED_BREACHES:]:
        texts[_NAMED_BREACHES:] = [f"Not allowed either: trial {', '.join(map(str, others))}."]
    allowed = allowed_among(campaign, leaders, trials)
    if not allowed:
        return [*texts, "No trial that is allowed has met the goal yet."]
    if len(allowed) > 1:
        ids = ", ".join(str(trial.id) for trial in allowed)
        return [*texts, f"The best trade-offs that are allowed are those of trials {ids}."]
    values = show_result(campaign.goal, allowed[0])
    return [*texts, f"The best that is allowed is trial {allowed[0].id}, with {values}."]


def allowed_among(
    campaign: CampaignFile, leaders: Sequence[Trial], trials: Sequence[Trial]
) -> list[Trial]:
    """The `leaders` if today's file allows them all, or else the best `trials` that it allows."""
    space = campaign.space
    if not any(breach(space, trial.params) for trial in leaders):
        return list(leaders)
    allowed = [trial for trial in trials if trial.is_result and not breach(space, trial.params)]
    answer = answer_by_runs(campaign.goal, [trial.result for trial in allowed])
    return [replace(allowed[one.runs[0]], outcomes=dict(one.outcomes)) for one in answer.leaders]
