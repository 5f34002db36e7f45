"""BoTorch's multi-fidelity knowledge gradient, as in its tutorial on a continuous fidelity.

To keep a run to a minute or two it has 16 fantasies, 2 starts and batches of 6. Each point moves to
the nearer level, and to the nearest row that is untried there. Only a full trial can be the answer,
so the row of best posterior mean is run in full just before each checkpoint.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import torch
from botorch.acquisition import PosteriorMean, qMultiFidelityKnowledgeGradient
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from botorch.models.cost import AffineFidelityCostModel
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

if TYPE_CHECKING:
    from benchmarks.costs.players import Spending

CHEAP_START, FULL_START = 10, 2
BATCH_SIZE = 6
_EFFORT = {"maxiter": 25, "num_inner_restarts": 2, "raw_inner_samples": 32}


def play_botorch(spending: Spending, order: list[int], seed: int) -> None:
    torch.manual_seed(seed)
    table = spending.table
    places = torch.tensor(table.task.encode(table.task.rows))
    level, told = places.shape[1], {}
    at = [torch.nn.functional.pad(places, (0, 1), value=value) for value in (0.0, 1.0)]

    def run(ranked: list[int], is_full: bool) -> None:
        row = next(row for row in ranked if (row, is_full) not in told)
        told[row, is_full] = spending.measure(row, is_full)

    for is_full in [False] * CHEAP_START + [True] * FULL_START:
        run(order, is_full)
    cost = InverseCostWeightedUtility(
        AffineFidelityCostModel({level: 1 - table.ratio}, table.ratio)
    )
    bounds = torch.tensor([[0.0] * (level + 1), [1.0] * (level + 1)], dtype=torch.float64)
    for checkpoint in table.checkpoints:
        while spending.spent < checkpoint:
            model = _fitted(torch.stack([at[full][row] for row, full in told]), [*told.values()])
            with torch.no_grad():
                means = PosteriorMean(model)(at[True][:, None])
            if spending.spent + 1 + table.ratio > checkpoint:
                run(means.argsort(descending=True).tolist(), True)
                break
            gradient = qMultiFidelityKnowledgeGradient(
                model,
                num_fantasies=16,
                current_value=means.max(),
                cost_aware_utility=cost,
                project=lambda x: project_to_target_fidelity(x, {level: 1.0}, level + 1),
            )
            picks, _ = optimize_acqf(
                gradient,
                bounds,
                BATCH_SIZE,
                2,
                32,
                options=_EFFORT,
                retry_on_optimization_warning=False,
            )
            for pick in picks:
                room = checkpoint - 1 - spending.spent
                if room >= table.ratio:
                    nearest = (places - pick[:-1]).square().sum(-1).argsort().tolist()
                    run(nearest, bool(pick[-1] > 0.5) and room >= 1)


def _fitted(x: torch.Tensor, losses: list[float]) -> SingleTaskMultiFidelityGP:
    """A diverged trial counts as the worst, and none as worse than Tukey's fence."""
    lower, upper = np.nanquantile(np.where(np.isfinite(losses), losses, np.nan), [0.25, 0.75])
    y = -np.fmin(losses, upper + 1.5 * (upper - lower))
    model = SingleTaskMultiFidelityGP(x, torch.tensor(y)[:, None], data_fidelities=[x.shape[1] - 1])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model
