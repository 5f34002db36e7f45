"""Small models with a known θ, and ways to run a strategy on them."""

from dataclasses import replace

import numpy as np
import torch

from bo_core import steps
from bo_core.catalogue import parse_strategy
from bo_core.model.fitting import SampledModel
from bo_core.model.inference import Inference
from bo_core.model.mcmc import Chain
from bo_core.problem.problem import Problem, features
from bo_core.records import History, Result
from bo_core.search.available import AvailablePoints
from bo_core.strategies.context import Context


def point(row):
    return {f"x{i}": float(value) for i, value in enumerate(np.atleast_1d(row))}


def fitted(x, y, **model):
    """Maximising `y` on the unit cube, so that encoded points are the points themselves."""
    results = [Result(point(row), {"y": float(value)}) for row, value in zip(x, y, strict=True)]
    box = {name: {"low": 0.0, "high": 1.0} for name in results[0].params}
    problem = Problem.build(box, {"maximize": "y"}, initial=2, model={"warp": False, **model})
    return steps.fit(problem, History(results))


def known_model(x, y, lengthscale=0.15, noise=1e-4):
    """Beliefs with one given θ: variance 1 and mean 0 for the standardised results."""
    fit = fitted(x, y, inference="map", gross_errors=False)
    (inference,) = fit.inferences
    plain = Inference.resume(replace(inference.data, errors=None), inference.settings, {})
    fit = replace(fit, inferences=(plain,))
    theta = np.array([[*np.log([lengthscale] * fit.x.shape[1]), 0.0, np.log(noise), 0.0]])
    return SampledModel(fit, (Chain(theta, theta[:0], {}),), fit.posterior([theta]))


def using(beliefs, strategy, pending=None, batch=0):
    """The same model under another strategy, other pending points and another random stream."""
    fit, problem = beliefs.fit, beliefs.fit.problem
    chosen = parse_strategy(strategy, features(problem.space, problem.goal))
    history = replace(fit.history, batch=batch)
    if pending is not None:
        history = replace(
            history, pending=[p if isinstance(p, dict) else point(p) for p in pending]
        )
    fit = replace(fit, problem=replace(problem, strategy=chosen), history=history)
    return replace(beliefs, fit=fit)


def batch_of(beliefs, strategy, count, pending=None, batch=0):
    chosen = steps.choose(using(beliefs, strategy, pending, batch), count)
    assert chosen.warnings == []
    return chosen


def picks(beliefs, strategy, count, pending=None, batch=0):
    """The encoded points (count, D)."""
    proposals = batch_of(beliefs, strategy, count, pending, batch).proposals
    return beliefs.fit.problem.space.encode([proposal.params for proposal in proposals])


def context_of(beliefs, strategy="auto", pending=None, seed=0):
    beliefs = using(beliefs, strategy, pending)
    rng = np.random.default_rng(seed)
    return Context(beliefs, AvailablePoints(beliefs.fit.problem.space, beliefs.fit.x.numpy(), rng))


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float64)


class Textbook:
    """The posterior of a `known_model`, from the textbook formulas in NumPy."""

    def __init__(self, beliefs):
        data, theta = beliefs.fit.inferences[0].data, beliefs.chains[0].samples[0]
        self.x, self.y = data.x.numpy(), data.y.numpy()
        self.lengthscale, self.noise = np.exp(theta[0]), np.exp(theta[-2])
        self.best = self.moments(self.x)[0].max()

    def kernel(self, first, second):
        r = np.sqrt(5) * np.linalg.norm(first[:, None] - second, axis=-1) / self.lengthscale
        return (1 + r + r**2 / 3) * np.exp(-r)

    def _with(self, extra):
        x = np.vstack([self.x, np.reshape(extra, (-1, self.x.shape[1]))])
        return x, self.kernel(x, x) + self.noise * np.eye(len(x))

    def moments(self, at, extra=(), values=None):
        """Mean and deviation given `values` at the points `extra`; by default their means."""
        x, gram = self._with(extra)
        if values is None:
            values = self.moments(x[len(self.x) :])[0] if len(extra) else []
        cross = self.kernel(at, x)
        weights = np.linalg.solve(gram, cross.T).T
        variance = 1 - (weights * cross).sum(-1)
        return weights @ np.concatenate([self.y, values]), np.sqrt(variance.clip(1e-16))

    def covariance(self, at, extra=()):
        x, gram = self._with(extra)
        cross = self.kernel(at, x)
        return self.kernel(at, at) - cross @ np.linalg.solve(gram, cross.T)
