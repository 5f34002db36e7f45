"""`learn_from`: related campaigns, which guide this one and are never among its results."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bo_core import checks
from bo_core.errors import InputError, KeyPath
from bo_core.messages import FileRemedy, Message
from bo_core.problem.goal import Goal
from bo_core.problem.objective import Objective
from bo_core.problem.parameters import Parameter, plain
from bo_core.problem.space import Space
from bo_core.problem.tables import is_blank, records, refuse_path
from bo_core.records import CENSORED, Point, Result
from bo_core.status import Status

MAX_SOURCES = 50
MAX_SOURCE_ROWS = 100_000
MIN_SOURCE_RESULTS = 3
STATUS_COLUMNS = ("boflow status", "status")
"""The first is for a campaign that has a parameter or an outcome named `status`."""


@dataclass(frozen=True, eq=False)
class Source:
    """One related campaign or table, in terms of this campaign's `space` and `goal`.

    `parameters` are the shared ones that vary in it, and its `results` hold no others. `skipped`
    counts its rows without a result or a usable setting. It `is_level` if it holds this campaign's
    own results at a cheap level.
    """

    name: str
    space: Space
    goal: Goal
    parameters: tuple[str, ...]
    results: Sequence[Result]
    skipped: int
    is_level: bool = False

    @cached_property
    def x(self) -> np.ndarray:
        """The encoded settings (n, D), which may lie outside the unit cube."""
        return self.space.encode([result.params for result in self.results])

    @cached_property
    def merits(self) -> dict[str, np.ndarray]:
        """By outcome, values (n,) that are ordered as the model's latent ones are. NaN is none."""
        found = {}
        for name in self.goal.outcomes:
            direction = self.goal.direction_of(name)
            values = self._completed([r.outcomes.get(name) for r in self.results])
            if _varies(values):
                found[name] = self._with_worst(direction * values) if direction else values
        return found

    def merit_for(self, objective: Objective) -> np.ndarray | None:
        """Values (n,) that order the results by that objective, or None if it was not measured."""
        # The goal's exact terms are in doubt where the source lacks their parameters.
        if any(
            self.goal.exact[n].parameter not in self.parameters
            for n in objective.formula.names
            if n in self.goal.exact
        ):
            return None
        known = list(map(self.goal.values, self.results))
        values = self._completed(list(map(objective.utility, known)))
        if not _varies(values):
            return None
        infeasible = np.array([not self.goal.is_feasible(each) for each in known])
        span = np.nanmax(values) - np.nanmin(values)
        return self._with_worst(values - 2 * span * infeasible)

    def _completed(self, values: Sequence[float | None]) -> np.ndarray:
        ended_early = [result.failed or result.stopped for result in self.results]
        return np.where(ended_early, np.nan, np.array(values, dtype=float))

    def _with_worst(self, values: np.ndarray) -> np.ndarray:
        """Stopped trials rank below all that completed, and failed ones last."""
        stopped = np.array([result.stopped for result in self.results])
        failed = np.array([result.failed for result in self.results])
        return np.where(failed, -np.inf, np.where(stopped, np.finfo(float).min, values))

    def describe(self) -> str:
        failed = sum(result.failed for result in self.results)
        text = f"{len(self.results):,} results" + (f" ({failed:,} failed)" if failed else "")
        text += f" of {', '.join(self.merits)} over {', '.join(self.parameters)}"
        if others := [name for name in self.space.parameters if name not in self.parameters]:
            text += f"; nothing on {', '.join(others)}"
        if outside := sum(self._is_outside(result.params) for result in self.results):
            text += f"; {outside:,} with other choices or outside the ranges"
        if self.skipped:
            text += f"; {self.skipped:,} more without a result or a usable setting"
        return text

    def _is_outside(self, point: Point) -> bool:
        parameters = self.space.parameters
        return not all(_is_inside(parameters[name], value) for name, value in point.items())


def parse_sources(given: Any, space: Space, goal: Goal) -> tuple[Source, ...]:
    """From a list of tables, or a mapping of names to them. A table is a DataFrame or its rows."""
    if isinstance(given, Mapping):
        named = [(str(name), table) for name, table in given.items()]
    else:
        tables = enumerate(checks.listed(given), 1)
        named = [(f"source {number}", table) for number, table in tables]
    checks.at_most(named, MAX_SOURCES, "sources", ("learn_from",))
    return tuple(
        _source(name, _rows(table, ("learn_from", index)), space, goal, ("learn_from", index))
        for index, (name, table) in enumerate(named)
    )


def _rows(table: Any, path: KeyPath) -> list[Mapping[str, Any]]:
    refuse_path(table, path)
    is_frame = hasattr(table, "columns")
    if not is_frame and not (
        isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table)
    ):
        raise InputError(
            "A source is a DataFrame or a list of dicts, with a column for each parameter and "
            f"outcome, not {checks.shown(table)}. Give a list of those.",
            path,
        )
    checks.at_most(table, MAX_SOURCE_ROWS, "rows", path)
    return list(records(table) if is_frame else table)


def _source(
    name: str, rows: Sequence[Mapping[str, Any]], space: Space, goal: Goal, path: KeyPath
) -> Source:
    def refusal(fault: str) -> InputError:
        return InputError(Message(f"{name} {fault}, or ", FileRemedy.DROP_SOURCE, "."), path)

    if not rows:
        raise refusal("has no results. Add some")
    columns = {column for row in rows for column in row}
    for kind, names in (("parameters", space.parameters), ("outcomes", goal.outcomes)):
        if columns.isdisjoint(names):
            raise refusal(
                f"has none of this campaign's {kind} ({', '.join(names)}). Give the same things "
                "the same names in both"
            )
    varied = [p for p in space.parameters.values() if _is_varied(p, rows)]
    status = next((c for c in STATUS_COLUMNS if c in columns and c not in space.parameters), "")
    results = []
    for number, row in enumerate(rows, 1):
        try:
            result = _result(row, varied, goal, Status.from_word(row.get(status)))
        except InputError as error:
            raise InputError(Message(f"{name}, row {number}: ", error.message), path) from None
        if result is not None:
            results.append(result)
    names = tuple(parameter.name for parameter in varied)
    source = Source(name, space, goal, names, results, len(rows) - len(results))
    if not varied:
        raise refusal("varies none of this campaign's parameters. Add results at other settings")
    if not source.merits:
        raise refusal(
            f"has fewer than {MIN_SOURCE_RESULTS} usable results, or only equal ones, and so "
            "teaches nothing. Add some"
        )
    if not any(_is_met(parameter, results) for parameter in varied):
        raise refusal(
            f"has none of this campaign's choices for {', '.join(names)}. Spell them alike in both"
        )
    return source


def _result(
    row: Mapping[str, Any], parameters: Sequence[Parameter], goal: Goal, status: Status | None
) -> Result | None:
    outcomes = {}
    for name in goal.outcomes:
        cell, entry = row.get(name), goal.declared.get(name)
        if (
            entry
            and isinstance(cell, str)
            and (entry.word(cell) is not None or CENSORED.match(cell))
        ):
            cell = float(entry.read(cell, (name,)))  # Only a source's order counts.
        if not is_blank(cell) and math.isfinite(value := _number(name, cell)):
            outcomes[name] = float(value)
    status = status or Status.COMPLETED
    if not status.teaches or (status.can_be_answer and not outcomes):
        return None
    point: Point = {}
    for parameter in parameters:
        cell = plain(row.get(parameter.name))
        if not all(row[k] in values for k, values in parameter.when.items() if k in row):
            continue
        if is_blank(cell) and not parameter.admits(None):
            if parameter.when:
                continue
            return None
        if parameter.numeric:
            number = _number(parameter.name, cell)
            if not math.isfinite(number) or (parameter.log and number <= 0):
                return None
        elif parameter.ordered and not parameter.admits(cell):
            return None  # Its place in the order is not known.
        point[parameter.name] = cell
    return Result(point, outcomes, failed=status is Status.FAILED, stopped=status is Status.STOPPED)


def _number(name: str, cell: Any) -> float:
    if not checks.is_number(cell):
        raise InputError(f"{name} is {checks.shown(cell)}. Give a number, or leave it empty.")
    return cell


def _is_varied(parameter: Parameter, rows: Sequence[Mapping[str, Any]]) -> bool:
    cells = (row.get(parameter.name) for row in rows)
    return len({str(cell) for cell in cells if not is_blank(cell) or parameter.admits(None)}) > 1


def _is_met(parameter: Parameter, results: Sequence[Result]) -> bool:
    """Numbers always bear on each other, but other choices say nothing of this campaign's."""
    values = (r.params[parameter.name] for r in results if parameter.name in r.params)
    return parameter.numeric or any(map(parameter.admits, values))


def _is_inside(parameter: Parameter, value: Any) -> bool:
    if parameter.numeric:
        return parameter.low <= value <= parameter.high
    return parameter.admits(value)


def _varies(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return len(known) >= MIN_SOURCE_RESULTS and known.min() < known.max()
