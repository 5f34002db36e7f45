"""What a benchmark problem is: a space, a goal, a truth, and the protocol that all follow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bo_core.records import Point
from objectives.builtin.functions import add_noise, axis_names

Outcomes = dict[str, float]
Parameters = dict[str, dict[str, Any]]


def key(point: Point) -> tuple[Any, ...]:
    return tuple(sorted(point.items()))


def box(bounds: Sequence[tuple[float, float]]) -> Parameters:
    names = axis_names(len(bounds))
    return {name: {"low": lo, "high": hi} for name, (lo, hi) in zip(names, bounds, strict=True)}


@dataclass(frozen=True)
class Task:
    """A problem with its budget: `start` shared random points, then `batches` of `batch_size`.

    `parameters` is written as in a campaign file. `limits` holds upper limits on outcomes; an
    infeasible point scores `infeasible`. With a `reference` point the score is a hypervolume.
    A table has `replicates`: the measurements of each of its `rows`, whose mean is the truth.
    A strategy that sizes its own batches may take up to `batch_limit` points, if that is given.
    """

    name: str
    parameters: Parameters
    truth: Callable[[Point], Outcomes]
    objectives: tuple[str, ...] = ("y",)
    maximize: bool = False
    optimum: float | None = None
    start: int = 5
    batches: int = 10
    batch_size: int = 5
    batch_limit: int = 0
    noise: float = 0.0
    limits: Mapping[str, float] = field(default_factory=dict)
    infeasible: float = 0.0
    reference: tuple[float, ...] = ()
    rows: Sequence[Point] = ()
    replicates: Mapping[tuple[Any, ...], Sequence[float]] = field(default_factory=dict)
    mixture: bool = False

    @property
    def outcomes(self) -> tuple[str, ...]:
        return (*self.objectives, *self.limits)

    @property
    def sign(self) -> int:
        """The factor that turns a score into something to minimise."""
        return -1 if self.maximize or self.reference else 1

    @property
    def goal(self) -> dict[str, Any]:
        goal: dict[str, Any] = {"maximize" if self.maximize else "minimize": list(self.objectives)}
        if self.limits:
            goal["subject_to"] = [f"{name} <= {limit}" for name, limit in self.limits.items()]
        return goal

    def measure(self, point: Point, exact: Outcomes, seed: int) -> Outcomes:
        """What an experiment shows at a point whose true outcomes are `exact`."""
        if self.replicates:
            drawn = np.random.default_rng(seed).choice(self.replicates[key(point)])
            return {self.objectives[0]: float(drawn)}
        return add_noise({name: exact[name] for name in self.outcomes}, self.noise, seed)

    def is_feasible(self, outcomes: Outcomes) -> bool:
        return all(outcomes[name] <= limit for name, limit in self.limits.items())

    def score(self, exact: Sequence[Outcomes]) -> float:
        """The best feasible value among true outcomes, or their hypervolume."""
        values = [[o[name] for name in self.objectives] for o in exact if self.is_feasible(o)]
        if not values:
            return self.infeasible
        if self.reference:
            import moocore

            return float(moocore.hypervolume(values, ref=self.reference, maximise=self.maximize))
        return self.sign * min(self.sign * value[0] for value in values)

    def random_points(
        self, count: int, rng: np.random.Generator, tried: Sequence[Point] = ()
    ) -> list[Point]:
        """Uniform points, in logs where a parameter is; of a table, rows not yet tried."""
        if self.rows:
            untried = self.untried(tried)
            return [untried[index] for index in rng.permutation(len(untried))[:count]]
        return [self.decode(row) for row in rng.random((count, self.width))]

    def untried(self, tried: Sequence[Point]) -> list[Point]:
        seen = {key(point) for point in tried}
        return [row for row in self.rows if key(row) not in seen]

    @property
    def width(self) -> int:
        return sum(len(s["choices"]) if is_text(s) else 1 for s in self.parameters.values())

    def encode(self, points: Sequence[Point]) -> np.ndarray:
        """Points in the unit cube (n, width), text choices one-hot."""
        columns = []
        for name, spec in self.parameters.items():
            values = [point[name] for point in points]
            if is_text(spec):
                columns += [[value == choice for value in values] for choice in spec["choices"]]
            else:
                warp = np.log if spec.get("log") else np.asarray
                low, high = warp(span(spec))
                columns.append((warp(values) - low) / (high - low))
        return np.array(columns, dtype=float).T

    def decode(self, row: Sequence[float]) -> Point:
        """The valid point nearest to a row of the unit cube."""
        point: Point = {}
        shares = iter(row)
        for name, spec in self.parameters.items():
            if is_text(spec):
                point[name] = spec["choices"][np.argmax([next(shares) for _ in spec["choices"]])]
            else:
                point[name] = number_at(spec, float(next(shares)))
        return point


def is_text(spec: Mapping[str, Any]) -> bool:
    return "choices" in spec and isinstance(spec["choices"][0], str)


def span(spec: Mapping[str, Any]) -> tuple[float, float]:
    if "choices" in spec:
        return min(spec["choices"]), max(spec["choices"])
    return spec["low"], spec["high"]


def number_at(spec: Mapping[str, Any], share: float) -> float:
    low, high = span(spec)
    if spec.get("type") == "int":
        return min(int(low + math.floor(share * (high - low + 1))), int(high))
    value = low * (high / low) ** share if spec.get("log") else low + share * (high - low)
    if "choices" in spec:
        return min(spec["choices"], key=lambda choice: abs(choice - value))
    return float(min(max(value, low), high))
