"""The tables under BOFLOW_DATA/real, as tasks."""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import problems
from benchmarks.real.score import chance_regret
from benchmarks.task import Task, is_text

BATCH = 5
MOST_TRIED = 50
FEWEST_ROWS = 60
"""A smaller task cannot rank contenders."""
MOST_LEVELS = 12
"""A numeric factor with more values is a range, and else a list of ordered choices."""


@dataclass(frozen=True, eq=False)
class RealTable:
    """The measurements of one task, with its table's entry in the manifest."""

    name: str
    entry: dict[str, Any]
    frame: pd.DataFrame

    @property
    def outcome(self) -> str:
        return next(iter(self.entry["outcomes"]))

    @functools.cached_property
    def truths(self) -> np.ndarray:
        """The mean of each setting's replicates, signed so that lower is better."""
        means = self.frame.groupby(self.entry["factors"])[self.outcome].mean().to_numpy()
        return -means if self.maximize else means

    @property
    def maximize(self) -> bool:
        return self.entry["outcomes"][self.outcome] == "max"

    @property
    def budget(self) -> int:
        """How many rows a campaign tries: at most half of them, in whole batches."""
        return min(MOST_TRIED, len(self.truths) // 2 // BATCH * BATCH)

    @property
    def ranks_contenders(self) -> bool:
        return len(self.truths) >= FEWEST_ROWS and chance_regret(self.truths, 2 * BATCH) > 0

    @functools.cached_property
    def unshuffled(self) -> Task:
        factors = [name for name in self.entry["factors"] if self.frame[name].nunique() > 1]
        settings = self.frame[factors]
        numeric = settings.select_dtypes("number")
        mixture = numeric.shape == settings.shape and np.allclose(numeric.sum(axis=1), 1, atol=0.02)
        task = problems.table(
            self.name,
            list(zip(settings.to_dict("records"), self.frame[self.outcome], strict=True)),
            self.outcome,
            maximize=self.maximize,
            mixture=mixture,
            start=BATCH,
            batch_size=BATCH,
            batches=self.budget // BATCH - 1,
        )
        ranges = {
            name: {"low": float(spec["choices"][0]), "high": float(spec["choices"][-1])}
            for name, spec in task.parameters.items()
            if name in numeric and len(spec.get("choices", ())) > MOST_LEVELS
        }
        return replace(task, parameters=task.parameters | ranges)

    def task(self, seed: int) -> Task:
        """The task with its rows and text choices shuffled, so that no order wins a tie."""
        task, rng = self.unshuffled, np.random.default_rng([seed, 4])
        choices = {
            name: {"choices": rng.permutation(spec["choices"]).tolist()}
            for name, spec in task.parameters.items()
            if is_text(spec)
        }
        rows = [task.rows[index] for index in rng.permutation(len(task.rows))]
        return replace(task, parameters=task.parameters | choices, rows=rows)


def read(file: str, text_columns: list[str]) -> pd.DataFrame:
    # Only an empty cell is missing: "None" names a reagent that was left out.
    return pd.read_csv(
        problems.data_file(f"real/{file}"),
        dtype=dict.fromkeys(text_columns, str),
        keep_default_na=False,
        na_values=[""],
    )


def manifest() -> list[dict[str, Any]]:
    return json.loads(problems.data_file("real/manifest.json").read_text(encoding="utf-8"))


def table_name(entry: dict[str, Any]) -> str:
    return Path(entry["file"]).name.partition(".")[0]


@functools.cache
def tables(family: str) -> list[RealTable]:
    """A family's tasks that can rank contenders: those of one file, or of `family_*` files."""
    found = []
    for entry in manifest():
        name = table_name(entry)
        if family not in (name, name.rpartition("_")[0]):
            continue
        frame = read(entry["file"], entry["task"] + entry["categorical"])
        frame = frame.astype(dict.fromkeys(frame.select_dtypes(bool), str))
        columns = [*entry["factors"], next(iter(entry["outcomes"]))]
        for labels, rows in frame.groupby(entry["task"]) if entry["task"] else [((), frame)]:
            found.append(RealTable("/".join([name, *labels]), entry, rows[columns].dropna()))
    return [table for table in found if table.ranks_contenders]
