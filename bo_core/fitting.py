"""The first two steps of an iteration: fit the model, then sample its hyper-parameters θ."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from bo_core.model import feasibility
from bo_core.model.data import TrainingData
from bo_core.model.gp import GP
from bo_core.model.inference import MAX_FOR_EXACT, Inference
from bo_core.model.mcmc import Chain
from bo_core.model.posterior import Posterior
from bo_core.model.trend import MIN_LEVELS, Trend
from bo_core.model.warp import Warp, likeliest_warp
from bo_core.numerics import NUMERICAL_ERRORS, threads_for
from bo_core.problem import Problem
from bo_core.problem.goal import outcome_columns
from bo_core.records import Estimate, History, ModelSummary, State

_MAX_FAILURES_SHOWN = 200


@dataclass(frozen=True)
class Fit:
    """`x` (n, D) are all results' settings. There is a warp and an inference per outcome, or none.

    `without_model` then says why, and becomes the reason given for space-filling points.
    """

    problem: Problem
    history: History
    x: Tensor
    warps: tuple[Warp, ...] = ()
    inferences: tuple[Inference, ...] = ()
    classifier: GP | None = None
    without_model: str = ""
    warnings: tuple[str, ...] = ()

    @cached_property
    def failed(self) -> Tensor:
        flags = [result.failed for result in self.history.results]
        return torch.tensor(flags, dtype=torch.bool, device=self.x.device)

    def warned(self, text: str) -> Fit:
        return replace(self, warnings=(*self.warnings, text))

    def simplified(self, error: Exception) -> Fit:
        """With θ fixed at safe values, after `error`."""
        simpler = replace(self, inferences=tuple(each.simplified() for each in self.inferences))
        return simpler.warned(f"The model failed ({error}), so a simpler one is used.")

    def abandoned(self, error: Exception) -> Fit:
        bare = replace(self, inferences=(), classifier=None, without_model="the model failed")
        return bare.warned(f"The simpler model failed too ({error}), so points fill the space.")

    def posterior(self, samples: Sequence[np.ndarray]) -> Posterior:
        """For each outcome's samples of θ. Fewer than another outcome has are repeated."""
        count = max(map(len, samples))
        gps = tuple(
            inference.gp(np.resize(theta, (count, theta.shape[1])))
            for inference, theta in zip(self.inferences, samples, strict=True)
        )
        if self.classifier is None:
            return Posterior(gps)
        # Nothing can be learnt where trials fail, so uncertainty there must not attract more.
        return Posterior(gps, self.classifier).condition(self.x[self.failed][-_MAX_FAILURES_SHOWN:])


@dataclass(frozen=True)
class Beliefs:
    """A fit with its samples of θ. `posterior` is None where there is no model."""

    fit: Fit
    chains: tuple[Chain, ...] = ()
    posterior: Posterior | None = None

    def state(self) -> State:
        if not self.chains:
            return dict(self.fit.history.state)
        outcomes = {
            name: {"map": inference.mode.tolist(), "walkers": chain.walkers.tolist()}
            for name, inference, chain in self._by_outcome()
        }
        return {"parameters": list(self.fit.problem.space.parameters), "outcomes": outcomes}

    def theta(self) -> dict[str, dict[str, np.ndarray]]:
        """The ensemble's θ by outcome and name, for the unit cube and warped data."""
        names = [f"lengthscale {name}" for name in self.fit.problem.space.parameters]
        by_outcome = {}
        for outcome, _, chain in self._by_outcome():
            theta = chain.walkers if len(chain.walkers) > len(chain.samples) else chain.samples
            columns = [*np.exp(theta[:, :-1]).T, theta[:, -1]]
            by_outcome[outcome] = dict(
                zip([*names, "variance", "noise", "mean"], columns, strict=True)
            )
        return by_outcome

    def summary(self) -> ModelSummary:
        if not self.chains:
            return ModelSummary()
        theta = {
            outcome: {
                name: Estimate(*row)
                for name, row in zip(
                    columns,
                    np.quantile(list(columns.values()), [0.5, 0.025, 0.975], axis=1).T.tolist(),
                    strict=True,
                )
            }
            for outcome, columns in self.theta().items()
        }
        diagnostics = {}
        for outcome, inference, chain in self._by_outcome():
            figures = {"results": len(inference.data), "map_log_posterior": inference.log_posterior}
            figures |= chain.diagnostics
            diagnostics[outcome] = {k: float(v) for k, v in figures.items() if v is not None}
        largest = max(self.fit.inferences, key=lambda inference: len(inference.data))
        return ModelSummary(largest.description, theta, diagnostics)

    def _by_outcome(self) -> list[tuple[str, Inference, Chain]]:
        outcomes = self.fit.problem.goal.outcomes
        return list(zip(outcomes, self.fit.inferences, self.chains, strict=True))


def fit(problem: Problem, history: History, always: bool = False) -> Fit:
    """Warp the results and find each outcome's MAP θ, starting from the last one.

    There is no model before `initial` results, or for a strategy that needs none, unless `always`.
    """
    settings, results = problem.model, history.results
    missing_gpu = settings.device != "cpu" and not torch.cuda.is_available()
    encoded = problem.space.encode([result.params for result in results])
    x = torch.tensor(encoded, dtype=torch.float64, device="cpu" if missing_gpu else settings.device)
    fitted = Fit(problem, history, x)
    if missing_gpu:
        fitted = fitted.warned(
            f"torch finds no {settings.device} device, so the model uses the CPU."
        )
    if not always and not problem.strategy.entry.uses_model:
        return fitted
    if not always and len(results) < max(problem.initial, 1):
        return replace(fitted, without_model="initial design")
    outcomes = problem.goal.outcomes
    columns = outcome_columns(results, [*outcomes, *(f"{name}_sem" for name in outcomes)])
    with threads_for(len(results)):
        fitted = _with_classifier(fitted)
        if reason := _nothing_to_learn({name: columns[name] for name in outcomes}):
            return replace(fitted, without_model=reason)
        prepared = [
            _prepare(fitted, name, columns[name], columns[f"{name}_sem"]) for name in outcomes
        ]
        warps, inferences = zip(*prepared, strict=True)
        fitted = replace(fitted, warps=warps, inferences=inferences)
        rng = problem.stream(history.batch, "fit")
        try:
            return replace(fitted, inferences=tuple(each.fitted(rng) for each in inferences))
        except NUMERICAL_ERRORS as error:
            return fitted.simplified(error)


def sample(fitted: Fit) -> Beliefs:
    """Advance the walkers, and build the posterior from their samples of θ."""
    with threads_for(len(fitted.x)):
        for retreat in (Fit.simplified, Fit.abandoned):
            try:
                return _believe(fitted)
            except NUMERICAL_ERRORS as error:
                fitted = retreat(fitted, error)
    return Beliefs(fitted)


def _believe(fitted: Fit) -> Beliefs:
    if not fitted.inferences:
        return Beliefs(fitted)
    rng = fitted.problem.stream(fitted.history.batch, "sample")
    chains = tuple(inference.sample(rng) for inference in fitted.inferences)
    posterior = fitted.posterior([chain.samples for chain in chains])
    if jitter := max(gp.jitter for gp in posterior.gps):
        fitted = fitted.warned(f"The covariance matrix needed a jitter of {jitter:.0e}.")
    return Beliefs(fitted, chains, posterior)


def _nothing_to_learn(columns: dict[str, np.ndarray]) -> str:
    values = {name: y[np.isfinite(y)] for name, y in columns.items()}
    for name, y in values.items():
        if len(y) < 2:
            return f"exploring, because fewer than two results have {name}"
    if all(y.min() == y.max() for y in values.values()):
        return "exploring, because all results so far are equal"
    return ""


def _training_data(fitted: Fit, rows: np.ndarray, y: np.ndarray, noise: np.ndarray) -> TrainingData:
    x, problem = fitted.x, fitted.problem
    categorical = torch.as_tensor(problem.space.categorical, device=x.device)
    return TrainingData(
        x[rows.tolist()], x.new_tensor(y), x.new_tensor(noise), categorical, problem.model.kernel
    )


def _trend(fitted: Fit) -> Trend | None:
    """Only along ranges that were set freely around one optimum: a front often ends on an edge."""
    problem, space = fitted.problem, fitted.problem.space
    if not problem.model.trend or len(problem.goal.objectives) > 1 or space.size is not None:
        return None
    parameters = space.parameters.values()
    wide = [not p.when and (p.levels is None or p.levels >= MIN_LEVELS) for p in parameters]
    columns = np.array(wide) & ~space.categorical & ~space.constrained
    return Trend.along(torch.as_tensor(columns, device=fitted.x.device))


def _prepare(fitted: Fit, name: str, y: np.ndarray, sem: np.ndarray) -> tuple[Warp, Inference]:
    problem, state = fitted.problem, fitted.history.state
    rows = np.flatnonzero(np.isfinite(y))
    y, sem = y[rows], sem[rows]
    if problem.model.noise is not None:
        sem = np.where(np.isnan(sem), problem.model.noise**0.5, sem)
    same_space = state.get("parameters") == list(problem.space.parameters)
    stored = state["outcomes"].get(name, {}) if same_space else {}
    direction = problem.goal.direction_of(name)
    trend = _trend(fitted) if direction and len(rows) <= MAX_FOR_EXACT else None

    def inference_under(warp: Warp) -> Inference:
        noise = np.minimum(np.abs(sem) * warp.slope(y), 1e3) ** 2
        data = replace(_training_data(fitted, rows, warp.to_latent(y), noise), trend=trend)
        levels = [parameter.levels for parameter in problem.space.parameters.values()]
        return Inference.resume(data, problem.model, stored, levels)

    warp = Warp.straight(y, direction)
    if direction and problem.model.warp:
        plain, several = inference_under(warp), len(problem.goal.objectives) > 1
        # Should this fail, so will the fit, which then warns.
        with suppress(*NUMERICAL_ERRORS):
            warp = likeliest_warp(warp, y, plain.data, plain.prior, plain.mode, mild=several)
    return warp, inference_under(warp)


def _with_classifier(fitted: Fit) -> Fit:
    failed = fitted.failed.cpu().numpy()
    if not fitted.problem.model.feasibility or not failed.any() or failed.all():
        return fitted
    # The rarer label tells most, so it is kept first when there are too many.
    rng = fitted.problem.stream(fitted.history.batch, "failures")
    share = np.where(failed, failed.mean(), 1 - failed.mean())
    rows = np.sort((rng.random(len(failed)) * share).argsort()[: feasibility.MAX_LABELS])
    labels = _training_data(fitted, rows, np.where(failed[rows], -1.0, 1.0), np.ones(len(rows)))
    try:
        return replace(fitted, classifier=feasibility.fit_classifier(labels))
    except NUMERICAL_ERRORS as error:
        return fitted.warned(f"The model of failures could not be fitted ({error}).")
