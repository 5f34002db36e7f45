"""How a campaign's best result has moved."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Trial
from bo_core.errors import InputError
from bo_core.records import as_scalars
from bo_core.status import Status

if TYPE_CHECKING:
    from bo_core.problem.goal import Goal


def best_trials(goal: Goal, trials: Iterable[Trial]) -> list[Trial]:
    """The best feasible measurement, or their Pareto set. For the answer, see `judging`."""
    results = [trial for trial in trials if trial.is_result]
    return [results[index] for index in goal.best([trial.result for trial in results])]


def awaited_outcomes(goal: Goal, ledger: Ledger) -> dict[int, list[str]]:
    """For each completed trial that lacks some of the goal's outcomes, those. Imports lack none."""
    batches = ledger.batches()
    lacking = {
        trial.id: list(goal.awaited(trial.outcomes))
        for trial in ledger.trials(Status.COMPLETED)
        if batches[trial.batch].kind != "imported"
    }
    return {trial_id: names for trial_id, names in lacking.items() if names}


def best_so_far(goal: Goal, trials: Sequence[Trial]) -> list[dict[str, float]]:
    """After each trial, each objective's best feasible value by label; empty until there is one."""
    results = [trial.result for trial in trials]
    records = [-float("inf")] * len(goal.objectives)
    best: dict[str, float] = {}
    steps = []
    for result, row in zip(results, goal.utilities(results).tolist(), strict=True):
        for index, objective in enumerate(goal.objectives):
            if row[index] > records[index]:
                value = objective.value(goal.values(result))
                if value is not None:
                    records[index], best = row[index], {**best, objective.label: value}
        steps.append(best)
    return steps


def best_by_batch(goal: Goal, trials: Iterable[Trial]) -> dict[int, dict[str, float]]:
    """`best_so_far` at the end of each batch that has results."""
    results = sorted((trial for trial in trials if trial.is_result), key=lambda t: t.batch)
    steps = zip(results, best_so_far(goal, results), strict=True)
    return {trial.batch: best for trial, best in steps}


def best_settings(goal: Goal, ledger: Ledger, count: int) -> list[int]:
    """A trial at each of the best settings, by their replicates' mean, or from the Pareto set."""
    trials = ledger.trials(Status.COMPLETED)
    if len(goal.objectives) > 1:
        trials = best_trials(goal, trials)
    settings: dict[frozenset, list[tuple[int, float]]] = defaultdict(list)
    utilities = goal.utilities([trial.result for trial in trials])[:, 0].tolist()
    for trial, utility in zip(trials, utilities, strict=True):
        if utility == utility:  # NaN marks an infeasible result.
            settings[frozenset(as_scalars(trial.params).items())].append((trial.id, utility))
    if not settings:
        raise InputError("No trial has met the goal yet, so there is none to repeat.", ("best",))
    ranked = sorted(settings.values(), key=lambda rows: -fmean(utility for _, utility in rows))
    return [rows[0][0] for rows in ranked[:count]]
