"""Print the truth of each contender's answers, and how often its intervals held."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.real.report import paired
from benchmarks.store import RESULTS, Record
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import markdown
from benchmarks.worlds.run import SHAPES
from benchmarks.worlds.world import WORLDS

Runs = dict[str, list[Record]]
"""By contender."""
HEADER = ["Against", "Pairs", "Ours", "Theirs", "Difference", "Ratio"]


def stored(folder: Path) -> Runs:
    runs: Runs = {}
    for file in sorted(folder.glob("*.jsonl")):
        # What follows the last line end is still being written.
        for record in map(json.loads, file.read_text().split("\n")[:-1]):
            runs.setdefault(record["contender"], []).append(record)
    return runs


def comparisons(
    runs: Runs, ours: str, parts: Sequence[str], figure: Callable[[Record], float]
) -> list[list[object]]:
    """For each part, such as `messy` or `exact/ranges`, a row for each other contender."""
    rows: list[list[object]] = []
    for part in parts:
        figures = {
            name: {
                (r["problem"], r["seed"]): figure(r) for r in own if r["problem"].startswith(part)
            }
            for name, own in runs.items()
        }
        for name, theirs in figures.items():
            if name != ours and (cells := paired(figures.get(ours, {}), theirs)):
                rows.append([part, name, *cells])
    return rows


def intervals(runs: Runs) -> list[list[object]]:
    rows: list[list[object]] = []
    for name, own in runs.items():
        for world in WORLDS:
            held = [np.mean(r["held"]) for r in own if r["problem"].startswith(world) and r["held"]]
            if held:
                rows.append([world, name, len(held), Mean.of(100 * np.array(held))])
    return rows


def report(runs: Runs, ours: str) -> str:
    worlds = [name for name, world in WORLDS.items() if world.signal]
    regrets = comparisons(runs, ours, worlds, lambda record: float(np.mean(record["regret"])))
    scores = comparisons(runs, ours, [f"exact/{shape}" for shape in SHAPES], lambda r: r["score"])
    # Times compare only on one machine.
    machines = {record.get("machine") for record in runs.get(ours, ())}
    beside = {name: [r for r in own if r.get("machine") in machines] for name, own in runs.items()}
    times = comparisons(beside, ours, ["messy"], lambda record: record["seconds"])
    return "".join(
        [
            markdown("The answer's true regret, in deviations.", ["World", *HEADER], regrets),
            markdown("The score of the best setting tried.", ["Problems", *HEADER], scores),
            markdown("CPU seconds a batch.", ["World", *HEADER], times),
            markdown(
                "The percentage of answers whose interval held the truth.",
                ["World", "Contender", "Runs", "Held"],
                intervals(runs),
            ),
        ]
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.worlds.report", description=__doc__)
    parser.add_argument("--results", type=Path, default=RESULTS / "worlds", help="their folder")
    parser.add_argument("--of", default="boflow", help="the contender to compare with the others")
    given = parser.parse_args(argv)
    print(report(stored(given.results), given.of), end="")


if __name__ == "__main__":
    main()
