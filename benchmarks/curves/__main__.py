"""Play the runs that are not stored yet, and print the table of scores."""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.curves.players import CONTENDERS, play
from benchmarks.curves.scores import summary
from benchmarks.curves.tables import FAMILIES, RUNS, load, runs
from benchmarks.store import RESULTS, Store


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.curves", description=__doc__)
    parser.add_argument("--contenders", nargs="*", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--runs", type=int, default=RUNS, help="how many a family")
    parser.add_argument("--tuning", action="store_true", help="the tables and seeds for tuning")
    parser.add_argument("--out", type=Path, default=RESULTS / "curves", help="the results' folder")
    arguments = parser.parse_args()
    store = Store(arguments.out)
    plan = {name: runs(name, arguments.tuning)[: arguments.runs] for name in arguments.families}
    plan = {name: planned for name, planned in plan.items() if planned}
    # Run by run, so that partial results are balanced.
    for tables in zip(*plan.values(), strict=True):
        for table, seed in tables:
            for contender in arguments.contenders:
                with store.claim(table, contender, seed) as ours:
                    if ours:
                        store.add(table, contender, seed, play(load(table), contender, seed))
    print(summary(store, plan))


if __name__ == "__main__":
    main()
