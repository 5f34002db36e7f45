"""The first two steps of an iteration: fit the model, then sample its hyper-parameters θ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from bo_core.levels import at_full_level
from bo_core.model import agreement, evidence, feasibility
from bo_core.model.ard import PROFILES, ARDKernel
from bo_core.model.data import TrainingData
from bo_core.model.exact import ExactValues
from bo_core.model.features import FeatureMap
from bo_core.model.inference import Inference
from bo_core.model.kernel import Kernel
from bo_core.model.mcmc import Chain
from bo_core.model.posterior import Posterior
from bo_core.model.scales import Scales
from bo_core.model.sources import SourceFit, SourceFits
from bo_core.model.training import OutcomeResults
from bo_core.model.transfer import TransferKernel
from bo_core.model.user_kernel import user_kernel
from bo_core.model.warp import Warp
from bo_core.numerics import NUMERICAL_ERRORS, threads_for
from bo_core.problem import Problem
from bo_core.records import Estimate, History, ModelSummary, Point, State
from bo_core.stopping.projection import training_columns

_MAX_FAILURES_SHOWN = 200
_REFERENCE_POINTS = 256
_SUSPECT = 0.6


@dataclass(frozen=True)
class FittedModel:
    """What `fit` returns: a warp and a MAP θ for each outcome, and the classifier of failures.

    `x` (n, D) are all results' settings. If there is no model, `without_model` says why, and
    becomes the reason given for space-filling points. `guide` then holds what the sources expect of
    the goal, if there are any. `source_fits` are kept with the state.

    With `fidelity`, `problem` and `history` are the full level's, and `whole` has what was given.
    `agreement` says how well the cheap level has ranked its results.
    """

    problem: Problem
    history: History
    x: Tensor
    whole: tuple[Problem, History]
    warps: tuple[Warp, ...] = ()
    inferences: tuple[Inference, ...] = ()
    classifier: feasibility.Classifier | None = None
    without_model: str = ""
    warnings: tuple[str, ...] = ()
    guide: TransferKernel | None = None
    source_fits: dict[str, SourceFit] = field(default_factory=dict)
    agreement: float = agreement.PRIOR

    @cached_property
    def failed(self) -> Tensor:
        flags = [result.failed for result in self.history.results]
        return torch.tensor(flags, dtype=torch.bool, device=self.x.device)

    @property
    def knows_ends(self) -> bool:
        """Whether any trial ran to its end. If not, the model ranks settings but cannot predict."""
        return any(result.completed for result in self.history.results)

    def encode(self, points: Sequence[Point]) -> Tensor:
        """(m, D), in the model's precision and on its device."""
        return self.x.new_tensor(self.problem.space.encode(points))

    def stream(self, purpose: str) -> np.random.Generator:
        """This batch's random numbers for that purpose."""
        return self.problem.stream(self.history.batch, purpose)

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """What the GPs are trained on, in natural units: see `training_columns`."""
        return training_columns(self.problem, self.history.results)

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.warps)

    def rows(self, outcome: str) -> np.ndarray:
        """The indices of the results that an outcome's GP is trained on."""
        return np.flatnonzero(np.isfinite(self.columns[outcome]))

    def suspects(self, posterior: Posterior) -> dict[str, list[int]]:
        """By outcome, the indices of the completed results that are probably gross errors."""
        found = {}
        for k, name in enumerate(self.problem.goal.outcomes):
            if (chance := posterior.gross_chance(k)) is not None:
                rows = self.rows(name)[(chance > _SUSPECT).cpu().numpy()].tolist()
                found[name] = [row for row in rows if self.history.results[row].completed]
        return found

    def warned(self, text: str) -> FittedModel:
        return replace(self, warnings=(*self.warnings, text))

    def simplified(self, error: Exception) -> FittedModel:
        """With θ fixed at safe values, after `error`. A full GPU needs only the CPU."""
        if _is_gpu_full(self.problem, error):
            return _on_cpu(*self.whole, always=bool(self.inferences))
        simpler = replace(self, inferences=tuple(each.simplified() for each in self.inferences))
        return simpler.warned(f"The model failed ({error}), so a simpler one is used.")

    def abandoned(self, error: Exception) -> FittedModel:
        bare = replace(self, inferences=(), classifier=None, without_model="the model failed")
        return bare.warned(f"The simpler model failed too ({error}), so points fill the space.")

    def posterior(self, samples: Sequence[np.ndarray]) -> Posterior:
        """For each outcome's samples of θ. Fewer than another outcome has are repeated."""
        count = max(map(len, samples))
        gps = tuple(
            inference.gp(np.resize(theta, (count, theta.shape[1])))
            for inference, theta in zip(self.inferences, samples, strict=True)
        )
        exact = ExactValues(self.problem) if self.problem.goal.exact else None
        posterior = Posterior(gps, exact=exact)
        # Nothing can be learnt where an outcome cannot be measured or trials fail, so uncertainty
        # there must not attract more.
        goal, results = self.problem.goal, self.history.results
        for k, name in enumerate(goal.outcomes):
            if rows := [i for i, r in enumerate(results) if not goal.can_measure(name, r.outcomes)]:
                gp = posterior.gps[k].condition(self.x[rows[-_MAX_FAILURES_SHOWN:]])
                posterior = replace(
                    posterior, gps=(*posterior.gps[:k], gp, *posterior.gps[k + 1 :])
                )
        if self.classifier is None:
            return posterior
        failures = self.x[self.failed][-_MAX_FAILURES_SHOWN:]
        return replace(posterior.condition(failures), classifier=self.classifier)


@dataclass(frozen=True)
class SampledModel:
    """What `sample` returns: a fit with its samples of θ, and their `posterior` if it has any."""

    fit: FittedModel
    chains: tuple[Chain, ...] = ()
    posterior: Posterior | None = None

    def state(self) -> State:
        sources = {"sources": self.fit.source_fits} if self.fit.source_fits else {}
        if not self.chains:
            return self.fit.history.state | sources
        outcomes = {
            name: {"map": inference.mode.tolist(), "walkers": chain.walkers.tolist()}
            for name, inference, chain in self._by_outcome()
        }
        return _layout(self.fit.inferences[0].data.kernel) | {"outcomes": outcomes} | sources

    def theta(self) -> dict[str, dict[str, np.ndarray]]:
        """The ensemble's θ by outcome and name, for the unit cube and warped data."""
        by_outcome = {}
        for outcome, inference, chain in self._by_outcome():
            theta = chain.walkers if len(chain.walkers) > len(chain.samples) else chain.samples
            by_outcome[outcome] = inference.prior.named(theta)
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

    def continued(self) -> list[Inference]:
        """Each outcome's inference, ready to go on sampling from where the walkers are."""
        return [replace(each, walkers=chain.walkers) for _, each, chain in self._by_outcome()]

    def leave_one_out(self, outcome: int) -> tuple[list[int], Tensor, Tensor]:
        """The indices of r results, and the latent mean and variance (S, r) given the others."""
        name, inference, chain = self._by_outcome()[outcome]
        rows, mean, variance = inference.leave_one_out(chain.samples)
        return self.fit.rows(name)[rows].tolist(), mean, variance

    def weighed(self) -> tuple[dict[str, bool], Posterior]:
        """By outcome, whether the results differ by more than errors alone would make them.

        And the posterior that allows for the chance that the settings make no difference.
        """
        found = {
            name: evidence.weigh(inference, chain.samples, self.fit.stream("evidence"))
            for name, inference, chain in self._by_outcome()
        }
        posterior = self.posterior
        if posterior is None or not all(each.shows_effect for each in found.values()):
            posterior = self.fit.posterior([each.samples for each in found.values()])
        return {name: each.shows_effect for name, each in found.items()}, posterior

    def _by_outcome(self) -> list[tuple[str, Inference, Chain]]:
        outcomes = self.fit.problem.goal.outcomes
        return list(zip(outcomes, self.fit.inferences, self.chains, strict=True))


def fit(problem: Problem, history: History, always: bool = False) -> FittedModel:
    """Warp the results and find each outcome's MAP θ, starting from the last one.

    There is no model before `initial` results, or for a strategy that needs none, unless `always`.
    """
    try:
        return _fit(problem, history, always)
    except torch.OutOfMemoryError as error:
        if not _is_gpu_full(problem, error):
            raise
        return _on_cpu(problem, history, always)


def _fit(problem: Problem, history: History, always: bool) -> FittedModel:
    whole = problem, history
    problem, history = at_full_level(*whole)
    settings, results = problem.model, history.results
    missing_gpu = settings.device != "cpu" and not torch.cuda.is_available()
    encoded = problem.space.encode([result.params for result in results])
    x = torch.tensor(encoded, dtype=torch.float64, device="cpu" if missing_gpu else settings.device)
    fitted = FittedModel(problem, history, x, whole)
    if missing_gpu:
        fitted = fitted.warned(
            f"torch finds no {settings.device} device, so the model uses the CPU."
        )
    is_young = len(results) < max(problem.initial, 1)
    if not always and not problem.strategy.entry.uses_model and not (problem.sources and is_young):
        return fitted
    # Before the initial design too, so that a bad kernel of the user's costs no trial.
    seen = torch.cat([x, fitted.encode(history.pending)])
    kernel = _kernel(settings.kernel, FeatureMap(problem.space, seen))
    sources = SourceFits(problem, history.state.get("sources", {}), kernel.features)
    if not always and is_young:
        return _without_model(fitted, "initial design", sources)
    outcomes, columns = problem.goal.outcomes, fitted.columns
    with threads_for(len(results)):
        fitted = _with_classifier(fitted, kernel)
        if reason := _nothing_to_learn({name: columns[name] for name in outcomes}):
            return _without_model(fitted, reason, sources)
        fitted, guided = _guided(fitted, kernel, sources, outcomes)

        if problem.goal.full_level:
            fitted, guided = _judging_levels(fitted, guided, always)

        told, prepared = [], []
        for name, own in zip(outcomes, guided, strict=True):
            rows = np.flatnonzero(np.isfinite(columns[name])).tolist()
            y, sem = columns[name][rows], columns[f"{name}_sem"][rows]
            told.append(OutcomeResults(problem, name, [results[i] for i in rows], x[rows], y, sem))
            stored = _stored_theta(history.state, own or kernel, name)
            prepared.append(told[-1].prepare(own or kernel, stored))

        def having(pairs: list[tuple[Warp, Inference]]) -> FittedModel:
            warps, inferences = zip(*pairs, strict=True)
            return replace(fitted, warps=warps, inferences=inferences)

        rng = fitted.stream("fit")
        try:
            return having([each.fit(*pair, rng) for each, pair in zip(told, prepared, strict=True)])
        except NUMERICAL_ERRORS as error:
            return having(prepared).simplified(error)


def sample(fitted: FittedModel) -> SampledModel:
    """Advance the walkers, and build the posterior from their samples of θ."""
    with threads_for(len(fitted.x)):
        for retreat in (FittedModel.simplified, FittedModel.abandoned):
            try:
                return _sampled(fitted)
            except NUMERICAL_ERRORS as error:
                fitted = retreat(fitted, error)
    return SampledModel(fitted)


def _sampled(fitted: FittedModel) -> SampledModel:
    if not fitted.inferences:
        return SampledModel(fitted)
    rng = fitted.stream("sample")
    chains = tuple(inference.sample(rng) for inference in fitted.inferences)
    posterior = fitted.posterior([chain.samples for chain in chains])
    if jitter := max(gp.jitter for gp in posterior.gps):
        fitted = fitted.warned(f"The covariance matrix needed a jitter of {jitter:.0e}.")
    return SampledModel(fitted, chains, posterior)


def _without_model(fitted: FittedModel, reason: str, sources: SourceFits) -> FittedModel:
    fitted = replace(fitted, without_model=reason)
    if not fitted.problem.sources:
        return fitted
    with threads_for(0):
        fitted, (guide,) = _guided(fitted, ARDKernel("matern52", sources.features), sources, [None])
    return replace(fitted, guide=guide)


def _guided(
    fitted: FittedModel, kernel: Kernel, sources: SourceFits, outcomes: Sequence[str | None]
) -> tuple[FittedModel, list[TransferKernel | None]]:
    """For each outcome, or None for the goal, the kernel with the sources that measured it."""
    problem, unguided = fitted.problem, [None for _ in outcomes]
    if not problem.sources:
        return fitted, list(unguided)
    try:
        means = [sources.of_goal() if y is None else sources.of_outcome(y) for y in outcomes]
    except NUMERICAL_ERRORS as error:
        if _is_gpu_full(problem, error):
            raise
        return fitted.warned(f"The sources could not be fitted ({error})."), list(unguided)
    reference = problem.space.sample(_REFERENCE_POINTS, problem.stream(0, "sources"))
    x = fitted.x.new_tensor(reference) if len(reference) else fitted.x
    kernels = [TransferKernel(kernel, each, x) if each else None for each in means]
    return replace(fitted, source_fits=sources.used), kernels


def _judging_levels(
    fitted: FittedModel, guided: list[TransferKernel | None], always: bool
) -> tuple[FittedModel, list[TransferKernel | None]]:
    """With the `agreement`. A search does without a useless level, and an analysis says why."""
    goal, found = fitted.problem.goal, []
    for name, kernel in zip(goal.outcomes, guided, strict=True):
        rows = fitted.rows(name).tolist()
        merits = (goal.direction_of(name) or 1) * fitted.columns[name][rows]
        found.append(agreement.agreement(kernel, fitted.x[rows], merits))
    if not always and all(source.is_level for source in fitted.problem.sources):
        guided = [k if a > agreement.USELESS else None for k, a in zip(guided, found, strict=True)]
    return replace(fitted, agreement=max(found)), guided


def _nothing_to_learn(columns: dict[str, np.ndarray]) -> str:
    values = {name: y[np.isfinite(y)] for name, y in columns.items()}
    for name, y in values.items():
        if len(y) < 2:
            return f"exploring, because fewer than two results have {name}"
    if all(y.min() == y.max() for y in values.values()):
        return "exploring, because all results so far are equal"
    return ""


def _kernel(name: str, features: FeatureMap) -> Kernel:
    return ARDKernel(name, features) if name in PROFILES else user_kernel(name, features)


def _layout(kernel: Kernel) -> State:
    """What stored rows of θ mean. Those of the built-in kernels follow from the parameters."""
    kernel = kernel.own if isinstance(kernel, TransferKernel) else kernel
    layout = {"parameters": [parameter.name for parameter in kernel.features.parameters]}
    if not isinstance(kernel, ARDKernel) or kernel.features.likenesses:
        layout["kernel"] = [entry.name for entry in kernel.hyperparameters]
    return layout


def _stored_theta(state: State, kernel: Kernel, outcome: str) -> State:
    layout = {key: state[key] for key in ("parameters", "kernel") if key in state}
    return state["outcomes"].get(outcome, {}) if layout == _layout(kernel) else {}


def _on_cpu(problem: Problem, history: History, always: bool) -> FittedModel:
    """The same fit, after the GPU ran out of memory."""
    device = problem.model.device
    problem = replace(problem, model=problem.model.model_copy(update={"device": "cpu"}))
    return fit(problem, history, always).warned(
        f"The model ran out of memory on {device}, so this step uses the CPU."
    )


def _is_gpu_full(problem: Problem, error: Exception) -> bool:
    return isinstance(error, torch.OutOfMemoryError) and problem.model.device != "cpu"


def _with_classifier(fitted: FittedModel, kernel: Kernel) -> FittedModel:
    failed = fitted.failed.cpu().numpy()
    if not fitted.problem.model.feasibility or not failed.any() or failed.all():
        return fitted
    # The rarer label tells most, so it is kept first when there are too many.
    rng = fitted.stream("failures")
    share = np.where(failed, failed.mean(), 1 - failed.mean())
    rows = np.sort((rng.random(len(failed)) * share).argsort()[: feasibility.MAX_LABELS])
    # A user's kernel describes the outcomes, not where trials fail.
    if not isinstance(kernel, ARDKernel):
        kernel = ARDKernel("matern52", kernel.features)
    signs = fitted.x.new_tensor(np.where(failed[rows], -1.0, 1.0))
    labels = TrainingData(fitted.x[rows.tolist()], signs, torch.ones_like(signs), kernel)
    try:
        return replace(fitted, classifier=feasibility.fit_classifier(labels))
    except NUMERICAL_ERRORS as error:
        if _is_gpu_full(fitted.problem, error):
            raise
        return fitted.warned(f"The model of failures could not be fitted ({error}).")
