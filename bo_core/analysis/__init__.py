"""What the model has learnt: predictions, the answer, and how far to trust them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import torch

from bo_core.acquisition.incumbents import Incumbents
from bo_core.analysis.estimates import Offset, offsets, predict
from bo_core.analysis.gain import Gain, expected_gain
from bo_core.analysis.importance import Effects, effects, importance
from bo_core.analysis.judging import chances, judge
from bo_core.analysis.recommend import recommend
from bo_core.analysis.skill import Skill
from bo_core.analysis.trust import Trust, trust
from bo_core.analysis.window import DEFAULT_RATE, Window, WindowSearch
from bo_core.answer import answer_by_runs, renumbered
from bo_core.errors import InputError
from bo_core.model.fitting import fit, sample
from bo_core.model.posterior import Posterior
from bo_core.numerics import pooled, threads_for
from bo_core.problem import Problem
from bo_core.records import Answer, Estimate, History, Point, Value, same_value, side_of
from bo_core.search.available import held_values

_SAMPLES, _FEW_RESULTS = 24, 100
"""Intervals need more samples of θ than a search does, while few results leave θ open."""
_Value = TypeVar("_Value")
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _numerical(method: _Method) -> _Method:
    @wraps(method)
    def run(self: Analysis, *arguments: Any, **options: Any) -> Any:
        with threads_for(len(self.history.results)), torch.no_grad():
            return method(self, *arguments, **options)

    return cast(_Method, run)


def _for_claims(problem: Problem, history: History) -> Problem:
    """The trend only steers the search: it would draw peaks that no result shows."""
    samples = problem.model.samples
    if len(history.results) <= _FEW_RESULTS:
        samples = max(samples, _SAMPLES)
    model = problem.model.model_copy(update={"trend": False, "samples": samples})
    return replace(problem, model=model)


class Analysis:
    """The model of a history, fitted and sampled once. It is `ready` when two results differ.

    All that it says depends on the problem and the results alone.

    analysis = Analysis(optimizer.problem, optimizer.history)
    analysis.answer().recommended, analysis.importance()
    """

    def __init__(self, problem: Problem, history: History) -> None:
        self.problem, self.history = problem, history
        self._sampled = sample(fit(_for_claims(problem, history), History(history.results), True))
        self._fit = self._sampled.fit
        results, is_full = history.results, problem.goal.is_full
        self._indices = [index for index, result in enumerate(results) if is_full(result.params)]
        """Those in the history of the results that the fit has, which are the full level's."""
        self.ready = self._sampled.posterior is not None and self._fit.knows_ends
        self.model = self._sampled.summary()
        self.warnings = list(self._fit.warnings)

    @cached_property
    def _searched(self) -> Incumbents:
        """Under the posterior that takes for granted that the settings matter, as a search does."""
        if self._sampled.posterior is None:
            raise InputError("There is no model yet. It needs at least two results that differ.")
        if not self.ready:
            raise InputError("There is no model yet. It needs a trial that ran to its end.")
        return Incumbents(self._fit, self._sampled.posterior)

    @cached_property
    def _incumbents(self) -> Incumbents:
        """Under the posterior that allows for nothing mattering, as a claim must."""
        searched, posterior = self._searched, self._weighed[1]
        return searched if posterior is searched.posterior else Incumbents(self._fit, posterior)

    @_numerical
    def predict(self, points: Sequence[Point], noise: bool = False) -> list[dict[str, Estimate]]:
        """By outcome and formula. With `noise`, the interval is that of a new measurement."""
        if cheap := self._cheap_among(points):
            return self._by_level(points, cheap, lambda model, some: model.predict(some, noise))
        posterior = self._incumbents.posterior
        return predict(self._fit, posterior, self._fit.encode(points), noise) if points else []

    def _cheap_among(self, points: Sequence[Point]) -> list[Point]:
        return [point for point in points if not self.problem.goal.is_full(point)]

    def _by_level(
        self,
        points: Sequence[Point],
        cheap: Sequence[Point],
        ask: Callable[[Analysis, Sequence[Point]], list[_Value]],
    ) -> list[_Value]:
        is_full = self.problem.goal.is_full
        full = list(filter(is_full, points))
        answers = iter(ask(self._of_all_levels, cheap)), iter(ask(self, full) if full else ())
        return [next(answers[is_full(point)]) for point in points]

    @cached_property
    def _of_all_levels(self) -> Analysis:
        """The model to which `fidelity` is a parameter like any other."""
        return Analysis(replace(self.problem, goal=self.problem.goal.at_any_level()), self.history)

    @_numerical
    def success_probability(self, points: Sequence[Point]) -> list[float]:
        """The chance that a trial there gives a result."""
        logs = (
            self._incumbents.posterior.log_success(self._fit.encode(points)) if self.ready else None
        )
        return [1.0] * len(points) if logs is None else logs.exp().tolist()

    @_numerical
    def chance(self, points: Sequence[Point]) -> list[float]:
        """That one new run at each, in a future batch, gives a result that meets every limit."""
        if cheap := self._cheap_among(points):
            return self._by_level(points, cheap, Analysis.chance)
        return chances(self._fit, self._incumbents, points) if points else []

    @_numerical
    def leaders(self, at: Mapping[str, Value] | None = None) -> Answer:
        """The `answer` without `tried` and `recommended`, which take longer to find."""
        space, results = self.problem.space, self.history.results
        given = {
            name: value
            for name, value in space.admitted(at or {}, ("at",)).items()
            if not space.parameters[name].measured
        }
        for name, level in self.problem.goal.full_level.items():
            if not same_value(given.get(name, level), level):
                raise InputError(f"The answer is always at {level!r}. Remove this.", ("at", name))
        if not self.ready:
            return answer_by_runs(self.problem.goal, results, given)
        return renumbered(judge(self._fit, self._incumbents, given), self._indices)

    @_numerical
    def answer(
        self, at: Mapping[str, Value] | None = None, weights: Sequence[float] | None = None
    ) -> Answer:
        """Under several objectives, the model's picks are compromises by `weights`, or equal ones.

        The answer is sought among the tried settings with the values of `at`, if there are any.
        The picks have those values, and a measured parameter that it lacks at its latest value.
        """
        space = self.problem.space
        held = held_values(space, at, self.history.results)
        held |= space.admitted(self.problem.goal.full_level, ())
        answer = self.leaders(at)
        if not self.ready:
            return answer
        single = answer.params if len(self.problem.goal.objectives) == 1 else None
        tried, recommended = recommend(self._fit, self._incumbents, held, weights, single)
        return replace(answer, tried=tried, recommended=recommended)

    @_numerical
    def window(self, rate: float | None = None) -> Window:
        """A large box in which that share of new runs passes: by default the goal's, or 0.9."""
        if not self.problem.goal.constraints:
            return Window(reason="The goal has no limit that a run could break.")
        if not self.ready:
            return Window(reason="There is no model yet. It needs results that differ.")
        rate = rate or self.problem.goal.confidence or DEFAULT_RATE
        return WindowSearch(self._fit, self._incumbents.future, rate).find()

    def expected_gain(self, count: int) -> float | None:
        """By how much `count` more trials should raise the true best, or the hypervolume."""
        gain = self.gain(count)
        return None if gain is None else gain.total

    @_numerical
    def gain(self, count: int) -> Gain | None:
        """As `expected_gain`, and also for each objective's own best."""
        if not self.ready or not self._searched.feasible.any():
            return None
        return expected_gain(self._fit, self._searched, count)

    @_numerical
    def leave_one_out(self) -> dict[str, list[tuple[int, Estimate]]]:
        """Each measurement, by its index in the history, as predicted from the others.

        θ and the warp have seen all results, so this is a little kind. Of very many results, only
        an evenly spaced subset takes part.
        """
        if not self.ready:
            return {}
        found, results = {}, self.history.results
        for k, name in enumerate(self.problem.goal.outcomes):
            indices, mean, variance = self._sampled.leave_one_out(k)
            indices = [self._indices[index] for index in indices]
            estimates = self._fit.scales.estimates(k, *pooled(mean, variance, dim=0))
            found[name] = [
                (index, estimate)
                for index, estimate in zip(indices, estimates, strict=True)
                if results[index].completed and not side_of(results[index].outcomes.get(name))
            ]
        return found

    def skill(self) -> dict[str, Skill]:
        """By outcome, the score of `leave_one_out`."""
        results, shown = self.history.results, self.shows_effect()
        return {
            name: Skill.of(
                [results[i].outcomes[name] for i, _ in pairs], [e for _, e in pairs], shown[name]
            )
            for name, pairs in self.leave_one_out().items()
            if pairs
        }

    def shows_effect(self) -> dict[str, bool]:
        """By outcome, whether the results differ by more than noise and offsets explain."""
        return dict(self._weighed[0]) if self.ready else {}

    @cached_property
    @_numerical
    def _weighed(self) -> tuple[dict[str, bool], Posterior]:
        return self._sampled.weighed()

    @_numerical
    def offsets(self) -> list[Offset]:
        """How high or low each level of each block reads, by outcome. None for exact results."""
        return offsets(self._fit, self._incumbents.posterior) if self.ready else []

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
        return importance(self._fit, self._searched.posterior) if self.ready else {}

    @_numerical
    def effects(self) -> dict[str, Effects]:
        """By outcome and formula, the shares with their intervals, and what they bear out."""
        return (
            effects(self._fit, self._searched.posterior, self.shows_effect()) if self.ready else {}
        )
