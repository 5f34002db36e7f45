"""From one outcome's results to what its GP is trained on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bo_core.model import gross_errors
from bo_core.model.censoring import fitted_within
from bo_core.model.data import TrainingData
from bo_core.model.errors import SharedErrors, numbered
from bo_core.model.inference import MAX_FOR_EXACT, Inference
from bo_core.model.kernel import Kernel
from bo_core.model.trend import MIN_LEVELS, Trend
from bo_core.model.warp import Warp, likeliest_warp
from bo_core.numerics import NUMERICAL_ERRORS
from bo_core.problem import Problem
from bo_core.problem.goal import censored_sides
from bo_core.problem.problem import BATCH
from bo_core.records import Result
from bo_core.runs import repeatability, setting_key

_SINGLE_RUN = 2.0
"""Its error, in standard errors of a usual mean: that of four runs."""


class OutcomeResults:
    """The n `results` that tell of the outcome `name`: at `x` (n, D), `y` ± `sem` (n,)."""

    def __init__(
        self,
        problem: Problem,
        name: str,
        results: Sequence[Result],
        x: Tensor,
        y: np.ndarray,
        sem: np.ndarray,
    ) -> None:
        self.problem, self.name, self.results, self.x, self.y = problem, name, results, x, y
        self.sem, self.declared = sem, problem.goal.declared.get(name)
        self.direction = problem.goal.direction_of(name)
        self.is_graded = self.declared is not None and self.declared.is_graded

    def prepare(self, kernel: Kernel, stored: Mapping[str, Any]) -> tuple[Warp, Inference]:
        """The likeliest warp, and the inference under it, before any fit."""
        model, errors, warp = self.problem.model, self._shared_errors(), self._straight()
        is_exact = model.noise == 0 or (errors is not None and errors.roughness == "all")
        may_slip = model.gross_errors and len(self.y) <= gross_errors.MAX_RESULTS
        gross = None
        if may_slip and not is_exact and not self.is_graded:
            gross = self.x.new_zeros(len(self.y), dtype=torch.bool)
        blank = self.x.new_zeros(len(self.y))
        data = TrainingData(self.x, blank, blank, kernel, errors=errors, gross=gross)
        plain = Inference.resume(self._warped(data, warp), model, stored)
        warp = self._likeliest(warp, plain)
        return warp, replace(plain, data=self._warped(data, warp))

    def fit(
        self, warp: Warp, inference: Inference, rng: np.random.Generator
    ) -> tuple[Warp, Inference]:
        """With the MAP θ and the gross errors. If those bent the warp, it is chosen again."""
        fitted = fitted_within(inference, self._bounds(warp), rng).with_gross_errors()
        gross = fitted.data.gross
        if gross is None or not gross.any():
            return warp, fitted
        straight = self._straight()
        plain = replace(fitted, data=self._warped(fitted.data, straight))
        if (second := self._likeliest(straight, plain)) == warp:
            return warp, fitted
        again = replace(fitted, data=self._warped(fitted.data, second))
        return second, fitted_within(again, self._bounds(second), rng)

    def _warped(self, data: TrainingData, warp: Warp) -> TrainingData:
        stated = np.abs(self._stated_errors()) * warp.slope(self.y)
        noise, floor = self.x.new_tensor(np.minimum(stated, 1e3) ** 2)
        latent = self.x.new_tensor(warp.to_latent(self.y))
        return replace(
            data,
            y=latent,
            known_noise=noise,
            noise_floor=floor,
            trend=self._trend(latent),
            vagueness=None,
        )

    def _likeliest(self, straight: Warp, plain: Inference) -> Warp:
        if not self.direction or not self.problem.model.warp or self.is_graded:
            return straight
        several = len(self.problem.goal.objectives) > 1
        # An opening batch that outgrows the design, as an import may, owes the search nothing.
        batches = [result.blocks.get(BATCH) for result in self.results]
        opening = 0 if batches[0] is None else batches.count(batches[0])
        searched = 1 - max(opening - self.problem.initial, 0) / len(batches)
        try:
            return likeliest_warp(
                straight, self.y, plain.data, plain.prior, plain.mode, several, searched
            )
        except NUMERICAL_ERRORS:  # So will the fit fail, which then warns.
            return straight

    def _bounds(self, warp: Warp) -> np.ndarray:
        """(2, n): the latent values between which each result lies. A plain one has no width."""
        low, high, sides = self.y, self.y, censored_sides(self.results, [self.name])[:, 0]
        if self.is_graded:
            low = np.where(self.y <= warp.possible[0], -np.inf, self.y - 0.5)
            high = np.where(self.y >= warp.possible[1], np.inf, self.y + 0.5)
        ends = np.array([np.where(sides < 0, -np.inf, low), np.where(sides > 0, np.inf, high)])
        latent = warp.to_latent(np.where(np.isfinite(ends), ends, self.y))
        return np.sort(np.where(np.isfinite(ends), latent, warp.sign * ends), axis=0)

    def _straight(self) -> Warp:
        y, limits = self.y, self.declared.limits if self.declared else (-np.inf, np.inf)
        if self.is_graded:
            return Warp.graded(y, self.direction, limits)
        # A loss may well fall below 0, and the search is driving it there.
        may_turn = self.direction < 0 and (self.declared is None or self.declared.unit != "%")
        return replace(
            Warp.straight(y, self.direction),
            possible=limits,
            whole=bool((y == y.round()).all() and len(set(y)) < len(y)),
            never_negative=bool(limits[0] == -np.inf and y.min() >= 0 and not may_turn),
        )

    def _stated_errors(self) -> np.ndarray:
        """(2, n): each known deviation of the noise or NaN, and each standard error or 0."""
        sem = self.sem
        known = np.where(np.isnan(sem), np.array(self.problem.model.noise, float) ** 0.5, np.nan)
        # Beside real standard errors, one of 0 is that of a single run, which is the least sure.
        real = np.abs(sem[(np.nan_to_num(sem) != 0) & [r.completed for r in self.results]])
        if len(real):
            sem = np.where(sem == 0, _SINGLE_RUN * np.median(real), sem)
        return np.array([known, np.nan_to_num(sem)])

    def _shared_errors(self) -> SharedErrors | None:
        """A block is left out if it has one level, or as many as results: then nothing shows it."""
        problem, results, device = self.problem, self.results, self.x.device
        if len(results) > MAX_FOR_EXACT or problem.model.noise == 0:
            return None
        # A stopped trial's value is a projection, and no run of its setting.
        settings = numbered([setting_key(r.params) if r.completed else None for r in results])
        if problem.model.noise is None and repeatability(results, self.name):
            return SharedErrors(torch.tensor([settings], device=device), (), "all")
        levels = {name: numbered([r.blocks.get(name) for r in results]) for name in problem.blocks}
        levels = {name: each for name, each in levels.items() if 1 < len(set(each)) < len(each)}
        return SharedErrors(
            torch.tensor([settings, *levels.values()], device=device),
            tuple(levels),
            "learnt" if problem.model.noise is None else "none",
        )

    def _trend(self, latent: Tensor) -> Trend | None:
        """Only along ranges set freely around one optimum: a front often ends on an edge."""
        problem, space = self.problem, self.problem.space
        if not problem.model.trend or not self.direction or len(latent) > MAX_FOR_EXACT:
            return None
        if len(problem.goal.objectives) > 1 or space.size is not None:
            return None
        parameters = space.parameters.values()
        wide = [not p.when and (p.levels is None or p.levels >= MIN_LEVELS) for p in parameters]
        columns = np.array(wide) & ~space.categorical & ~space.constrained
        return Trend.along(torch.as_tensor(columns, device=self.x.device), self.x, latent)
