"""A parameter as the axis of a chart: its ticks, its grid, and where nothing was measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bo_core.analysis.coverage import NEAR
from bo_core.problem.parameters import MISSING, Parameter
from bo_core.records import Point, Value, as_scalar
from boflow.api.values import show
from boflow.report import plots

MAX_TICKS = 12


class Scale:
    """The axis of `parameter`, wide enough for all `points`. It shows `choices`, or else all."""

    def __init__(
        self, parameter: Parameter, points: Sequence[Point], choices: Sequence[Value] = ()
    ) -> None:
        self.parameter, self.name = parameter, parameter.name
        self.seen = [point[self.name] for point in points if self.name in point]
        self.choices = [] if parameter.numeric else list(choices or parameter.choices or ())
        self._slots = {as_scalar(choice): slot for slot, choice in enumerate(self.choices)}
        self.is_smooth = parameter.numeric and (parameter.levels or math.inf) > MAX_TICKS
        self.low, self.high, self.log = 0.0, len(self.choices) - 1.0, False
        if parameter.numeric:
            ends = [parameter.least, parameter.high, *self.seen]
            self.low, self.high = min(ends), max(ends)
            # Choices such as 16, 32, … 512 would crowd at one end of a linear axis.
            doubles = parameter.choices is not None and self.high >= 16 * self.low
            self.log = self.low > 0 and (parameter.log or doubles)

    def grid(self, count: int) -> list[Value]:
        """Every choice or level if they are few, and else about `count` values over the range."""
        parameter = self.parameter
        if not parameter.numeric:
            return self.choices
        if parameter.levels is not None and parameter.levels <= count:
            positions = parameter.at_level(np.arange(parameter.levels, dtype=float))
        else:
            positions = parameter.snap(np.linspace(0, 1, count))
        return list(dict.fromkeys(parameter.decode(position) for position in positions))

    def place(self, value: Value) -> float | None:
        """Where a value lies on `axis`; None for one that is MISSING, or a choice not shown."""
        if value is MISSING:
            return None
        return value if self.parameter.numeric else self._slots.get(as_scalar(value))

    def place_of(self, point: Point) -> float | None:
        return self.place(point.get(self.name, MISSING))

    def shares(self, places: Sequence[float | None]) -> np.ndarray:
        """How far along the axis each place is, from 0 to 1; NaN for None."""
        numbers = np.array([self.low, self.high, *places], dtype=float)
        low, high, *rest = np.log(numbers) if self.log else numbers
        return (np.array(rest) - low) / (high - low) if high > low else np.array(rest) * 0 + 0.5

    def ticks(self, most: int = MAX_TICKS) -> dict[float, str]:
        """Places and their labels: values that the parameter can take, or round ones."""
        if not self.parameter.numeric:
            return {slot: show(label) for label, slot in self._slots.items()}
        if (self.parameter.levels or math.inf) <= most:
            values = self.grid(most)
        else:
            values = _round_values(self.low, self.high, self.log, self.parameter.kind == "int")
        return {value: show(value, 10) for value in values}

    def axis(self, title: str, margin: float = 0.04) -> dict[str, Any]:
        ticks = self.ticks()
        if not self.parameter.numeric:
            return plots.labelled_axis(title, list(ticks.values()))
        ends = np.log10([self.low, self.high]) if self.log else [self.low, self.high]
        return plots.axis(
            title,
            type="log" if self.log else "linear",
            range=plots.span(list(map(float, ends)), margin),
            tickvals=list(ticks),
            ticktext=list(ticks.values()),
        )

    def distances(self, places: Sequence[float | None], others: Sequence[Value]) -> np.ndarray:
        """(places, others), in shares of the range. Different or absent choices are 1 apart."""
        gaps = self.shares(places)[:, None] - self.shares(list(map(self.place, others)))
        return np.nan_to_num(np.abs(gaps) if self.parameter.numeric else 1.0 * (gaps != 0), nan=1.0)

    def unmeasured(self) -> list[tuple[float, float]]:
        """The stretches of the axis in which no value was seen."""
        if not self.is_smooth:
            places = [float(self.place(value) or 0) for value in self.grid(MAX_TICKS)]
            borders = [-math.inf, *map(self._between, places, places[1:]), math.inf]
            is_far = self.distances(places, self.seen).min(-1, initial=1) > NEAR / 4
            return [ends for ends, far in zip(pairwise(borders), is_far, strict=True) if far]
        marks = [-math.inf, *sorted(set(self.seen)), math.inf]
        # Beyond the outermost value there is a result on one side only.
        shares = [-NEAR, *self.shares(marks[1:-1]), 1 + NEAR]
        gaps = zip(pairwise(marks), np.diff(shares), strict=True)
        return [ends for ends, gap in gaps if gap > 2 * NEAR]

    def _between(self, first: float, second: float) -> float:
        return math.sqrt(first * second) if self.log else (first + second) / 2


def _round_values(low: float, high: float, log: bool, whole: bool) -> list[float]:
    """Two to seven round numbers from `low` to `high`."""
    if log and high >= 10 * low:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for digits in ((1, 2, 5), (1, 3), (1,)):
            values = [float(f"{digit}e{power}") for power in powers for digit in digits]
            if len(values := [value for value in values if low <= value <= high]) <= 6:
                break
        return values[:: math.ceil(len(values) / 6)]
    unit = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(unit * digit for digit in (1, 2, 5, 10) if unit * digit * 6 >= high - low)
    step = max(step, 1) if whole else step
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [count * step for count in counts]
