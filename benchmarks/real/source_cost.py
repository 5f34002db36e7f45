"""What 10 sources of 1,000 results add to the CPU time of a batch, as a ratio to having none.

Both sides hear the same results, of a Hartmann-6 function that each source has a little shifted.
"""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

from benchmarks.problems import function
from benchmarks.tables.results import markdown
from bo_core import Optimizer

SOURCES, ROWS = 10, 1_000
BATCH, BATCHES = 5, 10
TASK = function("source cost", "hartmann6", 6)
LEVELS = {f"level {index}": (index + 0.5) / 8 for index in range(8)}
SPACES = {
    "6 ranges": TASK.parameters,
    "4 ranges, 2 choices": TASK.parameters
    | {name: {"choices": list(LEVELS)} for name in list(TASK.parameters)[4:]},
}


def outcome(point: dict, shift: float = 0.0) -> float:
    return TASK.truth({name: LEVELS.get(value, value) + shift for name, value in point.items()})[
        "y"
    ]


def seconds(parameters: dict) -> np.ndarray:
    """Of each batch, without the sources and with them: (2, batches)."""
    plain = Optimizer(parameters, TASK.goal, initial=BATCH)
    tables = []
    for index in range(SOURCES):
        points = plain.problem.space.sample_points(ROWS, seed=index + 1)
        tables.append(pd.DataFrame([p | {"y": outcome(p, 0.01 * index)} for p in points]))
    informed = Optimizer(parameters, TASK.goal, initial=BATCH, learn_from=tables)
    taken = np.zeros((2, BATCHES))
    for batch in range(BATCHES):
        for side, optimizer in enumerate((informed, plain)):
            began = time.process_time()
            points = optimizer.ask(BATCH)
            taken[1 - side, batch] = time.process_time() - began
        for optimizer in (informed, plain):
            optimizer.abandon(list(optimizer.pending))
            optimizer.tell(points, [outcome(point) for point in points])
    return taken


def main() -> None:
    # A small campaign first, so that no lazy import is timed.
    rehearsal = Optimizer(TASK.parameters, TASK.goal, initial=BATCH)
    for _ in range(2):
        points = rehearsal.ask(BATCH)
        rehearsal.tell(points, [outcome(point) for point in points])
    rows = []
    for name, parameters in SPACES.items():
        plain, informed = seconds(parameters)
        later = plain[1:].mean(), informed[1:].mean()
        figures = informed[0], *later, later[1] / later[0], (informed / plain)[1:].max()
        rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    header = ["Space", "First batch", "Later, no sources", "Later", "Ratio", "Highest ratio"]
    print(markdown(f"CPU seconds of a batch of {BATCH}.", header, rows), end="")


if __name__ == "__main__":
    main()
