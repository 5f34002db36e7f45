"""What a campaign is after: objectives and outcome constraints, judged on measured results."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from bo_core import checks
from bo_core.checks import Definition, Number, OneOrMore
from bo_core.errors import InputError, KeyPath
from bo_core.messages import FileRemedy, Message
from bo_core.problem.exact import Exact
from bo_core.problem.fidelity import is_at, levels
from bo_core.problem.formulas import Comparison, Formula, parse_comparisons
from bo_core.problem.limits import graded_limits, implied_limits, margin
from bo_core.problem.objective import parse_objectives, worst_case
from bo_core.problem.outcomes import check_names, parse_computed, parse_outcomes
from bo_core.records import CENSORED, Point, Result, Typed, side_of

MAX_OBJECTIVES = 8
MAX_OUTCOMES = 32
ROUNDING = 1e-9
"""By this share of its terms' size, rounding may break a limit on parameters alone."""


class GoalDefinition(Definition):
    """What is better. With two or more objectives in all, the Pareto front is sought.

    With none, the limits are to be met with the most room to spare.
    """

    example = "{minimize: loss}"
    minimize: OneOrMore[str] = Field([], description="Outcomes or formulas to lower.")
    maximize: OneOrMore[str] = Field([], description="Outcomes or formulas to raise.")
    target: dict[str, Number] = Field({}, description="Values to come near, such as {ph: 7.0}.")
    subject_to: OneOrMore[str] = Field(
        [], max_length=MAX_OUTCOMES, description='Limits on outcomes, such as "impurity <= 2".'
    )
    confidence: Number | None = Field(
        None, ge=0.5, le=0.999, description="The share of future runs that must meet the limits."
    )
    _order: tuple[str, ...] = PrivateAttr(())

    @model_validator(mode="wrap")
    @classmethod
    def _keep_order(cls, data: Any, validate: Callable[[Any], GoalDefinition]) -> GoalDefinition:
        goal = validate(data)
        if isinstance(data, Mapping):
            goal._order = tuple(key for key in data if key in goal.model_fields_set)
        return goal

    def given(self) -> dict[str, Any]:
        """In the order in which they were written, which is that of the objectives."""
        return {key: getattr(self, key) for key in self._order}


def _is_measured(keys: Any) -> bool:
    keys = keys.given() if isinstance(keys, Definition) else keys
    return isinstance(keys, Mapping) and bool(keys.get("measured"))


class Measured(Protocol):
    """A result or a trial."""

    @property
    def params(self) -> Point: ...

    @property
    def outcomes(self) -> Mapping[str, float]: ...


class Goal:
    """What makes one result better than another: objectives, and constraints on outcomes.

    `definition` is a campaign's `goal`, such as `{"maximize": "yield", "subject_to": "cost <= 5"}`.
    `parameters` and `outcomes` are its sections of those names.

    `objectives` keep the order in which they were written. Of the names in the formulas, `outcomes`
    are those that a trial has to measure, and `exact` those that follow from its setting.
    Of the section `outcomes`, `computed` holds the formulas and `declared` the other entries.
    `conditions` are the parameters that are measured, and not chosen. Only results at the
    `full_level` of those with `fidelity` count, and `cheap_level` is their lowest.
    A goal that `has_only_limits` gets the objective `margin`: see `limits.margin`.
    """

    def __init__(
        self, definition: Any, parameters: Mapping[str, Any] | None = None, outcomes: Any = None
    ) -> None:
        path: KeyPath = ("goal",)
        given: GoalDefinition = checks.parse(GoalDefinition, definition, path)
        self._definition, entries = given.given(), parse_outcomes(outcomes)
        self.computed = parse_computed(entries)
        self.declared = {name: e for name, e in entries.items() if name not in self.computed}
        self.conditions = [name for name, keys in (parameters or {}).items() if _is_measured(keys)]
        self.cheap_level, self.full_level = levels(parameters or {})
        self.units = {name: entry.unit for name, entry in entries.items() if entry.unit}

        # What was written, with computed outcomes written out.
        objectives = [
            objective
            for direction, texts in self._definition.items()
            if direction not in ("subject_to", "confidence")
            for objective in parse_objectives(direction, texts)
        ]
        checks.at_most(objectives, MAX_OBJECTIVES, "objectives", path)
        labels = [objective.label for objective in objectives]
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(f"'{label}' is an objective twice. Keep one.", path)
        places = [(*path, "subject_to", index) for index in range(len(given.subject_to))]
        limits = [
            (comparison, place)
            for text, place in zip(given.subject_to, places, strict=True)
            for comparison in parse_comparisons(text, place)
        ]
        written = [o.formula for o in objectives] + [c.slack for c, _ in limits]
        used = dict.fromkeys(name for formula in written for name in formula.names)
        self.computed_in_goal = {name: f for name, f in self.computed.items() if name in used}
        self.written_out = {c.text for c, _ in limits if self.computed.keys() & c.slack.names}
        objectives = [
            replace(o, formula=o.formula.with_parts(self.computed, path)) for o in objectives
        ]
        limits = [
            (each, place)
            for c, place in limits
            for each in graded_limits(
                replace(c, slack=c.slack.with_parts(self.computed, place)), self.declared, place
            )
        ]

        # What follows from it.
        constraints = [comparison for comparison, _ in limits]
        formulas = [o.formula for o in objectives] + [c.slack for c in constraints]
        constraints += implied_limits(formulas, constraints, self.declared)
        self.constraints = tuple(constraints)
        self.has_only_limits, self.confidence = not objectives, given.confidence
        if self.confidence and not constraints:
            raise InputError("There is no limit to meet. Add `subject_to`.", (*path, "confidence"))
        if not objectives and not constraints:
            raise InputError("There is no objective. Add minimize, maximize or target.", path)
        measured = [
            c
            for c in constraints
            if not all(Exact.find(n, parameters or {}) for n in c.slack.names)
        ]
        self.objectives = tuple(objectives) or (margin(measured or constraints, self.declared),)
        formulas = [o.formula for o in self.objectives] + [c.slack for c in self.constraints]
        names = dict.fromkeys(name for formula in formulas for name in formula.names)
        self.exact = {n: found for n in names if (found := Exact.find(n, parameters or {}))}
        self.outcomes = tuple(name for name in names if name not in self.exact)
        if not self.outcomes:
            raise InputError(
                Message(
                    f"Nothing is left to measure: {', '.join(names)} can be computed from the "
                    "settings. ",
                    FileRemedy.NAME_OUTCOME,
                ),
                path,
            )
        checks.at_most(self.outcomes, MAX_OUTCOMES, "outcomes in the goal", path)
        for comparison, place in limits:
            if comparison.relation == "==" and not self.is_exact(comparison.slack):
                raise InputError(
                    "A measurement is never exactly equal to a number. "
                    "Give a band, such as 6.9 <= ph <= 7.1, or use `target`.",
                    place,
                )
        check_names(entries, [*self.outcomes, *used], [*(parameters or ()), *self.exact])
        named = {name for formula in self.computed.values() for name in formula.names}
        self._inputs = {n: found for n in named if (found := Exact.find(n, parameters or {}))}
        self._kinds = {
            name: entry.model_dump(exclude_defaults=True)
            for name, entry in entries.items()
            if entry.is_graded or entry.when or entry.formula
        }

    def arguments(self) -> list[Any]:
        """Plain data for another process, where `Goal(*arguments)` has the same formulas."""
        parameters: dict[str, Any] = {exact.parameter: {} for exact in self.exact.values()}
        for name, exact in self.exact.items():
            if exact.table is not None:
                properties = parameters[exact.parameter].setdefault("properties", {})
                properties[name.removeprefix(f"{exact.parameter}.")] = dict(exact.table)
        return [self._definition, parameters, self._kinds]

    def is_full(self, params: Point) -> bool:
        """Whether a setting is the real thing, and no cheap stand-in."""
        return is_at(self.full_level, params)

    def at_any_level(self) -> Goal:
        """The same, but cheap results count too."""
        goal = copy.copy(self)
        goal.cheap_level, goal.full_level = {}, {}
        return goal

    def is_exact(self, formula: Formula) -> bool:
        """Whether a formula follows from the setting alone."""
        return all(name in self.exact for name in formula.names)

    def slack(self, constraint: Comparison) -> Formula:
        """What is at least 0 where a constraint holds. On settings alone it allows for rounding."""
        slack = constraint.slack
        if constraint.relation == ">" or not self.is_exact(slack):
            return slack
        margin = Formula("*", operands=(Formula("number", ROUNDING), _size(slack)))
        if constraint.relation == "==":
            return Formula("-", operands=(margin, Formula("abs", operands=(slack,))))
        return Formula("+", operands=(margin, slack))

    def exact_values(self, params: Point) -> dict[str, float]:
        """The parameters and properties in the formulas, at a setting."""
        values = {name: exact.at(params) for name, exact in self.exact.items()}
        return {name: value for name, value in values.items() if value is not None}

    def values(self, trial: Measured) -> dict[str, float]:
        """What the formulas are evaluated on: a trial's outcomes, and its `exact_values`."""
        values = {**trial.outcomes, **self.exact_values(trial.params)}
        for name, entry in self.declared.items():
            if isinstance(value := values.get(name), Typed) and value.side:
                values[name] = Typed(value, value.text, entry.limits[value.side > 0])
        return values | self.computed_values(trial)

    def computed_values(self, trial: Measured) -> dict[str, float]:
        """The outcomes that have a `formula`, as far as the trial gives them."""
        inputs = {name: exact.at(trial.params) for name, exact in self._inputs.items()}
        known = {name: y for name, y in {**trial.outcomes, **inputs}.items() if y is not None}
        values = {name: formula.value(known) for name, formula in self.computed.items()}
        return {name: value for name, value in values.items() if value is not None}

    def can_measure(self, name: str, outcomes: Mapping[str, float]) -> bool:
        """False once a trial's `outcomes` break the `when` of the outcome `name`."""
        when = self.declared[name].when if name in self.declared else {}
        return all(outcomes.get(gate, verdict) == verdict for gate, verdict in when.items())

    def awaited(self, outcomes: Mapping[str, float]) -> list[str]:
        """The goal's outcomes that a trial with these `outcomes` has yet to measure."""
        return [y for y in self.outcomes if y not in outcomes and self.can_measure(y, outcomes)]

    def beyond_limits(self, outcomes: Mapping[str, float]) -> dict[str, str]:
        """For each value that its outcome cannot have, why."""
        declared = {n: y for n, y in outcomes.items() if n in self.declared and math.isfinite(y)}
        reasons = {name: self.declared[name].beyond_limits(y) for name, y in declared.items()}
        return {name: why for name, why in reasons.items() if why}

    def within_limits(self, outcomes: dict[str, float], path: KeyPath = ()) -> dict[str, float]:
        """The same `outcomes`, or an InputError for one that is `beyond_limits`."""
        for name, why in self.beyond_limits(outcomes).items():
            raise InputError(Message(f"{why}. ", FileRemedy.CHANGE_LIMITS), (*path, name))
        return outcomes

    def checked_outcomes(self, given: object, path: KeyPath = ()) -> dict[str, float]:
        """The finite numbers in `given`: a dict of outcomes or, if the goal has one, a number.

        None, NaN and infinities are dropped. An answer that holds none of the goal's outcomes
        means that the trial failed: see `is_failure`. Further outcomes are kept. A `declared` one
        may be a word, or a limit such as "<5".
        """
        values = self.checked_step(given, path)
        return {name: value for name, value in values.items() if math.isfinite(value)}

    def checked_step(self, given: object, path: KeyPath = ()) -> dict[str, float]:
        """As `checked_outcomes`, for one step of a curve: only None is dropped."""
        names = ", ".join(self.outcomes)
        if not isinstance(given, Mapping):
            if len(self.outcomes) > 1 and (
                isinstance(given, str) or math.isfinite(_measurement(given, path))
            ):
                raise InputError(f"Give a dict with {names}.", path)
            given = {self.outcomes[0]: given}
        if not any(name in given for name in self.outcomes):
            raise InputError(f"The goal needs {names}, but found {list(given)}.", path)
        return {
            name: self.declared[name].read(value, (*path, name))
            if isinstance(value, str) and name in self.declared
            else _measurement(value, (*path, name))
            for name, value in given.items()
            if value is not None
        }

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
                weights, _ = self._measured_part(objective.utility_formula).linear() or ({}, 0.0)
                signs.add(int(np.sign(weights.get(outcome, 0))))
        return signs.pop() if len(signs) == 1 else 0

    def _measured_part(self, formula: Formula) -> Formula:
        """A sum, with 0 in place of its exact terms."""
        if formula.names and self.is_exact(formula):
            return Formula("number", 0.0)
        if formula.kind not in ("+", "-", "negate"):
            return formula
        return Formula(formula.kind, operands=tuple(map(self._measured_part, formula.operands)))

    def is_feasible(self, values: Mapping[str, float]) -> bool:
        """Whether every constraint is known to hold, given a trial's `values`."""
        return all(self._holds(constraint, values) for constraint in self.constraints)

    def breaks_a_limit(self, values: Mapping[str, float]) -> bool:
        """Whether a limit does not hold of which all is measured, given a trial's `values`."""
        known = (c for c in self.constraints if all(name in values for name in c.slack.names))
        return not all(self._holds(constraint, values) for constraint in known)

    def _holds(self, constraint: Comparison, values: Mapping[str, float]) -> bool:
        formula = self.slack(constraint)
        slack = formula.value(worst_case(formula, values, open_end=True))
        return slack is not None and (slack > 0 if constraint.relation == ">" else slack >= 0)

    def utilities(self, results: Sequence[Result]) -> np.ndarray:
        """(results, objectives), higher is better; NaN for one that cannot be the answer."""
        columns = outcome_columns(results, self.outcomes)
        for name, exact in self.exact.items():
            columns[name] = np.array(
                [exact.at(r.params) if r.completed else None for r in results], float
            )
        with np.errstate(all="ignore"):
            table = np.stack([o.utility_formula.evaluate(columns) for o in self.objectives], -1)
            usable = np.isfinite(table).all(-1)
            for constraint in self.constraints:
                slack = self.slack(constraint).evaluate(columns)
                usable &= slack > 0 if constraint.relation == ">" else slack >= 0
        for row in np.flatnonzero(censored_sides(results, self.outcomes).any(-1)).tolist():
            values = self.values(results[row])
            table[row] = np.array([o.utility(values) for o in self.objectives], dtype=float)
            usable[row] = np.isfinite(table[row]).all() and self.is_feasible(values)
        if self.full_level:
            usable &= np.array([self.is_full(result.params) for result in results], dtype=bool)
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
                value = self.objectives[0].value(self.values(result))
                current = hypervolume(front, reference) if several else value
            progress.append(current)
        return progress

    def describe(self) -> str:
        text = " and ".join(objective.describe() for objective in self.objectives)
        limits = " and ".join(dict.fromkeys(constraint.text for constraint in self.constraints))
        if self.confidence:
            limits += f" in {self.confidence * 100:g}% of runs"
        if self.has_only_limits:
            return f"meet {limits}"
        return f"{text}, subject to {limits}" if limits else text


def _measurement(value: Any, path: KeyPath) -> float:
    if value is None:
        return math.nan
    if isinstance(value, str) or not hasattr(value, "__float__"):
        mend = "Give a float, or NaN."
        if isinstance(value, str) and CENSORED.match(value):
            mend = "To have a limit read, give the outcome an entry under `outcomes`."
        raise InputError(f"{checks.shown(value)} is not a number. {mend}", path)
    return value if isinstance(value, Typed) else float(value)


def _size(formula: Formula) -> Formula:
    """The sum of its terms' absolute values."""
    if formula.kind in ("+", "-"):
        return Formula("+", operands=tuple(map(_size, formula.operands)))
    return Formula("abs", operands=(formula,))


def censored_sides(results: Sequence[Result], names: Sequence[str]) -> np.ndarray:
    """(results, names): −1 or +1 where a completed trial has only a limit, else 0."""
    sides = [side_of(r.outcomes.get(y)) if r.completed else 0 for r in results for y in names]
    return np.array(sides).reshape(len(results), len(names))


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
