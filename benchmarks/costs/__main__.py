"""Play the runs that are not stored yet, and print the table of scores."""

from __future__ import annotations

import numpy as np

from benchmarks.costs.players import CONTENDERS, play
from benchmarks.costs.tables import FAMILIES, RUNS, load, runs
from benchmarks.replaying import parser_for, play_missing
from benchmarks.store import Store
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
    parser = parser_for("costs", __doc__, CONTENDERS, FAMILIES, RUNS)
    parser.set_defaults(contenders=CONTENDERS[:3])
    store, plan = play_missing(
        parser.parse_args(),
        runs,
        lambda table, contender, seed: play(load(table), contender, seed),
        takes_part,
    )
    print(summary(store, plan))


if __name__ == "__main__":
    main()
