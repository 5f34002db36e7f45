"""Run contenders on one half of the real problems, in the order given. Stored runs are skipped."""

from __future__ import annotations

import argparse
import contextlib
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks import contenders
from benchmarks.campaign import play, rounded
from benchmarks.contenders.base import Contender
from benchmarks.problems import MissingData
from benchmarks.real import families
from benchmarks.real.data import RealTable, tables
from benchmarks.real.knowledge import CONDITIONS, Knowledge, known
from benchmarks.real.ours import AskTell, informed_definition
from benchmarks.real.remote import RemoteOptimizer
from benchmarks.real.score import chance_regret, score
from benchmarks.store import RESULTS, Record, Store
from benchmarks.task import Task

TAKES = {
    "boflow": CONDITIONS,
    "released": ("none",),
    "optuna-tpe": ("none",),
    "optuna-gp": ("none",),
    "baybe": ("none", "smiles", "related"),
}
BAYBE_MOST_ROWS = 2_500
"""BayBE scores every row for every pick, which takes too long in a larger table."""


class Job(NamedTuple):
    family: str
    table: RealTable
    condition: str
    seed: int
    knowledge: Knowledge


@dataclass(frozen=True)
class Player:
    """A contender with its settings. All but `kind` apply to boflow alone."""

    kind: str
    variant: tuple[str, ...] = ()
    label: str = ""
    own_start: bool = False
    remote: RemoteOptimizer | None = None

    @property
    def name(self) -> str:
        marks = [*self.variant, self.label, "own-start" if self.own_start else ""]
        return f"{self.kind}:{','.join(filter(None, marks))}".rstrip(":")

    def seconds(self) -> float:
        return time.process_time() + (self.remote.seconds if self.remote else 0)

    def build(self, task: Task, seed: int, knowledge: Knowledge) -> Contender:
        if self.kind == "baybe" and knowledge:
            from benchmarks.real.baybe_peer import InformedBayBE

            return InformedBayBE(task, seed, knowledge)
        if self.kind in contenders.PEERS:
            return contenders.build(self.kind, task, seed)
        arguments = informed_definition(task, seed, f"auto:{','.join(self.variant)}", knowledge)
        if self.remote:
            self.remote.call("start", arguments)
            return AskTell(task, seed, self.remote)
        from bo_core import Optimizer

        return AskTell(task, seed, Optimizer(**arguments))


def suits_baybe(job: Job) -> bool:
    """Its task parameter needs sources that have all of the task's factors."""
    factors = set(job.table.entry["factors"])
    alike = all(factors <= set(source) for source in job.knowledge.sources)
    return alike and len(job.table.truths) <= BAYBE_MOST_ROWS


def plan(
    half: str, kind: str, names: Sequence[str], conditions: Sequence[str], runs: int
) -> Iterator[Job]:
    """Seed by seed, so that partial results are balanced."""
    for index in range(runs):
        seed = families.FIRST_SEED[half] + index
        for condition in (each for each in TAKES[kind] if each in conditions):
            if index >= families.FEWER_RUNS.get((kind, condition), runs):
                continue
            for family in names:
                table = tables(family)[index % len(tables(family))]
                job = Job(family, table, condition, seed, known(family, table, condition, seed))
                if (job.knowledge or condition == "none") and (kind != "baybe" or suits_baybe(job)):
                    yield job


def campaign(player: Player, job: Job) -> Record:
    """One run's figures. `regret` is that after each batch, and `chance` random search's."""
    began = player.seconds()
    task = job.table.task(job.seed)
    contender = player.build(task, job.seed, job.knowledge)
    # Sources are of use for the first batch too, so whoever has them chooses it.
    start = contender.ask(task.start) if player.own_start or job.knowledge.sources else None
    played = play(task, contender, job.seed, start)
    if played["evaluations"][-1] != job.table.budget:
        raise RuntimeError(f"It tried {played['evaluations'][-1]} rows of {job.table.budget}.")
    regrets = [abs(best - rounded(task.optimum)) for best in played["best"]]
    record = {
        "family": job.family,
        "condition": job.condition,
        "score": rounded(score(job.table.truths, played["evaluations"], regrets), 5),
        "regret": [rounded(regret, 5) for regret in regrets],
        "chance": [rounded(chance_regret(job.table.truths, n), 5) for n in played["evaluations"]],
        "seconds": rounded(player.seconds() - began, 3),
    }
    # A fallback of ours must not pass unseen.
    if isinstance(contender, AskTell) and contender.warnings:
        record["warnings"] = sorted(set(contender.warnings))
    return record


def run(player: Player, jobs: Iterator[Job], store: Store) -> int:
    """Play what is missing, and count the failures."""
    failures = 0
    for job in jobs:
        problem = f"{job.table.name}, {job.condition}"
        title = f"{player.name} on {problem}, seed {job.seed}"
        with store.claim(problem, player.name, job.seed) as ours:
            if not ours:
                continue
            try:
                record = campaign(player, job)
            except ModuleNotFoundError as error:
                print(f"Skipping {player.name}: {error}. Install boflow[peers].", file=sys.stderr)
                return failures + 1
            except Exception:  # One crash must not cost the other runs.
                failures += 1
                print(f"{title}: {traceback.format_exc()}", file=sys.stderr)
            else:
                store.add(problem, player.name, job.seed, record)
                notes = record.get("warnings", ())
                print(
                    f"{title}: {record['score']:.2f} in {record['seconds']} s", *notes, flush=True
                )
    return failures


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real.run", description=__doc__)
    add = parser.add_argument
    add("half", choices=list(families.SPLIT))
    add("--contenders", nargs="+", choices=list(TAKES), default=["boflow"])
    add("--conditions", nargs="+", choices=CONDITIONS, default=CONDITIONS)
    add("--families", nargs="+", help="only these")
    add("--runs", type=int, default=families.RUNS, help="of each family")
    add("--variant", nargs="+", default=[], metavar="KEY=VALUE", help="as in model.warp=false")
    add("--label", default="", help="a name for boflow's runs, to compare two states of the code")
    add("--own-start", action="store_true", help="boflow chooses its first batch too")
    add("--released", type=Path, metavar="PYTHON", help="that of the checkout to run as `released`")
    add("--out", type=Path, default=RESULTS / "real", help="the folder of results")
    arguments = parser.parse_args(argv)
    names = families.families(arguments.half)
    arguments.families = arguments.families or names
    if strangers := set(arguments.families) - set(names):
        parser.error(f"this half has {', '.join(names)}, but not {', '.join(sorted(strangers))}")
    if arguments.half == "reported" and (arguments.variant or arguments.runs > families.RUNS):
        parser.error("variants and further runs belong on the tuning half")
    if any("=" not in option for option in arguments.variant):
        parser.error("a variant is written KEY=VALUE")
    if "released" in arguments.contenders and not arguments.released:
        parser.error("`released` needs --released PYTHON")
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    given, failures = parse(argv), 0
    for kind in given.contenders:
        with contextlib.ExitStack() as stack:
            player = Player(kind)
            if kind == "boflow":
                player = Player(kind, tuple(given.variant), given.label, given.own_start)
            elif kind == "released":
                remote = stack.enter_context(contextlib.closing(RemoteOptimizer(given.released)))
                player = Player(kind, remote=remote)
            jobs = plan(given.half, kind, given.families, given.conditions, given.runs)
            failures += run(player, jobs, Store(given.out))
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except MissingData as error:
        sys.exit(f"{error}.")
