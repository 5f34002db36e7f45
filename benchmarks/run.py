"""Run suites of campaigns. What is stored is skipped, and several processes share the work."""

from __future__ import annotations

import argparse
import sys
import time
import traceback
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from benchmarks import contenders
from benchmarks.campaign import play
from benchmarks.problems import MissingData
from benchmarks.store import RESULTS, Store
from benchmarks.suites import SUITES, Entry, load


def run(entries: Sequence[Entry], store: Store) -> int:
    """Play what is missing, seed by seed so that partial results are balanced. Counts failures."""
    jobs = [(seed, entry.problem, entry.contender) for entry in entries for seed in entry.seeds]
    skipped: set[str] = set()
    failures = 0
    for seed, problem, name in sorted(jobs, key=lambda job: job[0]):
        with store.claim(problem, name, seed) as ours:
            if not ours or skipped & {problem, name}:
                continue
            began = time.process_time()
            try:
                task = load(problem)
                record = play(task, contenders.build(name, task, seed), seed)
            except MissingData as error:
                skipped.add(problem)
                print(f"Skipping {problem}: {error}.", file=sys.stderr)
            except ModuleNotFoundError as error:
                if name not in contenders.PEERS:
                    raise
                skipped.add(name)
                print(f"Skipping {name}: {error}. Install boflow[peers].", file=sys.stderr)
            except Exception:  # One contender's crash must not cost the other runs.
                failures += 1
                print(f"{problem} {name} seed {seed}: {traceback.format_exc()}", file=sys.stderr)
            else:
                store.add(problem, name, seed, record)
                spent = time.process_time() - began
                print(f"{problem} {name} seed {seed}: {record['final']:.6g} in {spent:.1f} s")
                sys.stdout.flush()
    return failures


def select(arguments: argparse.Namespace) -> list[Entry]:
    def wanted(name: str, patterns: list[str]) -> bool:
        return any(fnmatch(name, pattern) for pattern in patterns)

    entries = []
    for problem, contender, seeds in (e for suite in arguments.suites for e in SUITES[suite]()):
        if wanted(problem, arguments.problems) and wanted(contender, arguments.contenders):
            if arguments.seeds:
                seeds = range(seeds.start, seeds.start + arguments.seeds)
            entries.append(Entry(problem, contender, seeds))
    return entries


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=list(SUITES))
    parser.add_argument("--problems", nargs="+", default=["*"], help="names or patterns")
    parser.add_argument("--contenders", nargs="+", default=["*"], help="names or patterns")
    parser.add_argument("--seeds", type=int, help="how many, in place of the suite's number")
    parser.add_argument("--out", type=Path, default=RESULTS, help="the folder of results")
    arguments = parser.parse_args(argv)
    entries = select(arguments)
    if not entries:
        parser.error("no problem and contender of these suites has such a name")
    return 1 if run(entries, Store(arguments.out)) else 0


if __name__ == "__main__":
    sys.exit(main())
