"""What a campaign's trials have cost, and which of the next ones `budget.cost` can pay for."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from statistics import fmean

from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import Trial
from bo_core.problem import Problem
from bo_core.problem.cost import Cost
from bo_core.problem.expected_cost import expected_cost
from bo_core.records import Point, Proposal, Result

_ROUNDING = 1e-9


def paid_for(ledger: Ledger) -> list[Trial]:
    """Imported results were paid for elsewhere, and an excluded trial that never ran by nobody."""
    batches = ledger.batches()
    return [
        trial
        for trial in ledger.trials()
        if batches[trial.batch].kind != "imported"
        and (trial.is_open or trial.is_result or trial.attempts or trial.outcomes)
    ]


def cost_used(cost: Cost, ledger: Ledger) -> float:
    """Of the trials that have ended. One that does not say what it cost counts as the average."""
    ended = [trial for trial in paid_for(ledger) if not trial.is_open]
    known = [amount for t in ended if (amount := cost.of(t, t.seconds)) is not None]
    return fmean(known) * len(ended) if known else 0.0


def is_never_given(cost: Cost, ledger: Ledger) -> bool:
    """Whether trials complete without saying what they cost, so that no budget would be spent."""
    done = [trial for trial in paid_for(ledger) if trial.status.can_be_answer]
    return bool(done) and all(cost.of(trial, trial.seconds) is None for trial in done)


def expected(problem: Problem, ledger: Ledger, points: Sequence[Point]) -> list[float]:
    """What a trial at each is likely to cost: 0 while nothing says."""
    results = [trial.result for trial in ledger.results()]
    if not points or (cost := expected_cost(problem, results)) is None:
        return [0.0] * len(points)
    return cost(problem.space.encode(points)).tolist()


def of_some_full(problem: Problem) -> list[float | None]:
    """What a few settings at the full level cost, as far as the settings alone say."""
    assert problem.cost
    points = (point | problem.goal.full_level for point in problem.space.sample_points(16))
    return [problem.cost.of(Result(point)) for point in points]


def affordable(
    problem: Problem,
    ledger: Ledger,
    budget: float,
    proposals: Sequence[Proposal],
    own: Sequence[Proposal],
) -> list[Proposal]:
    """An exact cost never passes the budget. Of costs that are only expected, the last one may."""
    assert problem.cost
    awaited = [one.params for one in own] + [t.params for t in paid_for(ledger) if t.is_open]
    settings = [list(copies) for _, copies in groupby(proposals, lambda one: one.params)]
    costs = expected(problem, ledger, [*awaited, *(copies[0].params for copies in settings)])
    left = budget - cost_used(problem.cost, ledger) - sum(costs[: len(awaited)])
    kept = []
    for copies, each in zip(settings, costs[len(awaited) :], strict=True):
        needed = each * len(copies)
        if left >= needed * (1 - _ROUNDING) if problem.cost.is_exact else left > 0:
            left -= needed
            kept += copies
    return kept
