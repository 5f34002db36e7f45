"""BoTorch: SingleTaskGP and greedy qLogNEI or qLogNEHVI, with its tutorials' 10 starts from 512."""

from __future__ import annotations

import torch
from botorch.acquisition import AcquisitionFunction, qLogNoisyExpectedImprovement, qSimpleRegret
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf, optimize_acqf_discrete
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.contenders.base import Contender, Interval
from benchmarks.task import Task
from bo_core.records import Point


def first_outcome(samples: torch.Tensor, X: torch.Tensor | None = None) -> torch.Tensor:
    return samples[..., 0]


class BoTorch(Contender):
    def __init__(self, task: Task, seed: int) -> None:
        super().__init__(task, seed)
        torch.manual_seed(seed)
        self.direction = 1.0 if task.maximize else -1.0
        self.constraints = [
            lambda samples, column=column, limit=limit: samples[..., column] - limit
            for column, limit in enumerate(task.limits.values(), len(task.objectives))
        ]

    def fit(self) -> tuple[SingleTaskGP, torch.Tensor]:
        x = torch.tensor(self.task.encode(self.points))
        values = [[outcomes[name] for name in self.task.outcomes] for outcomes in self.outcomes]
        y = torch.tensor(values, dtype=torch.float64)
        y[:, : len(self.task.objectives)] *= self.direction
        model = SingleTaskGP(x, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model, x

    def maximise(self, acquisition: AcquisitionFunction, count: int) -> list[Point]:
        task = self.task
        if task.rows:
            rows = task.untried(self.points)
            choices = torch.tensor(task.encode(rows))
            picks, _ = optimize_acqf_discrete(acquisition, count, choices)
            return [rows[index] for index in torch.cdist(picks, choices).argmin(-1).tolist()]
        bounds = torch.tensor([[0.0] * task.width, [1.0] * task.width], dtype=torch.float64)
        picks, _ = optimize_acqf(acquisition, bounds, count, 10, 512, sequential=True)
        return [task.decode(row) for row in picks.tolist()]

    def ask(self, count: int) -> list[Point]:
        model, x = self.fit()
        if self.task.reference:
            reference = [self.direction * value for value in self.task.reference]
            acquisition = qLogNoisyExpectedHypervolumeImprovement(
                model, reference, x, prune_baseline=True
            )
        elif self.constraints:
            objective = GenericMCObjective(first_outcome)
            acquisition = qLogNoisyExpectedImprovement(
                model, x, objective=objective, constraints=self.constraints
            )
        else:
            acquisition = qLogNoisyExpectedImprovement(model, x)
        return self.maximise(acquisition, count)

    def answer(self) -> tuple[Point, Interval]:
        """The tried setting of best posterior mean."""
        model, x = self.fit()
        with torch.no_grad():
            posterior = model.posterior(x)
        best = int(posterior.mean[:, 0].argmax())
        mean = self.direction * float(posterior.mean[best, 0])
        reach = 1.96 * float(posterior.variance[best, 0].sqrt())
        return self.points[best], (mean - reach, mean + reach)

    def recommend(self) -> Point:
        """The maximiser of the posterior mean, weighted by feasibility, as in BoTorch's paper."""
        model, _ = self.fit()

        def weighted(samples: torch.Tensor, X: torch.Tensor | None = None) -> torch.Tensor:
            value, worst = samples[..., 0], self.direction * self.task.infeasible
            for constraint in self.constraints:
                value = worst + (value - worst) * torch.sigmoid(-constraint(samples) / 1e-2)
            return value

        return self.maximise(qSimpleRegret(model, objective=GenericMCObjective(weighted)), 1)[0]
