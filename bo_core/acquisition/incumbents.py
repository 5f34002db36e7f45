"""The tried points as a model judges them: which are feasible, and which are best."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.future import FutureRuns
from bo_core.acquisition.outlook import Outlook
from bo_core.acquisition.utility import Utility
from bo_core.model.fitting import FittedModel
from bo_core.model.inference import MAX_FOR_EXACT
from bo_core.model.posterior import Posterior
from bo_core.problem.goal import non_dominated
from bo_core.records import side_of

_MARGIN_POINTS = 5


class Incumbents:
    """The tried points that a new one has to beat.

    `tried` is (n, D), and `objectives` (n, M) holds the utilities expected there.

    `feasible` (n,) marks the points that the model expects to meet the outcome constraints, or,
    if it expects none to, those that were measured to. Under a goal's `confidence`, the limits
    of `utility` keep the margin that future runs need.
    """

    def __init__(self, fit: FittedModel, posterior: Posterior) -> None:
        goal = fit.problem.goal
        measured = goal.utilities(fit.history.results)[:, 0]
        usable = np.flatnonzero(~fit.failed.cpu().numpy())
        if posterior.exact is not None:
            # A retired choice may have left the table of properties too.
            known = posterior.exact(fit.x).isfinite().all(0).cpu().numpy()[usable]
            usable = usable[known] if known.any() else usable
        if len(usable) > MAX_FOR_EXACT:
            usable = np.sort(usable[(-measured[usable]).argsort(kind="stable")[:MAX_FOR_EXACT]])
        self._fit = fit
        self.posterior, self.tried = posterior, fit.x[usable.tolist()]
        latent = posterior.marginals(self.tried)[0].mean((1, 2))
        self.utility = Utility.build(goal, fit.scales, latent)
        self.objectives = self.utility.vector(latent)
        self.future = FutureRuns(fit.problem.space, posterior, self.utility)
        if goal.confidence:
            merit = self.objectives.mean(-1) + 1e3 * self.utility.slack(latent).clamp_max(0)
            best = self.tried[merit.argsort(descending=True)[:_MARGIN_POINTS]]
            self.utility = self.future.with_margins(goal.confidence, best)
        self.slack = self.utility.slack(latent)
        self.feasible = self.slack >= 0
        if not self.feasible.any():
            self.feasible = fit.x.new_tensor(measured[usable]).isfinite()

    @cached_property
    def reference(self) -> Tensor:
        """(M,): the corner from which hypervolume is measured.

        It lies at an objective's limit, if the goal sets one, and else below the front's end.
        """
        front = self._feasible_objectives[non_dominated(self._feasible_objectives)]
        # The ends of a front of few points say little about where it will end.
        corner = front.min(0) - np.maximum(0.1 * np.ptp(front, axis=0), 1 / len(front))
        for index, objective in enumerate(self.utility.objectives):
            limits = [
                -slack.normal[2]
                for slack in self.utility.slacks
                if objective.normal and slack.normal and slack.normal[:2] == objective.normal[:2]
            ]
            corner[index] = max(max(limits, default=corner[index]), self._least_seen(index))
        return self.tried.new_tensor(corner)

    def _least_seen(self, index: int) -> float:
        """An objective's utility at a detection limit such as `<5`, below which no gain shows."""
        goal, normal = self._fit.problem.goal, self.utility.objectives[index].normal
        if normal is None or normal[0] >= len(goal.outcomes):
            return -np.inf
        row, slope, constant = normal
        name = goal.outcomes[row]
        values = (r.outcomes.get(name) for r in self._fit.history.results if r.completed)
        limits = [y for y in values if side_of(y) and side_of(y) == -goal.direction_of(name)]
        if not limits:
            return -np.inf
        return float(
            min(slope * self._fit.warps[row].to_latent(np.array(limits, float)) + constant)
        )

    @cached_property
    def _feasible_objectives(self) -> np.ndarray:
        rows = self.objectives[self.feasible] if self.feasible.any() else self.objectives
        return rows.cpu().numpy()

    def keep_within_reach_of(self, x: Tensor) -> None:
        """Forget the points that beat all of `x` (m, D), under a single objective.

        Held values may put the best results out of reach. Against those nothing would promise a
        gain, and the batch would go where the model knows least, not where it expects most.
        """
        if self.objectives.shape[1] > 1 or not self.feasible.any():
            return
        reach = self.utility(self.posterior.marginals(x)[0].mean((1, 2))).max()
        heights = self.objectives[:, 0]
        keep = heights <= reach.maximum(heights[self.feasible].min()) + 1e-9
        self.tried, self.objectives = self.tried[keep], self.objectives[keep]
        self.slack, self.feasible = self.slack[keep], self.feasible[keep]

    def best(self, count: int) -> Tensor:
        """Up to `count` of the tried points (c, D), best first."""
        return self.tried[self.ranked()[:count]]

    def ranked(self) -> Tensor:
        """Indices of the tried points, best first: the Pareto set first, the infeasible last."""
        merit = self.objectives.mean(-1)
        if self.objectives.shape[1] > 1 and self.feasible.any():
            front = merit.new_tensor(non_dominated(self._feasible_objectives))
            merit[self.feasible] += 1e3 * front
        merit = torch.where(self.feasible, merit, self.slack.clamp_max(0) - 1e7)
        return merit.argsort(descending=True, stable=True)

    def outlook(
        self, weights: np.ndarray | None = None, posterior: Posterior | None = None
    ) -> Outlook:
        """Several objectives are merged by `weights` (M,), equal ones by default."""
        utility, count = self.utility, self.objectives.shape[1]
        if count > 1:
            shares = self.tried.new_tensor(
                np.full(count, 1 / count) if weights is None else weights
            )
            reached = self.tried.new_tensor(self._feasible_objectives.max(0))
            ideal = torch.maximum(reached, self.reference + 0.1)
            utility = utility.weighted(
                shares, self.reference, ideal + 0.1 * (ideal - self.reference)
            )
        return Outlook.build(posterior or self.posterior, utility, self.tried, self.feasible)
