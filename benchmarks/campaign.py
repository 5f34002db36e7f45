"""One contender on one problem from one seed."""

from __future__ import annotations

import time
import warnings

import numpy as np

from benchmarks.contenders import Contender
from benchmarks.store import Record
from benchmarks.task import Outcomes, Task, key
from bo_core.records import Point


def rounded(value: float, digits: int = 9) -> float:
    return float(f"{value:.{digits}g}")


def starting_points(task: Task, seed: int) -> list[Point]:
    return task.random_points(task.start, np.random.default_rng(seed))


def play(task: Task, contender: Contender, seed: int, start: list[Point] | None = None) -> Record:
    """Run the protocol from `start`, or else the shared starting points, and return its figures.

    `best` is the true score of the points tried and `evaluations` their number, after the starting
    points and after each batch. `seconds` is the CPU time of each batch: taking in the last
    results and choosing. `final` is the last `best`, or under noise the truth at the answer.
    """
    exact: list[Outcomes] = []
    record: Record = {"best": [], "evaluations": [], "seconds": []}
    points = start or starting_points(task, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for batch in range(task.batches + 1):
            measured = []
            for point in points:
                exact.append(task.truth(point))
                measured.append(task.measure(point, exact[-1], seed * 10**6 + len(exact)))
            record["best"].append(rounded(task.score(exact)))
            record["evaluations"].append(len(exact))
            began = time.process_time()
            contender.tell(points, measured)
            if batch < task.batches:
                points = contender.ask(task.batch_size)
                record["seconds"].append(rounded(time.process_time() - began, 3))
        answer = [task.truth(contender.recommend())] if task.noise else exact
    if task.rows and len({key(point) for point in contender.points}) + contender.repeats < len(
        exact
    ):
        raise RuntimeError(f"A row of {task.name} was proposed twice.")
    return {"final": rounded(task.score(answer)), **record}
