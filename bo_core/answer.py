"""The answer as far as the runs alone give it, with no model. Loads without torch."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bo_core.problem.goal import Goal
from bo_core.records import Answer, Result, Suspect, TriedSetting, Value, side_of
from bo_core.runs import repeatability, runs_by_setting


def needs_model(goal: Goal, results: Sequence[Result]) -> bool:
    """Whether the model may pick other settings than `answer_by_runs` does."""
    results = [result for result in results if goal.is_full(result.params)]
    if len(runs_by_setting(results)) < 2:
        return False
    return bool(goal.confidence) or not all(repeatability(results, name) for name in goal.outcomes)


def answer_by_runs(
    goal: Goal, results: Sequence[Result], at: Mapping[str, Value] | None = None
) -> Answer:
    """The settings whose runs are best on average, and mostly meet the limits."""
    settings = tried_settings(goal, results, at=at)
    leaders = [settings[index] for index in goal.best(as_results(settings))]
    return answer_of(goal, results, settings, leaders)


def tried_settings(
    goal: Goal,
    results: Sequence[Result],
    suspects: Sequence[Suspect] = (),
    at: Mapping[str, Value] | None = None,
) -> list[TriedSetting]:
    """Each full setting with its completed runs. Only those with the values `at`, if any has."""
    doubted = {(suspect.index, suspect.outcome) for suspect in suspects}
    # A repeat on a more humid day is still a repeat.
    groups = runs_by_setting(results, goal.conditions)
    groups = [runs for runs in groups if goal.is_full(results[runs[0]].params)]
    chosen = {name: x for name, x in (at or {}).items() if name not in goal.conditions}
    held = [runs for runs in groups if chosen.items() <= results[runs[0]].params.items()]
    return [
        TriedSetting(
            params=results[runs[0]].params,
            runs=tuple(runs),
            outcomes=_mean_outcomes(results, runs, doubted),
            broke=sum(goal.breaks_a_limit(goal.values(results[index])) for index in runs),
        )
        for runs in held or groups
    ]


def as_results(settings: Sequence[TriedSetting]) -> list[Result]:
    """Each as one result, for the goal to judge. One whose runs mostly broke a limit has failed."""
    return [Result(s.params, s.outcomes, failed=2 * s.broke > len(s.runs)) for s in settings]


def answer_of(
    goal: Goal,
    results: Sequence[Result],
    settings: Sequence[TriedSetting],
    leaders: Sequence[TriedSetting],
    stands_out: bool = True,
    unsafe: Sequence[TriedSetting] = (),
) -> Answer:
    """With these `leaders` among the `settings`. Repeats confirm only one that `stands_out`.

    The `unsafe` ones would lead if their runs passed more often.
    """
    indices = sorted(index for setting in settings for index in setting.runs)
    measured = [indices[place] for place in goal.best([results[index] for index in indices])]
    of_run = {index: setting for setting in settings for index in setting.runs}
    led = {setting.runs for setting in leaders}
    passed_over = {of_run[i].runs: of_run[i] for i in measured if of_run[i].runs not in led}
    passed_over |= {setting.runs: setting for setting in unsafe}
    is_refuted = any(len(runs) > 1 for runs in passed_over)

    def verdict(leader: TriedSetting) -> bool | None:
        if len(leader.runs) == 1:
            return False if is_refuted else None
        return stands_out and 4 * leader.broke < len(leader.runs)

    return Answer(
        measured=[results[index] for index in measured],
        leaders=[replace(leader, confirmed=verdict(leader)) for leader in leaders],
        passed_over=list(passed_over.values()),
    )


def renumbered(answer: Answer, indices: Sequence[int]) -> Answer:
    """An answer on some of the results, with the `indices` that those have among all."""
    leaders, passed_over = (
        [replace(one, runs=tuple(indices[run] for run in one.runs)) for one in settings]
        for settings in (answer.leaders, answer.passed_over)
    )
    suspects = [replace(one, index=indices[one.index]) for one in answer.suspects]
    return replace(answer, leaders=leaders, passed_over=passed_over, suspects=suspects)


def _mean_outcomes(
    results: Sequence[Result], runs: Sequence[int], doubted: set[tuple[int, str]]
) -> Mapping[str, float]:
    """Without the `doubted` values, where there are others. Equal values stay as typed."""
    if len(runs) == 1:
        return results[runs[0]].outcomes
    means = {}
    for name in dict.fromkeys(name for index in runs for name in results[index].outcomes):
        given = {i: results[i].outcomes[name] for i in runs if name in results[i].outcomes}
        values = [y for i, y in given.items() if (i, name) not in doubted] or list(given.values())
        if name.endswith("_sem"):
            means[name] = math.hypot(*values) / len(values)
        elif all(y == values[0] for y in values):
            means[name] = values[0]
        elif side_of(values[0]) and len(set(map(side_of, values))) == 1:
            means[name] = min(values, key=lambda y: side_of(y) * y)  # The limit that all keep.
        else:
            means[name] = sum(y / len(values) for y in values)
    return means
