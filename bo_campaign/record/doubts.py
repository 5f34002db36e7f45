"""A second look at what is about to be recorded: likely slips, and settings that are ruled out.

Nothing is refused here, because a surprise may be the very result that the campaign is after.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bo_campaign.findings import Finding, Place
from bo_campaign.record.changes import Change, Changes
from bo_campaign.record.entry import Entry
from bo_campaign.record.trial import Past
from bo_campaign.wording import show, show_interval, show_pairs
from bo_core.problem import Problem
from bo_core.problem.parameters import Parameter
from bo_core.problem.space import Space
from bo_core.records import Estimate, Point, Typed, as_scalar, same_value
from bo_core.status import Status

MAX_WARNINGS = 10
MAX_PERCENT = 120
MIN_COMPARED = 5
"""Fewer other values than this say nothing about what is usual."""

_SLIPS = (-1, 0.1, 10, 0.01, 100, 0.001, 1000)
"""A stray minus sign, a misplaced decimal mark, or a fraction for a percentage."""


@dataclass(frozen=True)
class _Entered:
    """What is new in one trial. `params` is empty if its settings stay as they were."""

    params: Point
    outcomes: Mapping[str, float]
    trial: int | None = None
    planned: Point = field(default_factory=dict)
    prediction: Mapping[str, Estimate] = field(default_factory=dict)

    @classmethod
    def of(cls, change: Change) -> _Entered:
        before, after = change.before, change.after
        told = {name: y for name, y in after.outcomes.items() if before.outcomes.get(name) != y}
        return cls(
            {} if after.params == before.params else after.params,
            told if after.status.can_be_answer else {},
            after.id,
            after.planned,
            after.prediction if after.params == after.planned else {},
        )


def review(problem: Problem, past: Past, changes: Changes, entries: Sequence[Entry]) -> None:
    """Add to `changes` its `doubts`, and the `warnings` that put them in words.

    `entries` has the entry behind each of its changes, and then that of each new trial.
    """
    entered = [_Entered.of(change) for change in changes.changes]
    entered += [
        _Entered(row.params, row.outcomes if row.status.can_be_answer else {})
        for row in changes.new
    ]

    def place(index: int, name: str | None) -> Place:
        trial, locate = entered[index].trial, entries[index].locate
        if locate is None:
            return Place(f"Row {index + 1}" if trial is None else f"Trial {trial}")
        found = locate(name)
        if trial is None or found.row is None:
            return found
        spot = f"cell {found.cell}" if found.cell else f"row {found.row}"
        return replace(found, text=f"Trial {trial}, {spot}")

    slips = [
        Finding("slip", place(index, name), message, name, entered[index].trial, guess)
        for index, name, message, guess in (
            *_result_slips(problem, past, entered),
            *_setting_slips(problem.space, entered),
        )
    ]
    breaches = [
        Finding("breach", place(index, name), message, name, entered[index].trial)
        for index, name, message in _breaches(problem.space, entered)
    ]
    for findings, noun in ((slips, "likely slips"), (breaches, "rows that are ruled out")):
        changes.doubts.extend(findings)
        changes.warnings.extend(map(str, findings[:MAX_WARNINGS]))
        if len(findings) > MAX_WARNINGS:
            changes.warnings.append(f"There are {len(findings) - MAX_WARNINGS:,} more {noun}.")
    points = [(str(place(i, None)), one.params) for i, one in enumerate(entered) if one.params]
    changes.warnings.extend(_range_warnings(problem.space.parameters, points))


@dataclass(frozen=True)
class UsualRange:
    """The span of some values, and their median."""

    low: float
    median: float
    high: float

    @classmethod
    def among(cls, trusted: Sequence[float], new: Sequence[float]) -> UsualRange | None:
        """The span without those `new` values that stand far off, or None if too few are left.

        It starts from the middle and grows outwards, so that two slips do not vouch for each other.
        """
        ordered = sorted(new)
        spare = min(max(1, len(ordered) // 8), 3)
        core = [*trusted, *ordered[spare:-spare]]
        ends = ordered if len(ordered) <= 2 * spare else [*ordered[:spare], *ordered[-spare:]]
        if len(core) < MIN_COMPARED or min(core) == max(core):
            return None
        usual = cls(min(core), float(np.median(core)), max(core))
        for value in sorted(ends, key=lambda value: abs(value - usual.median)):
            if not usual.is_far(value):
                usual = usual.reaching(value, value)
        return usual

    def reaching(self, low: float, high: float) -> UsualRange:
        return UsualRange(min(self.low, low), self.median, max(self.high, high))

    def is_far(self, value: float) -> bool:
        width = self.high - self.low
        if self.low >= 0 and value < -self.high / 4:
            return True
        # A screen of mostly zeros, or a loss that may diverge, has a long tail of true values.
        is_skewed = self.median - self.low < width / 5
        return not self.low - 3 * width <= value <= self.high + (8 if is_skewed else 3) * width

    def guess(self, value: float) -> float | None:
        return _meant(value, self.low, self.high)


def _meant(value: float, low: float, high: float) -> float | None:
    """The value that the commonest slip would have turned into `value`, if any lies in a span."""
    options = (float(f"{value * factor:.12g}") for factor in _SLIPS)
    return next((option for option in options if low <= option <= high), None)


def _question(guess: float | None) -> str:
    return "Check it." if guess is None else f"Is it a slip for {show(guess, 12)}?"


def _result_slips(
    problem: Problem, past: Past, entered: Sequence[_Entered]
) -> Iterator[tuple[int, str, str, float | None]]:
    for name in problem.goal.outcomes:
        told = {i: one.outcomes[name] for i, one in enumerate(entered) if name in one.outcomes}
        if not told:
            continue
        replaced = {entered[index].trial for index in told}
        recorded = [
            trial.outcomes[name]
            for trial in past.trials(Status.COMPLETED)
            if name in trial.outcomes and trial.id not in replaced
        ]
        usual = UsualRange.among(recorded, list(told.values()))
        entry, others = problem.goal.declared.get(name), [*recorded, *told.values()]
        if entry and entry.is_graded:
            continue
        # A percentage may well pass 100, as a recovery does, but then many of its values do.
        is_percent = "%" in (problem.goal.units.get(name) or name) and not (entry and entry.high)
        is_share = is_percent and 4 * sum(y > MAX_PERCENT for y in others) <= max(len(others), 4)
        for index, value in told.items():
            if isinstance(value, Typed):
                continue
            doubt = _result_slip(value, usual, entered[index].prediction.get(name))
            if not doubt and is_share and value > MAX_PERCENT:
                doubt = "is far above 100%", _meant(value, 0, 100)
            if doubt:
                reason, guess = doubt
                yield index, name, f"{name} = {show(value, 15)} {reason}. {_question(guess)}", guess


def _result_slip(
    value: float, usual: UsualRange | None, expected: Estimate | None
) -> tuple[str, float | None] | None:
    """Why a result is doubtful, and what was probably meant."""
    if usual is None:
        return None
    guess, prediction = None, ""
    if expected is not None:
        guess = _meant(value, expected.low, expected.high)
        prediction = f"the prediction of {show_interval(expected)[1]}"
    allowed = usual.reaching(expected.low, expected.high) if expected else usual
    if allowed.is_far(value) or (guess == -value and usual.is_far(value)):
        others = f"the other results, {show(float(usual.low))} to {show(float(usual.high))}"
        reason = " and from ".join(filter(None, (f"{others}," if expected else others, prediction)))
        return f"is far from {reason}", usual.guess(value) if guess is None else guess
    if expected is not None and guess is not None:
        margin = 1.5 * (expected.high - expected.low)
        if not expected.low - margin <= value <= expected.high + margin:
            return f"is far from {prediction}", guess
    return None


def _setting_slips(
    space: Space, entered: Sequence[_Entered]
) -> Iterator[tuple[int, str, str, float | None]]:
    for name, parameter in space.parameters.items():
        if not parameter.numeric:
            continue
        for index, one in enumerate(entered):
            value, planned = one.params.get(name), one.planned.get(name)
            if not isinstance(value, int | float) or not value or value == planned:
                continue
            if doubt := _setting_slip(parameter, value, planned):
                reason, guess = doubt
                yield index, name, f"{name} = {show(value, 15)} {reason}. {_question(guess)}", guess


def _setting_slip(
    parameter: Parameter, value: float, planned: object
) -> tuple[str, float | None] | None:
    if isinstance(planned, int | float) and planned:
        guess = _meant(value, planned - 0.1 * abs(planned), planned + 0.1 * abs(planned))
        if guess is not None and not same_value(guess, value) and abs(value / planned - 1) > 0.5:
            return f"was planned as {show(planned, 15)}", guess
    low, high = parameter.low, parameter.high
    is_near = low - (high - low) / 10 <= value <= high + (high - low) / 10
    if not is_near and not parameter.log and (guess := _meant(value, low, high)) is not None:
        return f"is well outside the range {low:g} to {high:g}", guess
    return None


def _breaches(space: Space, entered: Sequence[_Entered]) -> Iterator[tuple[int, str | None, str]]:
    indices = [index for index, one in enumerate(entered) if one.params]
    points = [entered[index].params for index in indices]
    closing = "It is learnt from all the same."
    for name, parameter in space.parameters.items():
        for index, point in zip(indices, points, strict=True) if parameter.choices else ():
            if name in point and not parameter.admits(point[name]):
                text = f"{name} = {show(as_scalar(point[name]), 15)} is not one of the choices."
                yield index, name, f"{text} {closing}"
    if not points or not space.is_limited:
        return
    invalid = np.flatnonzero(~space.valid(space.encode(points)))
    reasons = [(*why_invalid(space, points[row]), indices[row]) for row in invalid]
    for _, reason, index in sorted(reasons, key=lambda item: -item[0]):  # The worst come first.
        yield index, None, f"{reason}. {closing}"


def why_invalid(space: Space, point: Point) -> tuple[float, str]:
    """By how much a constraint is missed, and which; else the combination is a forbidden one."""
    for comparison in space.constraints.comparisons():
        values = {name: float(point.get(name, 0)) for name in comparison.slack.names}
        slack = comparison.slack.value(values)
        miss = np.inf if slack is None else -slack
        if comparison.relation == "==":
            miss = abs(miss)
        if miss > 1e-12 or (comparison.relation == ">" and miss == 0):
            amount = f" by {show(float(miss), 4)}" if 0 < miss < np.inf else ""
            return miss, f"{show_pairs(values, 15)} breaks the constraint {comparison.text}{amount}"
    if (why := space.violation(point)) and not space.forbidden:
        return np.inf, why
    return np.inf, "the campaign file lists this combination as forbidden"


def _range_warnings(
    parameters: Mapping[str, Parameter], points: Sequence[tuple[str, Point]]
) -> list[str]:
    """A warning for each parameter that was run outside its range. A point comes with its place."""
    warnings = []
    for name, parameter in parameters.items():
        if not parameter.numeric:
            continue
        low, high = parameter.low, parameter.high
        outside = [
            (place, point[name])
            for place, point in points
            if name in point
            and not low <= point[name] <= high
            and not parameter.admits(point[name])
        ]
        if outside:
            place, value = outside[0]
            others = f" (and {len(outside) - 1} more)" if len(outside) > 1 else ""
            warnings.append(
                f"{place}{others}: {name} = {show(value, 15)} is outside the range {low:g} to "
                f"{high:g}. It is learnt from; proposals stay inside the range."
            )
    return warnings
