"""The tables of curves, the runs that are played on them, and a run's score."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import comb

from benchmarks.curves.record import RECORDED, RECORDINGS
from benchmarks.problems import data_file
from benchmarks.task import Parameters, Task

WHOLE_TRIALS = 20
"""The budget is the steps of this many whole trials."""
CHECKPOINTS = (5, 10, 15, 20)
MAX_SCORE = 3.0
RUNS = 36
FAMILIES = ("taskset", "lcbench", "mlp", "xgboost", "step", "cosine", "epochs", "blood", "nmt")

TASKSET_SPACE: Parameters = {
    "learning_rate": {"low": 1e-8, "high": 10.0, "log": True},
    "1-beta1": {"low": 9e-5, "high": 1.0, "log": True},
    "1-beta2": {"low": 9e-7, "high": 1.0, "log": True},
    "epsilon": {"low": 1e-10, "high": 1e3, "log": True},
    "l1": {"low": 1e-8, "high": 10.0, "log": True},
    "l2": {"low": 1e-8, "high": 10.0, "log": True},
    "linear_decay": {"low": 1e-7, "high": 1e-4, "log": True},
    "exponential_decay": {"low": 1e-6, "high": 1e-3, "log": True},
}
LCBENCH_SPACE: Parameters = {
    "batch_size": {"low": 16, "high": 512, "log": True},
    "learning_rate": {"low": 1e-4, "high": 0.1, "log": True},
    "momentum": {"low": 0.1, "high": 0.99},
    "weight_decay": {"low": 1e-5, "high": 0.1},
    "num_layers": {"low": 1, "high": 5, "type": "int"},
    "max_units": {"low": 64, "high": 1024, "log": True},
    "max_dropout": {"low": 0.0, "high": 1.0},
}
_SPACES = {"taskset": TASKSET_SPACE, "lcbench": LCBENCH_SPACE, "blood": LCBENCH_SPACE}
NMT_FACTORS = ("initial_lr", "model_size", "ff_num_hidden", "num_layers", "bpe")


@dataclass(frozen=True, eq=False)
class CurveTable:
    """`task.rows` are settings, and `losses` (rows, steps) their curves, NaN once diverged.

    If the curves differ in length, `lengths` (rows,) has them. `take` is the step that counts.
    """

    task: Task
    losses: np.ndarray
    lengths: np.ndarray | None = None
    take: str = "last"

    @functools.cached_property
    def length(self) -> int:
        """That of an average whole trial."""
        return self.losses.shape[1] if self.lengths is None else round(self.lengths.mean())

    @property
    def max_step(self) -> int | str | None:
        """What a user could say of a whole trial's length."""
        if self.lengths is None:
            return self.length
        return "epochs" if "epochs" in self.task.parameters else None

    def curve(self, row: int) -> np.ndarray:
        return self.losses[row, : None if self.lengths is None else self.lengths[row]]

    def result(self, row: int) -> float:
        return float(self.curve(row).min() if self.take == "best" else self.curve(row)[-1])

    @functools.cached_property
    def regrets(self) -> np.ndarray:
        """Of each row's result. At most the median's, so that diverged rows set no scale."""
        final = np.array([self.result(row) for row in range(len(self.losses))])
        final = np.where(np.isfinite(final), final, np.inf)
        return np.minimum(final, np.median(final)) - final.min()

    @functools.cache  # noqa: B019 (the tables live as long as the process)
    def random_regret(self, trials: int) -> float:
        """The exact expected regret of the best of this many different random rows."""
        count = len(self.regrets)
        chances = comb(np.arange(count)[::-1], trials - 1) / comb(count, trials)
        return float(chances @ np.sort(self.regrets))

    def regret_after(self, steps: float, whole: Sequence[Sequence[int]]) -> float:
        """`whole` holds (steps spent, row) at the end of each trial that was not stopped."""
        found = [self.regrets[row] for spent, row in whole if spent <= steps]
        return float(min(found, default=self.regrets.max()))

    def score(self, whole: Sequence[Sequence[int]]) -> float:
        """The regret summed over the checkpoints, over random search's: 1 is chance, 0 perfect."""
        ours = sum(self.regret_after(trials * self.length, whole) for trials in CHECKPOINTS)
        return min(ours / sum(map(self.random_regret, CHECKPOINTS)), MAX_SCORE)


def runs(family: str, tuning: bool = False) -> list[tuple[str, int]]:
    """The (table, seed) of each run. Those for `tuning` share neither with the reported ones."""
    if family in ("blood", "nmt"):  # Nothing was tuned on these.
        if tuning:
            return []
        names = ["blood"] if family == "blood" else [f"nmt/{task}" for task in _published(family)]
    elif family in ("mlp", "step", "cosine", "epochs"):
        names = [f"{family}-digits" if tuning else f"{family}-mnist"]
    elif family == "xgboost":
        names = ["xgboost-abalone" if tuning else "xgboost-higgs"]
    else:
        tasks = enumerate(sorted(_published(family)))
        names = [f"{family}/{task}" for index, task in tasks if (index % 3 == 0) == tuning]
    return [(names[run % len(names)], run + (1000 if tuning else 0)) for run in range(RUNS)]


@functools.cache
def load(name: str) -> CurveTable:
    family, frame = name.partition("/")[0], frame_of(name)
    if family == "nmt":
        return _translation(name, frame)
    space = _SPACES[family] if family in _SPACES else RECORDINGS[name][0]
    losses = frame.filter(regex="^loss_[1-9]")
    if family == "taskset":
        frame = frame.assign(**{f"1-{beta}": 1 - frame[beta] for beta in ("beta1", "beta2")})
    elif family == "lcbench":
        losses = -frame.filter(regex="^acc_")
    in_order = sorted(losses, key=lambda column: int(column.partition("_")[2]))
    rows = frame[list(space)].to_dict("records")
    lengths = frame["epochs"].to_numpy() if "epochs" in space else None
    return CurveTable(Task(name, space, dict, rows=rows), losses[in_order].to_numpy(float), lengths)


def frame_of(name: str) -> pd.DataFrame:
    family, _, task = name.partition("/")
    if task:
        return _published(family)[task]
    if family == "blood":
        return pd.read_csv(data_file("real/curves/lcbench_blood.csv.gz"))
    return pd.read_csv(RECORDED / f"{name}.csv.gz")


def _translation(name: str, frame: pd.DataFrame) -> CurveTable:
    """Each curve ends when its script's patience does. A repeated setting keeps its first."""
    frame = frame.drop_duplicates(list(NMT_FACTORS))
    frame = frame.astype(dict.fromkeys(NMT_FACTORS, float))
    space: Parameters = {
        n: {"low": frame[n].min(), "high": frame[n].max(), "log": True} for n in NMT_FACTORS
    }
    curves = frame["perplexity"].str.split()
    losses = pd.DataFrame(curves.tolist()).to_numpy(float)
    task = Task(name, space, dict, rows=frame[list(space)].to_dict("records"))
    return CurveTable(task, losses, curves.str.len().to_numpy(), "best")


@functools.cache
def _published(family: str) -> dict[str, pd.DataFrame]:
    file = {"taskset": "taskset", "lcbench": "lcbench_surrogate", "nmt": "nmt_curves"}[family]
    frame = pd.read_csv(data_file(f"real/curves/{file}.csv.gz"))
    return {str(task): rows for task, rows in frame.groupby("task")}
