"""What the model has learnt: predictions, the answer, and how far to trust them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from bo_core.acquisition.incremental import Fantasies
from bo_core.acquisition.outlook import Forecast, Score
from bo_core.acquisition.utility import evaluate
from bo_core.errors import InputError
from bo_core.estimates import natural_estimates, pooled, predict
from bo_core.evidence import Evidence
from bo_core.fitting import fit, sample
from bo_core.model.gp import GP
from bo_core.model.inference import MAX_FOR_EXACT
from bo_core.numerics import threads_for
from bo_core.problem import Problem
from bo_core.problem.goal import hypervolume, outcome_columns, reference_point
from bo_core.records import Answer, Estimate, History, Point, Recommendation
from bo_core.search.maximiser import Maximiser
from bo_core.search.taken import Taken

_Method = TypeVar("_Method", bound=Callable[..., Any])
_SAFE = np.log(0.9)
_STATES = 192


def _numerical(method: _Method) -> _Method:
    @wraps(method)
    def run(self: Analysis, *arguments: Any, **options: Any) -> Any:
        with threads_for(len(self.history.results)), torch.no_grad():
            return method(self, *arguments, **options)

    return cast(_Method, run)


class Analysis:
    """Fits and samples once. It is `ready` as soon as two results differ."""

    def __init__(self, problem: Problem, history: History) -> None:
        self.problem, self.history = problem, history
        self._beliefs = sample(fit(problem, history, always=True))
        self._fit = self._beliefs.fit
        self.ready = self._beliefs.posterior is not None
        self.model = self._beliefs.summary()
        self.warnings = list(self._fit.warnings)

    @cached_property
    def _evidence(self) -> Evidence:
        if self._beliefs.posterior is None:
            raise InputError("There is no model yet. It needs at least two results that differ.")
        return Evidence(self._fit, self._beliefs.posterior)

    def _encode(self, points: Sequence[Point]) -> Tensor:
        return self._fit.x.new_tensor(self.problem.space.encode(points))

    def _rng(self, purpose: str) -> np.random.Generator:
        return self.problem.stream(self.history.batch, purpose)

    @_numerical
    def predict(self, points: Sequence[Point], noise: bool = False) -> list[dict[str, Estimate]]:
        """By outcome and formula. With `noise`, the interval is that of a new measurement."""
        posterior = self._evidence.posterior
        return predict(self._fit, posterior, self._encode(points), noise) if points else []

    @_numerical
    def success_probability(self, points: Sequence[Point]) -> list[float]:
        """The chance that a trial there gives a result."""
        logs = self._evidence.posterior.log_success(self._encode(points)) if self.ready else None
        return [1.0] * len(points) if logs is None else logs.exp().tolist()

    def theta_samples(self) -> dict[str, dict[str, list[float]]]:
        return {
            outcome: {name: values.tolist() for name, values in columns.items()}
            for outcome, columns in (self._beliefs.theta() if self.ready else {}).items()
        }

    @_numerical
    def answer(self) -> Answer:
        """Under several objectives, the model's picks are its most balanced compromises."""
        results = self.history.results
        measured = [results[index] for index in self.problem.goal.best(results)]
        if not self.ready:
            return Answer(measured)
        outlook = self._evidence.outlook()
        chance = outlook.score(lambda at: torch.zeros_like(at.mean), log_positive=True)

        def merit(x: Tensor) -> Tensor:
            # An answer that may well be infeasible is no answer, however good it would be.
            doubt = (_SAFE - chance.evaluate(x)).clamp_min(0)
            return outlook.at(x).mean.mean((0, 1)) - 10 * doubt

        score = Score(merit, log_positive=False)
        completed = [result.params for result in results if not result.failed]
        x = self._encode(completed)
        maximiser = self._maximiser(score, x[:0])
        values = maximiser.values(score, x)[0]
        tried = completed[int(values.argmax())]
        rivals = [completed[i] for i in values.argsort(descending=True, stable=True)[:20].tolist()]
        rivals = [point for point in rivals if self.problem.space.contains(point)][:1]
        if (peak := maximiser.best(score, starts=8, steps=60)) is not None:
            rivals.append(self.problem.space.decode(peak.cpu().numpy()))
        best = (rivals or [tried])[int(merit(self._encode(rivals or [tried])).argmax())]
        estimates = self.predict([tried, best])
        chances = chance.evaluate(self._encode([tried, best]))[0].exp().clamp_max(1).tolist()
        return Answer(measured, *map(Recommendation, [dict(tried), dict(best)], estimates, chances))

    def _maximiser(self, guide: Score, excluded: Tensor) -> Maximiser:
        evidence = self._evidence
        taken = Taken(self.problem.space, excluded.cpu().numpy(), self._rng("insight"))
        anchors = evidence.tried[evidence.ranked()[:10]]
        return Maximiser(taken, anchors, evidence.posterior.lengthscales, guide)

    @_numerical
    def expected_gain(self, count: int) -> float | None:
        """By how much `count` more trials should raise the true best, or the hypervolume."""
        if not self.ready or not self._evidence.feasible.any():
            return None
        evidence, goal, rng = self._evidence, self.problem.goal, self._rng("gain")
        outlook, several = evidence.outlook(), len(goal.objectives) > 1
        states = _STATES if outlook.utility.scalar.normal else _STATES // 4
        fantasies = Fantasies.start(evidence, outlook, -(-states // outlook.samples), rng)
        known = fantasies.latent.shape[-1]
        maximiser = self._maximiser(outlook.score(Forecast.log_improvement, True), self._fit.x)
        fantasies = fantasies.watch(maximiser.zoom(fantasies.score(), 300, 6, 15))
        for _ in range(min(count, 32)):
            if several:
                weights = rng.dirichlet(np.ones(len(goal.objectives)))
                fantasies = fantasies.judged_as(evidence.outlook(weights))
            if (point := maximiser.best(fantasies.score(), steps=0)) is None:
                break
            maximiser.taken.add(point.cpu().numpy())
            fantasies = fantasies.including(point[None], rng)
        latent = fantasies.latent.flatten(1, 2)
        formulas = [objective.utility_formula for objective in goal.objectives]
        values = torch.stack([evaluate(f, goal, self._fit.warps, latent) for f in formulas], -1)
        counts = (outlook.utility.slack(latent) >= 0) & values.isfinite().all(-1)
        return _mean_gain(values.cpu().numpy(), counts.cpu().numpy(), known)

    @_numerical
    def leave_one_out(self) -> dict[str, list[tuple[int, Estimate]]]:
        """Each measurement, by its index in the history, as predicted from the others.

        θ and the warp have seen all results, so this is a little kind. Of very many results, only
        an evenly spaced subset takes part.
        """
        if not self.ready:
            return {}
        found, names = {}, self.problem.goal.outcomes
        columns = outcome_columns(self.history.results, names)
        for k, name in enumerate(names):
            data, indices = self._fit.inferences[k].data, np.flatnonzero(np.isfinite(columns[name]))
            rows = np.arange(0, len(data), -(-len(data) // MAX_FOR_EXACT))
            data = data.rows(rows)
            gp = GP.exact(data, data.x.new_tensor(self._beliefs.chains[k].samples))
            precision = gp.whitener.square().sum(1)
            weights = (gp.whitener.mT @ gp.residuals[0, ..., None])[..., 0]
            moments = pooled(data.y - weights / precision, 1 / precision, dim=0)
            estimates = natural_estimates(self._fit.warps[k], *moments)
            found[name] = list(zip(indices[rows].tolist(), estimates, strict=True))
        return found

    @_numerical
    def importance(self) -> dict[str, dict[str, float]]:
        """Each parameter's share of the total effects on the model's mean (Jansen's estimator)."""
        if not self.ready:
            return {}
        space, rng = self.problem.space, self._rng("importance")
        base = space.sample(256, rng)
        base = base[np.arange(256) % len(base)]
        other = base[rng.permutation(len(base))]

        def mean(x: np.ndarray) -> Tensor:
            return self._evidence.posterior.marginals(self._fit.x.new_tensor(x))[0].mean((1, 2))

        centre, swaps = mean(base), np.eye(space.dimension, dtype=bool)
        changes = [mean(np.where(swap, other, base)) - centre for swap in swaps]
        effects = torch.stack(changes, dim=1).square().mean(-1) + 1e-300
        shares = (effects / effects.sum(-1, keepdim=True)).tolist()
        return {
            outcome: dict(zip(space.parameters, row, strict=True))
            for outcome, row in zip(self.problem.goal.outcomes, shares, strict=True)
        }


def _mean_gain(values: np.ndarray, counts: np.ndarray, known: int) -> float | None:
    """Over the states of utilities (states, p, M): what the points after the first `known` add."""
    usable = counts[:, :known].any(-1)
    if not usable.any():
        return None
    gains = []
    for rows, mask in zip(values[usable], counts[usable], strict=True):
        before, after = rows[:known][mask[:known]], rows[mask]
        if values.shape[-1] == 1:
            gains.append(after.max() - before.max())
        else:
            reference = reference_point(before)
            gains.append(hypervolume(after, reference) - hypervolume(before, reference))
    return float(np.mean(gains))
