"""Time single batches, beside the peers in the same run. Each takes place in a fresh process."""

from __future__ import annotations

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks import contenders
from benchmarks.campaign import play, rounded
from benchmarks.problems import function
from benchmarks.store import RESULTS, Record, Store

FILE = "speed"


class Case(NamedTuple):
    formula: str
    dim: int
    results: int
    batch_size: int
    contenders: tuple[str, ...] = ("auto",)
    seeds: int = 1


CASES = {
    "batch": Case("hartmann6", 6, 50, 10, ("auto", "botorch", "optuna-gp"), seeds=5),
    "batch-of-8": Case("levy", 10, 100, 8, seeds=3),
    "batch-of-96": Case("levy", 10, 100, 96, seeds=3),
    "50-dimensions": Case("levy", 50, 200, 8),
    "1000-results": Case("levy", 10, 1000, 8, ("auto", "optuna-gp")),
    "10000-results": Case("levy", 10, 10_000, 8),
}


def peak_megabytes() -> float:
    import resource  # Windows has none, and the tables import this module.

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def measure(case: Case, name: str, seed: int) -> Record:
    """CPU seconds of a first batch from random results and of the next, and the peak memory.

    The first batch starts every fit and chain from nothing. The next is what a campaign pays.
    """
    protocol = {"start": case.results, "batch_size": case.batch_size}
    task = function("speed", case.formula, case.dim, batches=2, **protocol)
    # A small campaign first, so that no lazy import is timed.
    rehearsal = replace(task, start=8, batches=1, batch_size=2)
    play(rehearsal, contenders.build(name, rehearsal, seed), seed)
    record = play(task, contenders.build(name, task, seed), seed)
    if record["evaluations"][-1] != case.results + 2 * case.batch_size:
        raise RuntimeError(f"{name} proposed fewer points than it was asked for.")
    first, following = record["seconds"]
    return {"first": first, "next": following, "megabytes": rounded(peak_megabytes(), 3)}


def in_child(case: Case, name: str, seed: int) -> Record:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, case, name, seed).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--seeds", type=int, help="how many, in place of the case's number")
    parser.add_argument("--out", type=Path, default=RESULTS, help="the folder of results")
    arguments = parser.parse_args()
    store = Store(arguments.out)
    for label in arguments.cases:
        case = CASES[label]
        for seed in range(arguments.seeds or case.seeds):
            with store.claim(label, FILE, seed) as ours:
                if ours:
                    figures = {name: in_child(case, name, seed) for name in case.contenders}
                    store.add(label, FILE, seed, {"figures": figures})
                    print(label, seed, figures, flush=True)


if __name__ == "__main__":
    main()
