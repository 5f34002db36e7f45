"""A trial's steps as they come: which of them are kept, and which one is the trial's result.

Worker processes import this module, so it loads the standard library alone.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bo_campaign.running.events import Evaluation
from bo_campaign.running.outcomes import read_outcomes, read_step

if TYPE_CHECKING:
    from bo_core.problem.goal import Goal

KEPT_PER_DOUBLING = 500
STEP_NAMES = ("epoch", "step", "global_step")
"""Of these, the first that a script reports as a whole number numbers its steps."""


def is_kept(step: int) -> bool:
    """True for the first 1,000 steps, and for 500 in each doubling after: 6,000 of a million.

    It depends on the number alone, so that all trials keep the same steps.
    """
    spacing = 1 << max((step // KEPT_PER_DOUBLING).bit_length() - 1, 0)
    return step % spacing == 0


class StepTally:
    """Counts a trial's steps, and holds the one that is its result: the last, or the best `by`.

    `params` is the trial's setting.
    """

    def __init__(self, by: Goal | None = None, params: Mapping[str, Any] | None = None) -> None:
        self._goal = by
        self._exact = by.exact_values(dict(params or {})) if by else {}
        self.count = 0
        self.last: dict[str, float] = {}
        self._best: dict[str, float] | None = None
        self._merit = (False, -math.inf)
        self._names: set[str] = set()

    def add(self, outcomes: dict[str, float]) -> None:
        self.count += 1
        self.last = outcomes
        if self._goal is None:
            return
        self._names.update(outcomes)
        finite = _finite(outcomes)
        values = finite | self._exact
        utility = self._goal.objectives[0].utility(values)
        if utility is not None and (self._goal.is_feasible(values), utility) > self._merit:
            self._best, self._merit = finite, (self._goal.is_feasible(values), utility)

    def result(
        self, at_end: Any, wanted: Sequence[str], worded: Collection[str], optional: Collection[str]
    ) -> dict[str, Any]:
        """The outcomes of a trial that has run to its end, and reported `at_end` last."""
        others = read_step(at_end, wanted) if isinstance(at_end, Mapping) else {}
        return self.best(others) or read_outcomes(at_end, wanted, worded, optional)

    def stopped(self, goal: Goal, why: str | None) -> Evaluation:
        """The end of a trial that is stopped here."""
        if self.count and goal.is_failure(self.so_far()):
            return Evaluation("failed", error=f"It diverged. {why}")
        return Evaluation("stopped", self.so_far(), why)

    def best(self, at_end: Mapping[str, float]) -> dict[str, float] | None:
        """The best step, with what was measured only `at_end`. None unless the best is taken."""
        if self._best is None:
            return None
        return {
            name: y for name, y in _finite(at_end).items() if name not in self._names
        } | self._best

    @property
    def best_step(self) -> dict[str, float] | None:
        return self._best

    def so_far(self) -> dict[str, float]:
        """The result of a trial that ends here."""
        return self.best({}) or _finite(self.last)


def _finite(outcomes: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in outcomes.items() if math.isfinite(value)}
