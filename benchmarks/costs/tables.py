"""Tables whose rows have a price, the runs that are played on them, and a run's score."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.curves import tables as curves
from benchmarks.problems import data_file
from benchmarks.task import Parameters, Task

MAX_SCORE = 3.0
RUNS = 48
EARLY_STEP = 5
"""Of 50: the cheap level of a table of curves."""
PRICED = ("lcbench", "blood")
LEVELS = {
    "ranks well": ("cofs", "freesolv", "taskset", "mlp"),
    "misleads": ("xgboost",),
    "noise": ("cofs", "taskset", "mlp", "xgboost"),
}
FAMILIES = ("prices", *LEVELS)
_RATIOS = {"cofs": 0.065, "freesolv": 0.1}
_SHUFFLES = 2_000


@dataclass(frozen=True, eq=False)
class PricedTable:
    """`task.rows` are settings, with their `losses` and `costs` (rows,), of which the mean is 1.

    `cheap` has their losses at a level that costs `ratio`, if there is one.
    """

    task: Task
    losses: np.ndarray
    costs: np.ndarray
    cheap: np.ndarray | None = None
    ratio: float = 1.0

    @property
    def checkpoints(self) -> Sequence[int]:
        """In average trials. The last is the budget."""
        return (5, 10, 15, 20, 25) if self.cheap is None else (5, 10, 15, 20)

    @functools.cached_property
    def regrets(self) -> np.ndarray:
        """At most the median's, so that diverged rows set no scale."""
        losses = np.where(np.isfinite(self.losses), self.losses, np.inf)
        return np.minimum(losses, np.median(losses)) - losses.min()

    def total_regret(self, full: Sequence[Sequence[float]]) -> float:
        """Over the checkpoints. `full` has (cost so far, row) after each full trial."""
        spent, rows = np.array(full).reshape(-1, 2).T
        found = self.regrets[rows.astype(int)]
        return sum(
            found[spent <= cost].min(initial=self.regrets.max()) for cost in self.checkpoints
        )

    @functools.cached_property
    def random_regret(self) -> float:
        rng = np.random.default_rng(0)
        orders = (rng.permutation(len(self.costs)) for _ in range(_SHUFFLES))
        totals = [self.total_regret(np.c_[self.costs[rows].cumsum(), rows]) for rows in orders]
        return float(np.mean(totals))

    def score(self, full: Sequence[Sequence[float]]) -> float:
        """The regret over random search's at the same cost: 1 is chance, 0 perfect."""
        return min(self.total_regret(full) / self.random_regret, MAX_SCORE)


def runs(family: str, tuning: bool = False) -> list[tuple[str, int]]:
    """The (table, seed) of each run. Those for `tuning` share neither with the reported ones."""
    groups = []
    for source in LEVELS.get(family, PRICED):
        if source in _RATIOS:
            groups.append([] if tuning else [source])
        else:
            groups.append(list(dict.fromkeys(name for name, _ in curves.runs(source, tuning))))
    groups = [group for group in groups if group]
    if family == "prices":
        groups = [[name for group in groups for name in group]]
    names = [
        (group := groups[run % len(groups)])[run // len(groups) % len(group)] for run in range(RUNS)
    ]
    return [(f"{family}: {name}", run + 1000 * tuning) for run, name in enumerate(names)]


@functools.cache
def load(name: str) -> PricedTable:
    family, _, source = name.partition(": ")
    if source in _RATIOS:
        task, losses, cheap = _two_levels(source)
    else:
        table = curves.load(source)
        task, losses, cheap = table.task, table.losses[:, -1], table.losses[:, EARLY_STEP - 1]
    if family == "prices":
        seconds = curves.frame_of(source)["seconds"].to_numpy()
        return PricedTable(task, losses, seconds / seconds.mean())
    if family == "noise":
        cheap = np.random.default_rng(0).permutation(cheap)
    return PricedTable(task, losses, np.ones(len(losses)), cheap, _RATIOS.get(source, 0.1))


def _two_levels(name: str) -> tuple[Task, np.ndarray, np.ndarray]:
    frame = pd.read_csv(data_file(f"real/fidelity/{name}.csv"))
    factors = [column for column in frame if column not in ("HF", "LF")]
    frame = frame.drop_duplicates(factors)
    space: Parameters = {n: {"low": frame[n].min(), "high": frame[n].max()} for n in factors}
    if factors == ["smiles"]:
        molecules = frame["smiles"].tolist()
        space = {"smiles": {"choices": molecules, "smiles": {each: each for each in molecules}}}
    task = Task(name, space, dict, rows=frame[factors].to_dict("records"))
    return task, -frame["HF"].to_numpy(), -frame["LF"].to_numpy()
