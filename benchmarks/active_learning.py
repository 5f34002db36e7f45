"""How fast `qnipv` lowers the model's error of prediction, beside random points."""

from __future__ import annotations

import argparse

import numpy as np

from benchmarks.campaign import starting_points
from benchmarks.contenders.ours import definition
from benchmarks.problems import STRATEGY_PROBLEMS
from benchmarks.tables.results import markdown
from benchmarks.task import Task
from bo_core import Optimizer

CHECKED_AFTER = (2, 5, 10)
TEST_POINTS = 500


def errors(task: Task, name: str, seed: int) -> list[float]:
    """The root mean squared error on unseen points, as a share of the function's deviation."""
    (outcome,) = task.outcomes
    unseen = task.random_points(TEST_POINTS, np.random.default_rng([seed, 1]))
    truth = np.array([task.truth(point)[outcome] for point in unseen])
    optimizer, found = Optimizer(**definition(task, seed, name)), []
    for batch in range(task.batches + 1):
        points = optimizer.ask(task.batch_size) if batch else starting_points(task, seed)
        optimizer.tell(points, [task.truth(point) for point in points])
        if batch in CHECKED_AFTER:
            predicted = np.array([row[outcome].value for row in optimizer.predict(unseen)])
            found.append(float(np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std()))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, rows = range(parser.parse_args().seeds), []
    for problem, build in STRATEGY_PROBLEMS.items():
        ours, random = (
            np.array([errors(build(problem), name, seed) for seed in seeds])
            for name in ("qnipv", "random")
        )
        for batch, first, second in zip(CHECKED_AFTER, ours.T, random.T, strict=True):
            medians = (f"{np.median(first):.3f}", f"{np.median(second):.3f}")
            rows.append((problem, batch, *medians, f"{(first < second).sum()} of {len(seeds)}"))
    caption = f"Median RMSE on {TEST_POINTS} unseen points, over the function's deviation."
    print(markdown(caption, ("Problem", "Batches", "qnipv", "random", "qnipv lower"), rows), end="")


if __name__ == "__main__":
    main()
