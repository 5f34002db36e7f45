"""Play the runs that are not stored yet, and print the table of scores."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from benchmarks.costs.players import CONTENDERS, play
from benchmarks.costs.tables import FAMILIES, RUNS, load, runs
from benchmarks.store import RESULTS, Store
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import markdown


def takes_part(contender: str, table: str) -> bool:
    """BoTorch's GP has no features for molecules."""
    if contender == "botorch-mfkg" and "freesolv" in table:
        return False
    return contender.startswith("boflow") or not table.startswith("prices")


def summary(store: Store, plan: dict[str, list[tuple[str, int]]]) -> str:
    """Each contender against `boflow-plain`, on the runs that both have played."""
    lines = []
    for family, planned in plan.items():
        for name in (contender for contender in CONTENDERS if contender != "boflow-plain"):
            pairs = [
                [load(table).score(run["full"]) for run in both]
                for table, seed in planned
                if all(both := [store.runs(table, who).get(seed) for who in (name, "boflow-plain")])
            ]
            if len(pairs) > 1:
                ours, plain = np.array(pairs).T
                ratio = ours.mean() / plain.mean()
                error = Mean.of((ours - ratio * plain).tolist()).error / plain.mean()
                figures = f"{ours.mean():.2f}", f"{plain.mean():.2f}", f"{ratio:.2f} ± {error:.2f}"
                lines.append([family, name, *figures, str(len(pairs))])
    header = ["Problems", "Contender", "Score", "Plain search", "Ratio", "Runs"]
    return markdown("Mean scores, and their ratio ± its standard error.", header, lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.costs", description=__doc__)
    parser.add_argument("--contenders", nargs="*", choices=CONTENDERS, default=CONTENDERS[:3])
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--runs", type=int, default=RUNS, help="how many a family")
    parser.add_argument("--tuning", action="store_true", help="the tables and seeds for tuning")
    parser.add_argument("--out", type=Path, default=RESULTS / "costs", help="the results' folder")
    arguments = parser.parse_args()
    store = Store(arguments.out)
    plan = {name: runs(name, arguments.tuning)[: arguments.runs] for name in arguments.families}
    # Run by run, so that partial results are balanced.
    for tables in zip(*plan.values(), strict=True):
        for table, seed in tables:
            for contender in (c for c in arguments.contenders if takes_part(c, table)):
                with store.claim(table, contender, seed) as ours:
                    if ours:
                        store.add(table, contender, seed, play(load(table), contender, seed))
    print(summary(store, plan))


if __name__ == "__main__":
    main()
