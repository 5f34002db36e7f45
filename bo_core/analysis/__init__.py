"""What the model has learnt: predictions, the answer, and how far to trust them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.incumbents import Incumbents
from bo_core.analysis.estimates import natural_estimates, pooled, predict
from bo_core.analysis.gain import expected_gain
from bo_core.analysis.recommend import recommend
from bo_core.analysis.trust import Trust, trust
from bo_core.errors import InputError
from bo_core.model.fitting import fit, sample
from bo_core.numerics import threads_for
from bo_core.problem import Problem
from bo_core.records import Answer, Estimate, History, Point, Value
from bo_core.search.available import held_values
from bo_core.stopping.projection import training_columns

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _numerical(method: _Method) -> _Method:
    @wraps(method)
    def run(self: Analysis, *arguments: Any, **options: Any) -> Any:
        with threads_for(len(self.history.results)), torch.no_grad():
            return method(self, *arguments, **options)

    return cast(_Method, run)


class Analysis:
    """The model of a history, fitted and sampled once. It is `ready` when two results differ.

    analysis = Analysis(optimizer.problem, optimizer.history)
    analysis.answer().recommended, analysis.importance()
    """

    def __init__(self, problem: Problem, history: History) -> None:
        self.problem, self.history = problem, history
        self._sampled = sample(fit(problem, history, always=True))
        self._fit = self._sampled.fit
        self.ready = self._sampled.posterior is not None and self._fit.knows_ends
        self.model = self._sampled.summary()
        self.warnings = list(self._fit.warnings)

    @cached_property
    def _incumbents(self) -> Incumbents:
        if self._sampled.posterior is None:
            raise InputError("There is no model yet. It needs at least two results that differ.")
        if not self.ready:
            raise InputError("There is no model yet. It needs a trial that ran to its end.")
        return Incumbents(self._fit, self._sampled.posterior)

    @_numerical
    def predict(self, points: Sequence[Point], noise: bool = False) -> list[dict[str, Estimate]]:
        """By outcome and formula. With `noise`, the interval is that of a new measurement."""
        posterior = self._incumbents.posterior
        return predict(self._fit, posterior, self._fit.encode(points), noise) if points else []

    @_numerical
    def success_probability(self, points: Sequence[Point]) -> list[float]:
        """The chance that a trial there gives a result."""
        logs = (
            self._incumbents.posterior.log_success(self._fit.encode(points)) if self.ready else None
        )
        return [1.0] * len(points) if logs is None else logs.exp().tolist()

    def theta_samples(self) -> dict[str, dict[str, list[float]]]:
        return {
            outcome: {name: values.tolist() for name, values in columns.items()}
            for outcome, columns in (self._sampled.theta() if self.ready else {}).items()
        }

    @_numerical
    def answer(self, at: Mapping[str, Value] | None = None) -> Answer:
        """Under several objectives, the model's picks are its most balanced compromises.

        They have the values of `at`, and a measured parameter that it lacks at its latest value.
        """
        results = self.history.results
        held = held_values(self.problem.space, at, results)
        measured = [results[index] for index in self.problem.goal.best(results)]
        if not self.ready:
            return Answer(measured)
        return Answer(measured, *recommend(self._fit, self._incumbents, held))

    @_numerical
    def expected_gain(self, count: int) -> float | None:
        """By how much `count` more trials should raise the true best, or the hypervolume."""
        if not self.ready or not self._incumbents.feasible.any():
            return None
        return expected_gain(self._fit, self._incumbents, count)

    @_numerical
    def leave_one_out(self) -> dict[str, list[tuple[int, Estimate]]]:
        """Each measurement, by its index in the history, as predicted from the others.

        θ and the warp have seen all results, so this is a little kind. Of very many results, only
        an evenly spaced subset takes part.
        """
        if not self.ready:
            return {}
        found, names = {}, self.problem.goal.outcomes
        columns = training_columns(self.problem, self.history.results)
        for k, name in enumerate(names):
            samples = self._sampled.chains[k].samples
            rows, mean, variance = self._fit.inferences[k].leave_one_out(samples)
            estimates = natural_estimates(self._fit.warps[k], *pooled(mean, variance, dim=0))
            indices = np.flatnonzero(np.isfinite(columns[name]))[rows].tolist()
            pairs = zip(indices, estimates, strict=True)
            found[name] = [pair for pair in pairs if self.history.results[pair[0]].completed]
        return found

    @_numerical
    def trust(self) -> list[Trust]:
        """For each source of `learn_from` and each outcome in it, how far the results bear it out.

        for each in analysis.trust():
            print(each.source, each.words, each.agreement)
        """
        return trust(self._sampled)

    @_numerical
    def importance(self) -> dict[str, dict[str, float]]:
        """Each parameter's share of the total effects on the model's mean (Jansen's estimator)."""
        if not self.ready:
            return {}
        space, rng = self.problem.space, self._fit.stream("importance")
        base = space.sample(256, rng)
        base = base[np.arange(256) % len(base)]
        other = base[rng.permutation(len(base))]

        def mean(x: np.ndarray) -> Tensor:
            return self._incumbents.posterior.marginals(self._fit.x.new_tensor(x))[0].mean((1, 2))

        centre, swaps = mean(base), np.eye(space.dimension, dtype=bool)
        changes = [mean(np.where(swap, other, base)) - centre for swap in swaps]
        effects = torch.stack(changes, dim=1).square().mean(-1) + 1e-300
        shares = (effects / effects.sum(-1, keepdim=True)).tolist()
        return {
            outcome: dict(zip(space.parameters, row, strict=True))
            for outcome, row in zip(self.problem.goal.outcomes, shares, strict=True)
        }
