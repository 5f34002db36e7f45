"""BoTorch's form of a strategy, with boflow's model and the strategy's default options."""

from __future__ import annotations

import math

import torch
from botorch import acquisition
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
from botorch.acquisition.utils import get_optimal_samples
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.constraints import Positive
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood

from bo_core.catalogue import parse_strategy
from bo_core.model.theta import Theta
from bo_core.steps import SampledModel

NAMES = ("qei", "qnei", "qucb", "qpi", "qsr", "qkg", "qnipv", "p-ts")
# How many points boflow scores in full before it climbs.
RAW_SAMPLES = {"qkg": 96, "qnipv": 128}
CANDIDATES = 1024


class Counterparts:
    def __init__(self, beliefs: SampledModel) -> None:
        torch.manual_seed(beliefs.fit.problem.seed)
        data = beliefs.fit.inferences[0].data
        theta = Theta.of(torch.tensor(beliefs.chains[0].samples[:1]), data.errors)
        lengthscales, variance = theta.kernel[0].exp().split([data.x.shape[1], 1])
        self.x, dimension = data.x, data.x.shape[1]
        self.model = SingleTaskGP(
            data.x,
            data.y[:, None],
            likelihood=GaussianLikelihood(noise_constraint=Positive()),
            covar_module=ScaleKernel(MaternKernel(2.5, ard_num_dims=dimension)),
            outcome_transform=None,
        )
        self.model.covar_module.base_kernel.lengthscale = lengthscales
        self.model.covar_module.outputscale = variance[0]
        self.model.likelihood.noise = theta.log_noise[0].exp()
        self.model.mean_module.constant = theta.mean[0, 0]
        self.model.eval().requires_grad_(False)
        self.best = self.model.posterior(data.x).mean.max()
        self.bounds = data.x.new_tensor([[0.0] * dimension, [1.0] * dimension])

    def function(self, name: str, samples: int) -> acquisition.AcquisitionFunction:
        model, sampler = self.model, SobolQMCNormalSampler(torch.Size([samples]), seed=0)
        if name == "qnipv":
            points = torch.quasirandom.SobolEngine(self.x.shape[1], True, seed=0).draw(samples)
            return qNegIntegratedPosteriorVariance(model, points.double())
        build = {
            "qei": lambda: acquisition.qLogExpectedImprovement(model, self.best, sampler),
            "qnei": lambda: acquisition.qLogNoisyExpectedImprovement(model, self.x, sampler),
            "qucb": lambda: acquisition.qUpperConfidenceBound(model, 2.0, sampler),
            "qpi": lambda: acquisition.qProbabilityOfImprovement(
                model, self.best, sampler, tau=0.01
            ),
            "qsr": lambda: acquisition.qSimpleRegret(model, sampler),
            "qkg": lambda: acquisition.qKnowledgeGradient(model, samples, sampler),
        }
        return build[name]()

    def choose(self, name: str, count: int) -> torch.Tensor:
        if name == "p-ts":
            return get_optimal_samples(self.model, self.bounds, count, CANDIDATES, 2)[0]
        options = parse_strategy(name, set()).options
        points, _ = optimize_acqf(
            self.function(name, options["samples"]),
            self.bounds,
            count,
            options["starts"],
            RAW_SAMPLES.get(name, CANDIDATES),
            # boflow's steps are evaluations of the function.
            options={"maxiter": options["steps"], "maxfun": options["steps"]},
            sequential=not options["joint"],
            retry_on_optimization_warning=False,
        )
        return points

    def judge(self, name: str, points: torch.Tensor) -> float:
        """The acquisition at a batch, from many draws; NaN where it is no plain function of it."""
        if name in ("qkg", "p-ts"):
            return math.nan
        return self.function(name, 2048)(points[None]).item()
