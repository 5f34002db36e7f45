"""How often the 95% intervals hold at unseen points, after a campaign of `auto` under noise."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import problems
from benchmarks.campaign import play
from benchmarks.contenders.ours import Boflow
from benchmarks.store import RESULTS, Record, Store
from benchmarks.suites import load
from benchmarks.task import Task

FILE = "coverage"
PROBLEMS = (*problems.NOISY, "hartmann6-constrained", "crossed_barrel", "perovskite")
MADE_NOISY = ("branin", "cosines", "eggholder", "rosenbrock4", "levy10")
"""The other test functions of the `peers` suite, with noise of a fifth of their deviation."""
UNSEEN = 200


def with_noise(task: Task) -> Task:
    points = task.random_points(1_000, np.random.default_rng(0))
    variance = float(np.var([task.truth(point)[task.objectives[0]] for point in points]))
    return replace(task, noise=variance / 25, start=5, batches=10, batch_size=4)


def measure(task: Task, seed: int) -> Record:
    """The shares of new measurements, and of true values, that lie within their intervals."""
    auto = Boflow(task, seed, "auto")
    play(task, auto, seed)
    rng = np.random.default_rng([seed, 2])
    points = task.random_points(UNSEEN, rng, auto.points)
    exact = [task.truth(point) for point in points]
    seeds = rng.integers(2**32, size=len(points)).tolist()
    measured = list(map(task.measure, points, exact, seeds))
    y = task.objectives[0]
    shares = {}
    # A table's true values are unknown: the mean of its replicates is a measurement too.
    for kind, values in {"measured": measured, **({} if task.rows else {"true": exact})}.items():
        predicted = auto.optimizer.predict(points, noise=kind == "measured")
        held = [p[y].low <= v[y] <= p[y].high for p, v in zip(predicted, values, strict=True)]
        shares[kind] = round(float(np.mean(held)), 4)
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=RESULTS, help="the folder of results")
    arguments = parser.parse_args()
    store = Store(arguments.out)
    for name in (*PROBLEMS, *MADE_NOISY):
        try:
            task = with_noise(load(name)) if name in MADE_NOISY else load(name)
        except problems.MissingData as error:
            print(f"Skipping {name}: {error}.", file=sys.stderr)
            continue
        for seed in range(arguments.seeds):
            with store.claim(name, FILE, seed) as ours:
                if ours:
                    shares = measure(task, seed)
                    store.add(name, FILE, seed, shares)
                    print(name, seed, shares, flush=True)


if __name__ == "__main__":
    main()
