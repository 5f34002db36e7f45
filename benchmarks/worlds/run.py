"""Run contenders in the worlds, seed by seed. Stored runs are skipped."""

from __future__ import annotations

import argparse
import contextlib
import sys
import traceback
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.campaign import rounded, starting_points
from benchmarks.real.families import FIRST_SEED
from benchmarks.real.knowledge import Knowledge
from benchmarks.real.remote import RemoteOptimizer
from benchmarks.real.run import Player
from benchmarks.real.score import score
from benchmarks.store import RESULTS, Record, Store
from benchmarks.worlds import problems
from benchmarks.worlds.world import WORLDS

CONTENDERS = ("boflow", "released", "optuna-tpe", "optuna-gp", "botorch", "ax")
SHAPES = ("ranges", "tables")
JUDGED_AFTER = (4, 6, 8)
"""The batches after which a contender hands over its answer."""
SEEDS = {
    ("messy", "ranges"): 8,
    ("messy", "tables"): 6,
    ("noisy", "ranges"): 4,
    ("noisy", "tables"): 3,
    ("exact", "ranges"): 8,
    ("exact", "tables"): 3,
    ("pure-noise", "ranges"): 4,
}


class Job(NamedTuple):
    world: str
    shape: str
    family: str
    seed: int


def plan(half: str, worlds: Sequence[str], shapes: Sequence[str], most: int) -> Iterator[Job]:
    for index in range(most):
        for (world, shape), seeds in SEEDS.items():
            if world in worlds and shape in shapes and index < seeds:
                for family in problems.names(half, shape):
                    yield Job(world, shape, family, FIRST_SEED[half] + index)


def campaign(player: Player, job: Job) -> Record:
    """One run's figures, with regrets in deviations.

    `regret` is that of each answer, `held` whether its interval held the truth, and `score` that
    of the truly best setting tried, as in `benchmarks.real`. `seconds` is the CPU time of a batch.
    """
    problem, world = problems.load(job.family, job.shape, job.seed), WORLDS[job.world]
    task, outcome = problem.task, problem.task.objectives[0]
    contender = player.build(task, job.seed, Knowledge())
    rng = np.random.default_rng([job.seed, zlib.crc32(f"{job.family} {job.shape}".encode())])

    def truth(point: dict) -> float:
        return task.truth(point)[outcome] if world.signal else task.sign * problem.truths.mean()

    points, found, seconds = starting_points(task, job.seed), [], 0.0
    record: Record = {"regret": [], "held": []}
    for batch in range(1, problems.BATCHES + 1):
        truths = np.array([truth(point) for point in points])
        found.append(min([*found, *map(problem.regret, truths)]))
        measured = truths + problem.deviation * world.errors(len(points), rng)
        contender.tell(points, [{outcome: float(value)} for value in measured])

        if batch in JUDGED_AFTER:
            point, interval = contender.answer()
            record["regret"].append(rounded(problem.regret(truth(point)) / problem.deviation, 4))
            if interval:
                record["held"].append(bool(interval[0] <= truth(point) <= interval[1]))

        if batch < problems.BATCHES:
            began = player.seconds()
            points = contender.ask(problems.BATCH)
            seconds += player.seconds() - began
    tried = problems.BATCH * np.arange(1, problems.BATCHES + 1)
    record["score"] = rounded(score(problem.truths, tried.tolist(), found), 4)
    record["seconds"] = rounded(seconds / (problems.BATCHES - 1), 3)
    if fallbacks := getattr(contender, "warnings", None):
        record["warnings"] = sorted(set(fallbacks))
    return record


def run(player: Player, jobs: Iterator[Job], store: Store) -> int:
    """Play what is missing, and count the failures."""
    failures = 0
    for job in jobs:
        problem = f"{job.world}/{job.shape}/{job.family}"
        with store.claim(problem, player.name, job.seed) as ours:
            if not ours:
                continue
            try:
                with warnings.catch_warnings(action="ignore"):
                    record = campaign(player, job)
            except Exception:  # One crash must not cost the other runs.
                failures += 1
                print(f"{player.name} on {job}: {traceback.format_exc()}", file=sys.stderr)
            else:
                store.add(problem, player.name, job.seed, record)
                print(f"{player.name} on {problem}, seed {job.seed}: {record}", flush=True)
    return failures


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.worlds.run", description=__doc__)
    add = parser.add_argument
    add("half", choices=list(FIRST_SEED))
    add("--contenders", nargs="+", choices=CONTENDERS, default=["boflow"])
    add("--worlds", nargs="+", choices=list(WORLDS), default=list(WORLDS))
    add("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    add("--seeds", type=int, default=max(SEEDS.values()), help="at most so many")
    add("--variant", nargs="+", default=[], metavar="KEY=VALUE", help="as in model.warp=false")
    add("--label", default="", help="a name for boflow's runs, to compare two states of the code")
    add("--released", type=Path, metavar="PYTHON", help="that of the checkout to run as `released`")
    add("--out", type=Path, default=RESULTS / "worlds", help="the folder of results")
    given, failures = parser.parse_args(argv), 0
    if given.half == "reported" and given.variant:
        parser.error("variants belong on the tuning half")
    if "released" in given.contenders and not given.released:
        parser.error("`released` needs --released PYTHON")
    for kind in given.contenders:
        with contextlib.ExitStack() as stack:
            player = Player(kind)
            if kind == "boflow":
                player = Player(kind, tuple(given.variant), given.label)
            elif kind == "released":
                remote = stack.enter_context(contextlib.closing(RemoteOptimizer(given.released)))
                player = Player(kind, remote=remote)
            jobs = plan(given.half, given.worlds, given.shapes, given.seeds)
            failures += run(player, jobs, Store(given.out))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
