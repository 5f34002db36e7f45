"""Why not to lean on an answer or a prediction, in the words that every way in uses."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import TYPE_CHECKING

from bo_campaign.answers.judging import Judge, Leader, Verdict
from bo_campaign.config.file import CampaignFile
from bo_campaign.wording import counted, goal_values, show, show_interval, show_pairs, show_result
from bo_core.records import Point, side_of

if TYPE_CHECKING:
    from bo_core.analysis.skill import Skill

CANNOT_TELL = "the model cannot yet tell good settings from bad ones"
MAX_NAMED = 5
"""Of suspects, and of settings that were passed over."""


def enough_results(file: CampaignFile) -> int:
    """A model can be fitted to fewer, but then it mostly repeats its prior."""
    return max(2 * len(file.config.parameters) + 2, 10)


def too_early(judge: Judge, has_model: bool) -> str | None:
    """Why the model's word is missing or is only a guess, if so."""
    count, needed = len(judge.completed), enough_results(judge.file)
    if count < needed:
        level = " at the full level" if judge.file.goal.full_level else ""
        text = (
            f"Too few results{level} to draw conclusions: there {'is' if count == 1 else 'are'} "
            f"{count}, and this campaign needs at least {needed}."
        )
        return f"{text} Take what the model says as a rough guess." if has_model else text
    if not has_model:
        outcomes = " or ".join(judge.file.goal.outcomes)
        return f"The model has learnt nothing yet: the results for {outcomes} do not vary."
    return None


def on_the_model(judge: Judge) -> list[str]:
    if early := too_early(judge, judge.analysis.ready):
        return [early]
    return list(_on_skill(judge.analysis.skill(), enough_results(judge.file)))


def no_effect(outcome: str) -> str:
    return f"No setting has shown an effect on {outcome}: noise alone explains its results."


def _on_skill(skills: Mapping[str, Skill], enough: int) -> Iterator[str]:
    for outcome, skill in skills.items():
        if skill.count < enough:
            yield (
                f"{outcome} has too few results ({skill.count}) to judge the model by. "
                "Take what it says as a rough guess."
            )
        elif skill.agreement is not None and not skill.has_trend:
            reason = "" if skill.shows_effect else f"{no_effect(outcome)} "
            yield (
                f"{reason}For {outcome}, {CANNOT_TELL}. Its estimates are guesses, and the best "
                "result may be luck: repeat it before you rely on it."
            )
        elif skill.overconfident:
            yield (
                f"For {outcome}, the model is surer than it should be: only {skill.inside} of "
                f"{skill.count} results fell inside its 95% intervals."
            )


def on_distance(judge: Judge, point: Point, role: str = "") -> list[str]:
    """A sentence on the values that lie well beyond all results, if there are any."""
    from bo_core.analysis.coverage import beyond_results  # Its package loads torch.

    goal = judge.file.goal
    results = [r for r in judge.results if goal.is_full(r.params) or not goal.is_full(point)]
    if not (values := beyond_results(judge.file.space, results, point)):
        return []
    return [f"Nothing was measured near {role}{show_pairs(values)}: that is a guess."]


def on_the_runs(judge: Judge, verdict: Verdict, shown: list[Leader]) -> list[str]:
    """Sentences on suspects, on best measurements that do not lead, and on the `shown` repeats."""
    texts = [
        f"Trial {suspect.id} is a suspect: it has {suspect.outcome} = {show(suspect.value)}, where "
        f"the other results suggest {show_interval(suspect.expected)[1]}. Check or repeat it."
        for suspect in verdict.suspects[:MAX_NAMED]
    ]
    if (more := len(verdict.suspects) - MAX_NAMED) > 0:
        texts.append(f"There are {counted(more, 'more suspect')}.")
    suspects = {suspect.id for suspect in verdict.suspects}
    texts += [
        _why_passed_over(judge, setting)
        for setting in verdict.passed_over[:MAX_NAMED]
        if not suspects.issuperset(setting.runs)
    ]
    return [*texts, *(text for leader in shown for text in _on_repeats(judge, leader))]


def _why_passed_over(judge: Judge, setting: Leader) -> str:
    runs, values = len(setting.runs), show_result(judge.file.goal, setting.trial)
    wanted = judge.file.goal.confidence
    if wanted and setting.chance is not None and setting.chance < wanted:
        return (
            f"The setting of trial {setting.trial.id} gave {values}, but a new run of it meets "
            f"every limit with a chance of only {math.floor(100 * setting.chance)}%."
        )
    if setting.broke:
        why = f"{setting.broke} of {runs} runs broke the limit"
    elif runs > 1:
        why = f"its {runs} runs average {values}"
    else:
        why = f"its {values} is probably luck, going by the other results"
    return f"The setting of trial {setting.trial.id} measured best, but {why}."


def _on_repeats(judge: Judge, leader: Leader) -> Iterator[str]:
    goal, runs = judge.file.goal, set(leader.runs)
    measured = [goal_values(goal, goal.values(t)) for t in judge.completed if t.id in runs]
    for label in (objective.label for objective in goal.objectives):
        values = [each[label] for each in measured if label in each]
        if len(set(values)) > 1 and not any(map(side_of, values)):
            low, high, mean = (show(x, 4) for x in (min(values), max(values), fmean(values)))
            yield (
                f"Trial {leader.trial.id} is one of {len(values)} with the same setting. Their "
                f"{label} ran from {low} to {high}, with a mean of {mean}."
            )
    if leader.broke:
        yield (
            f"At the setting of trial {leader.trial.id}, {leader.broke} of {len(runs)} runs broke "
            "the limit."
        )
