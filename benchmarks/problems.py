"""The reported problems. `auto` is never tuned on these: see tuning.py."""

from __future__ import annotations

import functools
import math
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.task import Outcomes, Parameters, Task, box, key
from bo_core.records import Point
from objectives import builtin
from objectives.builtin.functions import FUNCTIONS, branin, exact_outcomes

XGBOOST_SPACE: Parameters = {
    "rounds": {"low": 16, "high": 256, "type": "int"},
    "eta": {"low": 0.1, "high": 1.0},
    "depth": {"low": 2, "high": 8, "type": "int"},
    "lambda": {"low": 1e-2, "high": 1e7, "log": True},
    "colsample": {"low": 0.1, "high": 1.0},
}
SVR_SPACE: Parameters = {
    "C": {"low": 0.1, "high": 1000.0, "log": True},
    "epsilon": {"low": 1e-6, "high": 1.0, "log": True},
    "gamma": {"low": 1e-5, "high": 5.0, "log": True},
}
ALLOY_SPACE: Parameters = {
    "temperature1": {"low": 250.0, "high": 300.0},
    "time1": {"low": 1.0, "high": 4.0},
    "temperature2": {"low": 300.0, "high": 350.0},
    "time2": {"low": 2.0, "high": 4.0},
}


class MissingData(Exception):
    """A problem needs a public data set that is not at hand."""


def data_file(name: str) -> Path:
    folder = os.environ.get("BOFLOW_DATA")
    if not folder or not (Path(folder) / name).is_file():
        raise MissingData(f"BOFLOW_DATA names no folder that holds {name}")
    return Path(folder).resolve() / name


def function(name: str, formula: str, dim: int = 0, **protocol: Any) -> Task:
    entry = FUNCTIONS[formula]
    truth = functools.partial(exact_outcomes, formula)
    return Task(name, box(entry.bounds(dim)), truth, optimum=entry.minimum(dim), **protocol)


def branin_currin(point: Point) -> Outcomes:
    a, b = float(point["x0"]), float(point["x1"])
    damping = 1 - math.exp(-1 / (2 * b)) if b > 0 else 1.0
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return {"branin": float(branin(np.array([15 * a - 5, 15 * b]))), "currin": damping * ratio}


def from_builtin(
    name: str, model: str, space: Parameters, outcome: str, data: str = "", **settings: Any
) -> Task:
    """A built-in model or simulator. Its values are kept, as every contender starts alike."""
    options = settings.pop("options", {})
    if data:
        options = {**options, "data": str(data_file(data))}
    objective = builtin.load(model, options, Path.cwd())
    cached = functools.cache(lambda items: objective(dict(items), 0))
    return Task(name, space, lambda point: cached(key(point)), (outcome,), **settings)


def table(name: str, measured: list[tuple[Point, float]], outcome: str, **protocol: Any) -> Task:
    """A table of measurements. Its columns are choices, or ranges if it holds mixtures."""
    replicates = defaultdict(list)
    for point, value in measured:
        replicates[key(point)].append(value)
    rows = list({key(point): point for point, _ in measured}.values())
    levels = {column: sorted({row[column] for row in rows}) for column in rows[0]}
    parameters: Parameters = {
        column: {"low": 0.0, "high": 1.0} if protocol.get("mixture") else {"choices": values}
        for column, values in levels.items()
    }
    means = {row: float(np.mean(values)) for row, values in replicates.items()}
    return Task(
        name,
        parameters,
        lambda point: {outcome: means[key(point)]},
        (outcome,),
        optimum=(max if protocol.get("maximize") else min)(means.values()),
        rows=rows,
        replicates=dict(replicates),
        **protocol,
    )


def lab_table(name: str, outcome: str, **protocol: Any) -> Task:
    import pandas as pd

    frame = pd.read_csv(data_file(f"{name}.csv"))
    values = frame.pop(outcome).astype(float).tolist()
    return table(
        name, list(zip(frame.to_dict("records"), values, strict=True)), outcome, **protocol
    )


def entry(build: Callable[..., Task], *args: Any, **settings: Any) -> Callable[[str], Task]:
    """A problem that is built only when it is needed, from its name."""
    return lambda name: build(name, *args, **settings)


XGBOOST = ("xgboost", XGBOOST_SPACE, "loss", "higgs_sample.csv")
HIGGS = {"target": "label", "split": "split"}
SVR = ("svr", SVR_SPACE, "loss", "abalone.csv")
ABALONE = {"target": "rings", "shuffle": False}
ALLOY = ("alloy", ALLOY_SPACE, "strength")

ATS_TABLE = {
    "branin": entry(function, "branin", batches=7, batch_size=10),
    "cosines": entry(function, "cosines", batches=9),
    "hartmann6": entry(function, "hartmann6", batches=9, batch_size=10),
    "eggholder": entry(function, "eggholder", batches=19),
    "rosenbrock4": entry(function, "rosenbrock", 4, batches=19),
}
NOISY = {
    "ackley5-noisy": entry(function, "ackley", 5, noise=0.25, batch_size=4),
    "hartmann6-noisy": entry(function, "hartmann6", noise=0.25, batch_size=4),
}
# The starting points of a table are the first of its 10 batches of 5, or 5 batches of 4.
LAB_TABLES = {
    "direct_arylation": entry(lab_table, "yield_pct", maximize=True, batches=9),
    "crossed_barrel": entry(lab_table, "toughness", maximize=True, batches=9),
    "perovskite": entry(
        lab_table, "instability_index", mixture=True, start=4, batches=4, batch_size=4
    ),
}
PEER_PROBLEMS = {
    **ATS_TABLE,
    **NOISY,
    "levy10": entry(function, "levy", 10),
    **LAB_TABLES,
    "alloy": entry(from_builtin, *ALLOY, maximize=True),
    "xgboost-higgs": entry(from_builtin, *XGBOOST, options=HIGGS),
    "svr-abalone": entry(from_builtin, *SVR, options=ABALONE),
}
# Both start from 2·D + 2 points, as in the papers on qNEI and qNEHVI.
GOAL_PROBLEMS = {
    "hartmann6-constrained": entry(
        function, "hartmann6", noise=0.25, limits={"l1": 3.0}, start=14, batches=12, batch_size=4
    ),
    "branin-currin": entry(
        Task,
        box([(0, 1)] * 2),
        branin_currin,
        ("branin", "currin"),
        reference=(18.0, 6.0),
        optimum=59.36011874867746,
        start=6,
        batches=12,
        batch_size=4,
    ),
}
STRATEGY_PROBLEMS = {
    "branin-10x5": entry(function, "branin"),
    "hartmann6-10x5": entry(function, "hartmann6"),
}
WIDE = {"levy50": entry(function, "levy", 50, start=20, batch_size=8)}
