"""BoTorch's values of the acquisitions: JSON in, JSON out.

Importing BoTorch changes GPyTorch's global settings, so this runs in a process of its own.
"""

import json
import sys

import torch
from botorch import acquisition
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import MaternKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ZeroMean


def sampler(count):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


def values(given):
    x, y, sets, pending, grid = (
        torch.tensor(given[k]) for k in ("x", "y", "sets", "pending", "grid")
    )
    kernel, likelihood = MaternKernel(nu=2.5), GaussianLikelihood()
    kernel.lengthscale, likelihood.noise = given["lengthscale"], given["noise"]
    model = SingleTaskGP(
        x, y[:, None], None, likelihood, kernel, ZeroMean(), outcome_transform=None
    ).eval()
    best = model.posterior(x).mean.max()
    shared = {"sampler": sampler(2**14), "X_pending": pending}
    functions = {
        "qei": acquisition.qExpectedImprovement(model, best, **shared),
        "qnei": acquisition.qNoisyExpectedImprovement(
            model, x, sampler(2**14), X_pending=pending, prune_baseline=False, cache_root=False
        ),
        "qucb": acquisition.qUpperConfidenceBound(model, 2.0, **shared),
        "qpi": acquisition.qProbabilityOfImprovement(model, best, tau=0.01, **shared),
        "qsr": acquisition.qSimpleRegret(model, **shared),
        "qnipv": qNegIntegratedPosteriorVariance(model, grid, X_pending=pending),
    }
    found = {name: function(sets).tolist() for name, function in functions.items()}
    knowledge = acquisition.qKnowledgeGradient(model, 512, sampler(512), X_pending=pending)
    found["qkg"] = []
    for points in sets:
        fantasies = model.fantasize(torch.cat([points, pending]), knowledge.sampler)
        inner = grid[fantasies.posterior(grid).mean[..., 0].argmax(-1)]
        found["qkg"].append(knowledge(torch.cat([points, inner])[None]).item())
    return found


if __name__ == "__main__":
    torch.set_default_dtype(torch.float64)
    with torch.no_grad():
        print(json.dumps(values(json.load(sys.stdin))))
