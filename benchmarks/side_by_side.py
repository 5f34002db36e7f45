"""This checkout beside another, taking turns in one run: the time of a batch, and regret.

    python -m benchmarks.side_by_side ../released/.venv/bin/python speed
    python -m benchmarks.side_by_side ../released/.venv/bin/python regret --seeds 3

The other Python must belong to a virtual environment at the root of its checkout.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.store import Record
from benchmarks.tuning import PROBLEMS, SEEDS

# (formula, dimension, batch size) by number of results, as in `benchmarks.speed`.
SIZES = {50: ("hartmann6", 6, 10), 1_000: ("levy", 10, 8), 10_000: ("levy", 10, 8)}
# Each checkout runs this with its own benchmarks and core: a request a line, a record a line.
PLAYER = """
import json, sys
from benchmarks import contenders
from benchmarks.campaign import play
from benchmarks.problems import function
from benchmarks.tuning import PROBLEMS

for line in sys.stdin:
    problem, seed = json.loads(line)
    task = PROBLEMS[problem](problem) if isinstance(problem, str) else function("speed", **problem)
    contender = contenders.build("auto", task, seed)
    record = play(task, contender, seed)
    print(json.dumps(record | {"optimum": task.optimum, "points": contender.points}), flush=True)
"""


def both(players: list[subprocess.Popen[str]], problem: object, seed: int) -> list[Record]:
    """Their record, then ours. Who goes first alternates with the seed."""
    records = {}
    for index in (seed % 2, 1 - seed % 2):
        requests, answers = players[index].stdin, players[index].stdout
        assert requests and answers
        print(json.dumps([problem, seed]), file=requests, flush=True)
        records[index] = json.loads(answers.readline())
    return [records[0], records[1]]


def speed(players: list[subprocess.Popen[str]], seeds: int) -> None:
    """Median CPU seconds of a first batch and of the next. Small cases get five times the seeds."""
    for results, (formula, dimension, size) in SIZES.items():
        problem = {"formula": formula, "dim": dimension, "batches": 2, "batch_size": size}
        both(players, problem | {"start": 8}, 0)  # So that no lazy import is timed.
        runs = range(seeds * (5 if results < 500 else 1))
        pairs = [both(players, problem | {"start": results}, seed) for seed in runs]
        seconds = np.array([[record["seconds"] for record in pair] for pair in pairs])
        theirs, ours = np.median(seconds, axis=0)
        ratio = np.median(seconds[:, 1] / seconds[:, 0], axis=0)
        for batch, label in enumerate(("first", "next")):
            figures = f"{theirs[batch]:.3f} s there, {ours[batch]:.3f} s here"
            print(f"{results} results, {label} batch: {figures}, ratio {ratio[batch]:.2f}")


def regret(players: list[subprocess.Popen[str]], seeds: int) -> None:
    """The mean of ln(our final regret / theirs) over the tuning problems, paired by seed."""
    logs = []
    for name in PROBLEMS:
        for seed in SEEDS[:seeds]:
            theirs, ours = both(players, name, seed)
            there, here = (abs(r["final"] - r["optimum"]) + 1e-6 for r in (theirs, ours))
            logs.append(np.log(here / there))
            same = [_close(a, b) for a, b in zip(theirs["points"], ours["points"], strict=False)]
            agreed = f"the first {[*same, False].index(False)} of {len(same)} points agree"
            print(f"{name}, seed {seed}: {there:.4g} there, {here:.4g} here; {agreed}", flush=True)
    error = np.std(logs, ddof=1) / len(logs) ** 0.5
    print(f"ln ratio of regrets over {len(logs)} pairs: {np.mean(logs):+.3f} ± {error:.3f}")


def _close(first: Record, second: Record) -> bool:
    return all(
        value == second[name] if isinstance(value, str) else np.isclose(value, second[name], 1e-4)
        for name, value in first.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="the other checkout's Python")
    parser.add_argument("measure", choices=["speed", "regret"])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    other = arguments.python.absolute()
    checkouts = [(other, other.parents[2]), (sys.executable, Path(__file__).parents[1])]
    start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with ExitStack() as stack:
        players = [
            stack.enter_context(start([str(python), "-c", PLAYER], cwd=root))
            for python, root in checkouts
        ]
        {"speed": speed, "regret": regret}[arguments.measure](players, arguments.seeds)


if __name__ == "__main__":
    main()
