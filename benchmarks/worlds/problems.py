"""Real problems as tables and as ranges, each in a reported and a tuning half."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.real import families
from benchmarks.real.data import RealTable, tables
from benchmarks.task import Parameters, Task, is_text, span

BATCH, BATCHES = 6, 8
PROTOCOL = {"start": BATCH, "batch_size": BATCH, "batches": BATCHES - 1}
RANGES = {
    "reported": (
        "benzylation",
        "crossed_barrel",
        "nmt",
        "openml_random_forest",
        "suzuki_continuous",
        "taskset",
    ),
    "tuning": ("alkox", "colors", "fullerenes", "lcbench_surrogate", "snar", "xgboost"),
}
"""Each half's families with three numeric factors or more, and no mixture or long list of choices.

The two tables of curves, judged at their last step, go one to each half.
"""
MOST_ROWS = 1_000
_PROBES = 20_000
_SPAN_IN_LOGS = 100


@dataclass(frozen=True)
class RealProblem:
    """`truths` are those of the table's rows or of random settings, signed so that lower wins."""

    task: Task
    truths: np.ndarray

    @property
    def deviation(self) -> float:
        return float(self.truths.std())

    def regret(self, value: float) -> float:
        return max(self.task.sign * value - float(self.truths.min()), 0.0)


def names(half: str, shape: str) -> list[str]:
    return list(RANGES[half]) if shape == "ranges" else families.families(half)


def load(family: str, shape: str, seed: int) -> RealProblem:
    """Each seed takes the family's next task."""
    table = tables(family)[seed % len(tables(family))]
    return as_ranges(table) if shape == "ranges" else as_table(table, seed)


def as_table(table: RealTable, seed: int) -> RealProblem:
    """Up to `MOST_ROWS` rows at random. A row's truth is the mean of its replicates."""
    task = table.task(seed)
    task = replace(task, rows=task.rows[:MOST_ROWS], replicates={}, **PROTOCOL)
    truths = [task.sign * task.truth(row)[table.outcome] for row in task.rows]
    return RealProblem(task, np.array(truths))


@functools.cache
def as_ranges(table: RealTable) -> RealProblem:
    """The truth is a forest fitted to the table, and the optimum its best of random settings."""
    rows = table.task(0)
    task = Task(rows.name, _ranges(rows.parameters), rows.truth, rows.objectives, rows.maximize)
    known = rows.rows[: 2 * MOST_ROWS]
    forest = ExtraTreesRegressor(60, min_samples_leaf=2, random_state=0)
    forest.fit(task.encode(known), [rows.truth(row)[table.outcome] for row in known])
    task = replace(
        task,
        truth=lambda point: {table.outcome: float(forest.predict(task.encode([point]))[0])},
        **PROTOCOL,
    )
    probes = task.encode(task.random_points(_PROBES, np.random.default_rng(0)))
    return RealProblem(task, task.sign * forest.predict(probes))


def _ranges(parameters: Parameters) -> Parameters:
    ranges = {}
    for name, spec in parameters.items():
        if is_text(spec):
            ranges[name] = spec
            continue
        low, high = map(float, span(spec))
        ranges[name] = {"low": low, "high": high, "log": low > 0 and high >= _SPAN_IN_LOGS * low}
    return ranges
