"""What a campaign is after: objectives and outcome constraints, judged on measured results."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from bo_core import checks
from bo_core.checks import Definition, Number, OneOrMore
from bo_core.errors import InputError, KeyPath
from bo_core.problem.formulas import Comparison, Formula, parse_comparisons, parse_formula
from bo_core.records import Result

MAX_OBJECTIVES = 8
MAX_OUTCOMES = 32


class GoalDefinition(Definition):
    """What is better. With two or more objectives in all, the Pareto front is sought."""

    example = "{minimize: loss}"
    minimize: OneOrMore[str] = Field([], description="Outcomes, or formulas of them, to lower.")
    maximize: OneOrMore[str] = Field([], description="Outcomes, or formulas of them, to raise.")
    target: dict[str, Number] = Field({}, description="Values to come near, such as {ph: 7.0}.")
    subject_to: OneOrMore[str] = Field(
        [], max_length=MAX_OUTCOMES, description='Limits on outcomes, such as "impurity <= 2".'
    )


@dataclass(frozen=True)
class Objective:
    """One formula of outcomes, with its `direction`: minimize, maximize or target."""

    label: str
    direction: str
    formula: Formula
    target: float | None = None

    @property
    def utility_formula(self) -> Formula:
        """The objective, turned so that higher is better."""
        if self.target is not None:
            miss = Formula("-", operands=(self.formula, Formula("number", self.target)))
            return Formula("negate", operands=(Formula("abs", operands=(miss,)),))
        if self.direction == "minimize":
            return Formula("negate", operands=(self.formula,))
        return self.formula

    def value(self, outcomes: Mapping[str, float]) -> float | None:
        return self.formula.value(outcomes)

    def utility(self, outcomes: Mapping[str, float]) -> float | None:
        return self.utility_formula.value(outcomes)

    def describe(self) -> str:
        if self.target is not None:
            return f"bring {self.label} to {self.target}"
        return f"{self.direction.replace('ize', 'ise')} {self.label}"


class Goal:
    """What makes one result better than another: objectives, and constraints on outcomes.

    `definition` is a campaign's `goal`, such as `{"maximize": "yield", "subject_to": "cost <= 5"}`.
    `objectives` keep the order in which they were written, and `outcomes` names all that a trial
    has to measure.
    """

    def __init__(self, definition: Any) -> None:
        path: KeyPath = ("goal",)
        given: GoalDefinition = checks.parse(GoalDefinition, definition, path)
        self.objectives = tuple(
            objective
            for direction in definition
            if direction != "subject_to"
            for objective in _parse_objectives(direction, getattr(given, direction))
        )
        if not self.objectives:
            raise InputError("There is no objective. Add minimize, maximize or target.", path)
        checks.at_most(self.objectives, MAX_OBJECTIVES, "objectives", path)
        labels = [objective.label for objective in self.objectives]
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(f"'{label}' is an objective twice. Keep one.", path)
        self.constraints = tuple(_parse_constraints(given.subject_to))
        formulas = [o.formula for o in self.objectives] + [c.slack for c in self.constraints]
        self.outcomes = tuple(dict.fromkeys(name for f in formulas for name in f.names))
        checks.at_most(self.outcomes, MAX_OUTCOMES, "outcomes in the goal", path)

    def checked_outcomes(self, given: object, path: KeyPath = ()) -> dict[str, float]:
        """The finite numbers in `given`: a dict of outcomes or, if the goal has one, a number.

        None, NaN and infinities are dropped. An answer that holds none of the goal's outcomes
        means that the trial failed: see `is_failure`. Further outcomes are kept.
        """
        values = self.checked_step(given, path)
        return {name: value for name, value in values.items() if math.isfinite(value)}

    def checked_step(self, given: object, path: KeyPath = ()) -> dict[str, float]:
        """As `checked_outcomes`, for one step of a curve: only None is dropped."""
        names = ", ".join(self.outcomes)
        if not isinstance(given, Mapping):
            if len(self.outcomes) > 1 and math.isfinite(_measurement(given, path)):
                raise InputError(f"Give a dict with {names}.", path)
            given = {self.outcomes[0]: given}
        if not any(name in given for name in self.outcomes):
            raise InputError(f"The goal needs {names}, but found {list(given)}.", path)
        return {name: _measurement(v, (*path, name)) for name, v in given.items() if v is not None}

    def is_failure(self, outcomes: Mapping[str, float]) -> bool:
        """Whether checked `outcomes` hold none of those that the goal speaks of."""
        return not any(name in outcomes for name in self.outcomes)

    def direction_of(self, outcome: str) -> int:
        """+1 or −1 if `outcome` is itself maximised or minimised, else 0."""
        for objective in self.objectives:
            if objective.formula == Formula("name", outcome) and objective.target is None:
                return 1 if objective.direction == "maximize" else -1
        return 0

    def leaning(self, outcome: str) -> int:
        """As `direction_of`, but also for a term of a weighted sum; 0 if objectives disagree."""
        signs = set()
        for objective in self.objectives:
            if outcome in objective.formula.names:
                weights, _ = objective.utility_formula.linear() or ({}, 0.0)
                signs.add(int(np.sign(weights.get(outcome, 0))))
        return signs.pop() if len(signs) == 1 else 0

    def is_feasible(self, outcomes: Mapping[str, float]) -> bool:
        """Whether every outcome constraint is known to hold."""
        for constraint in self.constraints:
            slack = constraint.slack.value(outcomes)
            if slack is None or slack < 0 or (slack == 0 and constraint.relation == ">"):
                return False
        return True

    def utilities(self, results: Sequence[Result]) -> np.ndarray:
        """(results, objectives), higher is better; NaN unless completed, in full and feasible."""
        columns = outcome_columns(results, self.outcomes)
        with np.errstate(all="ignore"):
            table = np.stack([o.utility_formula.evaluate(columns) for o in self.objectives], -1)
            usable = np.isfinite(table).all(-1)
            for constraint in self.constraints:
                slack = constraint.slack.evaluate(columns)
                usable &= slack > 0 if constraint.relation == ">" else slack >= 0
        return np.where(usable[:, None], table, np.nan)

    def best(self, results: Sequence[Result]) -> list[int]:
        """The index of the best feasible result, or those of the Pareto set, best first."""
        table = self.utilities(results)
        usable = np.flatnonzero(np.isfinite(table[:, 0]))
        if not len(usable):
            return []
        if len(self.objectives) == 1:
            return [int(usable[table[usable, 0].argmax()])]
        front = usable[non_dominated(table[usable])]
        return front[np.argsort(-table[front, 0], kind="stable")].tolist()

    def progress(
        self, results: Sequence[Result], reference: np.ndarray | None = None
    ) -> list[float | None]:
        """After each result, the best value so far, or the hypervolume of several objectives.

        That is measured from the utilities `reference`, by default a little below all results.
        """
        table = self.utilities(results)
        usable = np.isfinite(table[:, 0])
        if not usable.any():
            return [None] * len(results)
        if reference is None:
            reference = reference_point(table[usable])
        front = np.empty((0, len(self.objectives)))
        progress: list[float | None] = []
        current = None
        for result, row, counts in zip(results, table, usable, strict=True):
            if counts and not (front >= row).all(-1).any():
                front = np.vstack([front[~(front <= row).all(-1)], row])
                several = len(self.objectives) > 1
                value = self.objectives[0].value(result.outcomes)
                current = hypervolume(front, reference) if several else value
            progress.append(current)
        return progress

    def describe(self) -> str:
        text = " and ".join(objective.describe() for objective in self.objectives)
        limits = " and ".join(dict.fromkeys(constraint.text for constraint in self.constraints))
        return f"{text}, subject to {limits}" if limits else text


def _measurement(value: Any, path: KeyPath) -> float:
    if value is None:
        return math.nan
    if isinstance(value, str) or not hasattr(value, "__float__"):
        raise InputError(f"{checks.shown(value)} is not a number. Give a float, or NaN.", path)
    return float(value)


def outcome_columns(results: Sequence[Result], names: Sequence[str]) -> dict[str, np.ndarray]:
    """Each outcome over the results; NaN where it is missing, or the trial failed or stopped."""
    columns = {
        name: np.array([r.outcomes.get(name) if r.completed else None for r in results], float)
        for name in names
    }
    return {name: np.where(np.isfinite(y), y, np.nan) for name, y in columns.items()}


def non_dominated(utilities: np.ndarray) -> np.ndarray:
    import moocore  # only several objectives need it, and reading commands must start quickly

    return moocore.is_nondominated(utilities, maximise=True, keep_weakly=False)


def hypervolume(utilities: np.ndarray, reference: np.ndarray) -> float:
    import moocore

    return float(moocore.hypervolume(utilities, ref=reference, maximise=True))


def reference_point(utilities: np.ndarray) -> np.ndarray:
    """A little below the worst of each objective, so that every result counts."""
    spread = np.ptp(utilities, axis=0)
    return utilities.min(0) - 0.1 * np.where(spread > 0, spread, 1.0)


def _parse_objectives(direction: str, texts: list[str] | dict[str, float]) -> list[Objective]:
    objectives = []
    for index, text in enumerate(texts):
        target = texts[text] if isinstance(texts, dict) else None
        place: KeyPath = ("goal", direction)
        if len(texts) > 1:
            place += (index if target is None else text,)
        formula = parse_formula(text, place)
        if not formula.names:
            raise InputError(f"'{text}' names no outcome. If it is one, use `backticks`.", place)
        label = formula.leaf if formula.kind == "name" else text.strip()
        objectives.append(Objective(label, direction, formula, target))
    return objectives


def _parse_constraints(texts: list[str]) -> list[Comparison]:
    constraints = []
    for index, text in enumerate(texts):
        path = ("goal", "subject_to", index)
        for comparison in parse_comparisons(text, path):
            if comparison.relation == "==":
                raise InputError(
                    "A measurement is never exactly equal to a number. "
                    "Give a band, such as 6.9 <= ph <= 7.1, or use `target`.",
                    path,
                )
            constraints.append(comparison)
    return constraints
