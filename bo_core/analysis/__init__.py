"""What the model has learnt: predictions, the answer, and how far to trust them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import torch

from bo_core.acquisition.incumbents import Incumbents
from bo_core.analysis.estimates import natural_estimates, pooled, predict
from bo_core.analysis.gain import Gain, expected_gain
from bo_core.analysis.importance import importance
from bo_core.analysis.recommend import recommend
from bo_core.analysis.skill import Skill
from bo_core.analysis.trust import Trust, trust
from bo_core.errors import InputError
from bo_core.model.fitting import fit, sample
from bo_core.numerics import threads_for
from bo_core.problem import Problem
from bo_core.records import Answer, Estimate, History, Point, Value, side_of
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

    @_numerical
    def answer(
        self, at: Mapping[str, Value] | None = None, weights: Sequence[float] | None = None
    ) -> Answer:
        """Under several objectives, the model's picks are compromises by `weights`, or equal ones.

        They have the values of `at`, and a measured parameter that it lacks at its latest value.
        """
        results = self.history.results
        held = held_values(self.problem.space, at, results)
        measured = [results[index] for index in self.problem.goal.best(results)]
        if not self.ready:
            return Answer(measured)
        return Answer(measured, *recommend(self._fit, self._incumbents, held, weights))

    def expected_gain(self, count: int) -> float | None:
        """By how much `count` more trials should raise the true best, or the hypervolume."""
        gain = self.gain(count)
        return None if gain is None else gain.total

    @_numerical
    def gain(self, count: int) -> Gain | None:
        """As `expected_gain`, and also for each objective's own best."""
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
            is_value = [
                r.completed and not side_of(r.outcomes.get(name)) for r in self.history.results
            ]
            found[name] = [pair for pair in pairs if is_value[pair[0]]]
        return found

    def skill(self) -> dict[str, Skill]:
        """By outcome, the score of `leave_one_out`."""
        results = self.history.results
        return {
            name: Skill.of([results[i].outcomes[name] for i, _ in pairs], [e for _, e in pairs])
            for name, pairs in self.leave_one_out().items()
            if pairs
        }

    @_numerical
    def trust(self) -> list[Trust]:
        """For each source of `learn_from` and each outcome in it, how far the results bear it out.

        for each in analysis.trust():
            print(each.source, each.words, each.agreement)
        """
        return trust(self._sampled)

    @_numerical
    def importance(self) -> dict[str, dict[str, float]]:
        """By outcome and formula, each parameter's share of the variation; 0 if never varied."""
        return importance(self._fit, self._incumbents.posterior) if self.ready else {}
