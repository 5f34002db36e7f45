"""The operating window: a large box of settings in which new runs meet every limit often enough.

The largest box with a given failure rate fails equally often on all its faces: otherwise the best
face could move out by more than the worst moves in. So each face moves toward one common rate, and
that rate follows the box's own. Then the box shrinks until nine in ten of the functions that the
results allow would give it the promised pass rate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from scipy.stats import qmc

from bo_core.acquisition.future import FutureRuns
from bo_core.analysis.boxes import Box, rounded_inward
from bo_core.analysis.coverage import never_varied
from bo_core.analysis.sums import Sums
from bo_core.model.fitting import FittedModel
from bo_core.records import Point
from bo_core.search.dispensing import rounded

DEFAULT_RATE = 0.9
CREDIBILITY = 0.9
"""The share of plausible functions under which the window has its pass rate."""
WORST_FACE = 3
"""At the end of a range, runs may fail at most so many times as often as in the whole window."""

_CANDIDATES, _BOX_POINTS, _FACE_POINTS, _CHECK_POINTS = 512, 128, 16, 256
_ROUNDS, _CHOICE_ROUNDS, _MOST_CHOICES = 22, (5, 10, 15), 24
_SEARCH_SAMPLES, _DRAWS = 4, 96


@dataclass(frozen=True)
class Window:
    """Runs that are spread over the `ranges` meet every limit at least at the `pass_rate`.

    Each range has `low` and `high`, or `choices`. `centre` is a valid setting in their middle, and
    `worst` the lowest chance that was found in a corner. Without a window, `reason` says why.
    """

    centre: Point | None = None
    ranges: dict[str, dict[str, Any]] = field(default_factory=dict)
    pass_rate: float | None = None
    worst: float | None = None
    reason: str | None = None


class WindowSearch:
    def __init__(self, fit: FittedModel, future: FutureRuns, rate: float) -> None:
        self._fit, self._future, self._rate = fit, future, rate
        self._space, self._rng = fit.problem.space, fit.stream("window")
        self._parameters, self._sums = list(self._space.parameters.values()), Sums(self._space)
        count = min(future.posterior.samples, _SEARCH_SAMPLES)
        few = future.posterior.pick(np.linspace(0, future.posterior.samples - 1, count).astype(int))
        self._quick = FutureRuns(self._space, few, future.utility)
        # Of a parameter that was never varied, only the prior would speak.
        self._held = {
            name: value
            for name, value in never_varied(self._space, fit.history.results).items()
            if self._space.parameters[name].admits(value)
        }
        self._uniform = qmc.Sobol(self._space.dimension, seed=self._rng).random(8 * _CHECK_POINTS)
        self._functions = [
            future.posterior.draw(self._rng, fit.x)
            for _ in range(math.ceil(_DRAWS / future.posterior.samples))
        ]

    def find(self) -> Window:
        start = self._safest()
        if start is None:
            return Window(reason="No valid setting has the values that all results share.")
        point = Box.at(self._space, start)
        if self._sure_rate(point, start) < self._rate:
            return Window(reason=self._obstacle(start))
        box = self._shrunk(self._grown(point, start), start)
        return self._described(box, start)

    # Chances

    def _tensor(self, x: np.ndarray) -> torch.Tensor:
        return self._fit.x.new_tensor(x)

    def _points(self, box: Box, count: int) -> np.ndarray:
        spare = 8 if self._space.is_limited else 1
        return box.points(self._uniform[: spare * count], self._sums)[:count]

    def _failure_rates(self, groups: list[np.ndarray]) -> np.ndarray:
        """The expected share of failing runs in each group of points; NaN for an empty one."""
        x = np.vstack(groups)
        chances = self._quick.chance(self._tensor(x)).cpu().numpy() if len(x) else np.empty(0)
        parts = np.split(chances, np.cumsum([len(group) for group in groups])[:-1])
        return np.array([1 - part.mean() if len(part) else math.nan for part in parts])

    def _sure_rate(self, box: Box, start: np.ndarray) -> float:
        """The pass rate that the box reaches under most plausible functions."""
        is_point = (box.low == box.high).all() and all(len(c) == 1 for c in box.codes.values())
        points = start[None] if is_point else self._points(box, _CHECK_POINTS)
        x = self._tensor(points if len(points) else start[None])
        # The draws carry the model's doubt, which leaves the scatter of a run about each.
        scatter = self._future.deviations(x)[2]
        rates = [
            self._future.chance_given(x, function(x)[:, None], scatter).mean(-1)[0]
            for function in self._functions
        ]
        return float(torch.cat(rates).quantile(1 - CREDIBILITY))

    # The search

    def _safest(self) -> np.ndarray | None:
        """A valid setting that is likely to pass, in the midst of the others that are."""
        space, like = self._space, self._space.partial(self._held)
        tried = self._fit.x.cpu().numpy()[-_CANDIDATES:]
        allowed = [space.contains(r.params) for r in self._fit.history.results[-_CANDIDATES:]]
        x = np.vstack([space.sample(_CANDIDATES, self._rng, like), tried[allowed]])
        x = x[space.agrees(x, like)]
        if not len(x):
            return None
        for _ in range(2):
            chances = self._quick.chance(self._tensor(x)).cpu().numpy()
            x = x[np.argsort(-chances, kind="stable")[:16]]
            # Between good settings lie better ones, further from every limit.
            pairs = self._rng.integers(len(x), size=(2, 64))
            between = np.where(space.categorical, x[pairs[0]], x[pairs].mean(0))
            between = space.snap(between, ~np.isnan(like))
            x = np.vstack([x, between[space.valid(between)]])
        failures = 1 - self._future.chance(self._tensor(x)).cpu().numpy()
        safe = x[failures <= max(1.5 * failures.min(), (1 - self._rate) / 10)]
        gaps = np.where(space.categorical, 0, safe - safe.mean(0))
        return safe[np.square(gaps).sum(-1).argmin()]

    def _grown(self, box: Box, start: np.ndarray) -> Box:
        free = [c for c, p in enumerate(self._parameters) if p.name not in self._held]
        ranges = [column for column in free if column not in box.codes]
        faces = [(column, side) for column in ranges for side in (0, 1)]
        allowed, common = 1 - self._rate, 1 - self._rate
        strides, directions = np.full(len(faces), 0.06), np.zeros(len(faces))
        for column in ranges:  # Parts of a total can only move together.
            box = box.with_range(column, max(start[column] - 0.02, 0), min(start[column] + 0.02, 1))
        for round_ in range(_ROUNDS):
            if round_ in _CHOICE_ROUNDS:
                for column in (column for column in free if column in box.codes):
                    box = self._with_safe_choices(box, column, start, allowed)
            groups = [self._points(box, _BOX_POINTS)]
            for column, side in faces:
                end = (box.low, box.high)[side][column]
                groups.append(self._points(box.with_range(column, end, end), _FACE_POINTS))
            whole, *rates = self._failure_rates(groups)

            # Aim the faces' common rate so that the whole box fails as often as is allowed.
            ratio = allowed / max(np.nan_to_num(whole), allowed / 4)
            common = min(common * max(ratio, 0.25) ** 0.5, WORST_FACE * allowed)

            # Each face moves out while it fails less. One that turns takes shorter strides.
            moves = np.where(np.less(rates, common), 1.0, -1.0)
            strides = np.minimum(strides * np.where(moves * directions < 0, 0.55, 1.15), 0.15)
            directions = moves
            for (column, side), move in zip(faces, moves * strides, strict=True):
                low, high = box.low[column], box.high[column]
                if side:
                    high = np.clip(high + move, start[column], max(start[column], 1))
                else:
                    low = np.clip(low - move, min(start[column], 0), start[column])
                box = box.with_range(column, low, high)
        return box

    def _with_safe_choices(self, box: Box, column: int, start: np.ndarray, allowed: float) -> Box:
        """Users pick a choice and stay with it, so each must pass often enough on its own."""
        parameter = self._parameters[column]
        codes = parameter.encode(parameter.choices or ())
        if len(codes) > _MOST_CHOICES:
            rows = np.where(np.arange(len(start)) == column, codes[:, None], start)
            codes = codes[np.argsort(self._failure_rates(list(rows[:, None])))[:_MOST_CHOICES]]
        groups = [self._points(box.with_codes(column, (c,)), 2 * _FACE_POINTS) for c in codes]
        rates = self._failure_rates(groups)
        own = np.nan_to_num(rates[codes == start[column]].max(initial=0))
        safe = codes[rates <= max(allowed, own)]
        return box.with_codes(column, tuple(sorted({start[column], *safe.tolist()})))

    def _shrunk(self, box: Box, start: np.ndarray) -> Box:
        if self._sure_rate(box, start) >= self._rate:
            return box
        if self._sure_rate(box.toward(start, 0), start) < self._rate:
            box = Box(self._space, box.low, box.high, Box.at(self._space, start).codes)
        low, high = 0.0, 1.0
        for _ in range(5):
            share = (low + high) / 2
            is_sure = self._sure_rate(box.toward(start, share), start) >= self._rate
            low, high = (share, high) if is_sure else (low, share)
        return box.toward(start, low)

    # The result

    def _described(self, box: Box, start: np.ndarray) -> Window:
        space, inside = self._space, np.vstack([self._points(box, _CHECK_POINTS), start])
        is_used = np.asarray(space.active(inside).any(0))
        ranges: dict[str, dict[str, Any]] = {}
        for column, parameter in enumerate(self._parameters):
            if is_used[column] and column in box.codes:
                choices = [parameter.decode(code) for code in box.codes[column]]
                ranges[parameter.name] = {"choices": choices}
            elif is_used[column]:
                ends = rounded_inward(parameter, box.low[column], box.high[column], start[column])
                ranges[parameter.name] = dict(zip(("low", "high"), ends, strict=True))
        corners = box.points(np.rint(self._uniform[:_CHECK_POINTS]), self._sums)
        worst = self._future.chance(self._tensor(np.vstack([corners, inside]))).min()
        return Window(self._centre(box, inside, start), ranges, self._rate, float(worst))

    def _centre(self, box: Box, inside: np.ndarray, start: np.ndarray) -> Point:
        space, listed = self._space, np.isin(np.arange(len(start)), list(box.codes))
        middle = space.snap(np.where(listed, start, inside.mean(0))[None], listed)
        is_inside = ((middle >= box.low - 1e-9) & (middle <= box.high + 1e-9) | listed).all()
        is_fit = is_inside and space.valid(middle)[0] and space.lists(middle[0])
        point = space.decode(middle[0] if is_fit else start)
        return rounded(space, [point], [], [self._held])[0]

    def _obstacle(self, start: np.ndarray) -> str:
        """What keeps the safest setting from the rate: a limit, scatter, or too few results."""
        future, x = self._future, self._tensor(start[None])
        mean, deviation = future.moments(x)
        lead = (
            f"No setting is yet known to pass {self._rate:.0%} of its runs. The safest has a "
            f"chance of {float(future.chance(x)):.0%}."
        )
        terms, limits = future.utility.slacks, self._fit.problem.goal.constraints
        chances = [float(term.log_chance(mean, deviation).exp().mean()) for term in terms]
        succeeds = future.posterior.log_success(x)
        if succeeds is not None and float(succeeds.exp()) < min(chances):
            return f"{lead} Trials too often fail altogether."
        term, text = terms[np.argmin(chances)], limits[np.argmin(chances)].text
        scatter = future.deviations(x)[2]
        if float(term.log_chance(mean, scatter).exp().mean()) >= self._rate:
            return f"{lead} The model is not yet sure of {text}: more results there would help."
        if min(chances) > 0.5:
            return f"{lead} Runs scatter too much for {text}: lessen the noise or the tolerances."
        return f"{lead} The limit {text} is in the way: search on, widen a range or relax it."
