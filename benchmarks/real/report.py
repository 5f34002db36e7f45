"""Print the scores on one half of the real problems, and paired differences and ratios."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.real.families import MANY, SPLIT, families
from benchmarks.real.knowledge import CONDITIONS
from benchmarks.store import RESULTS
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import markdown

Scores = dict[tuple[str, int], float]
"""By family and seed, which together fix the task, the order of its rows and the start."""
Runs = dict[str, dict[str, Scores]]
"""By contender and condition."""
PAIRED = ["Pairs", "Score", "Other's", "Difference", "Ratio"]


def stored(folders: Iterable[Path], half: str) -> Runs:
    runs: Runs = {}
    names = families(half)
    for file in (file for folder in folders for file in sorted(folder.glob("*.jsonl"))):
        # What follows the last line end is still being written.
        for run in map(json.loads, file.read_text().split("\n")[:-1]):
            if run["family"] in names:
                scores = runs.setdefault(run["contender"], {}).setdefault(run["condition"], {})
                scores[run["family"], run["seed"]] = run["score"]
    return runs


def paired(ours: Scores, theirs: Scores) -> list[object]:
    """The cells under PAIRED, from the runs that both made; none if there are no such runs."""
    shared = sorted(ours.keys() & theirs.keys())
    if not shared:
        return []
    a, b = (np.array([side[run] for run in shared]) for side in (ours, theirs))
    ratio: Mean | str = ""
    if b.any():
        # The delta method: the error of r = mean(a) / mean(b) is that of mean(a − r·b) / mean(b).
        value = a.mean() / b.mean()
        ratio = Mean(value, Mean.of(a - value * b).error / b.mean())
    return [len(shared), f"{a.mean():.2f}", f"{b.mean():.2f}", Mean.of(a - b), ratio]


def groups(by_condition: dict[str, Scores], half: str) -> Iterable[tuple[str, str, Scores]]:
    """Each condition with its title and scores. Those on choices are split by their number."""
    for condition in (each for each in CONDITIONS if each in by_condition):
        scores = by_condition[condition]
        if condition in ("descriptors", "smiles"):
            many = {run: value for run, value in scores.items() if run[0] in SPLIT[half][MANY]}
            yield condition, f"{condition}, many choices", many
            yield condition, f"{condition}, few", {r: v for r, v in scores.items() if r not in many}
        else:
            yield condition, condition, scores


def gains(runs: Runs, half: str) -> str:
    rows = (
        [name, title, *cells]
        for name, by_condition in runs.items()
        for condition, title, scores in groups(by_condition, half)
        if condition != "none" and (cells := paired(scores, by_condition.get("none", {})))
    )
    caption = "With knowledge, against the same contender without."
    return markdown(caption, ["Contender", "Knowledge", *PAIRED], rows)


def rivals(runs: Runs, half: str, ours: str) -> str:
    rows = []
    for condition, title, scores in groups(runs.get(ours, {}), half):
        # No peer takes a table of descriptors, but BayBE computes its own from SMILES.
        alike = {condition, "none", *(["smiles"] if condition == "descriptors" else [])}
        for name in (name for name in runs if name != ours):
            for theirs in (each for each in CONDITIONS if each in alike):
                if cells := paired(scores, runs[name].get(theirs, {})):
                    rows.append([title, name, theirs, *cells])
    header = ["Knowledge", "Other", "Other's knowledge", *PAIRED]
    return markdown(f"`{ours}` against the others.", header, rows)


def by_family(runs: Runs, half: str) -> str:
    rows = []
    for condition in CONDITIONS:
        for family in [*families(half), "all"]:
            cells = []
            for by_condition in runs.values():
                scores = by_condition.get(condition, {})
                values = [value for run, value in scores.items() if family in (run[0], "all")]
                cells.append(f"{np.mean(values):.2f} ({len(values)})" if values else "")
            if any(cells):
                rows.append([condition, family, *cells])
    caption = "Mean scores, with the number of runs. 1 is random search, and 0 is perfect."
    return markdown(caption, ["Knowledge", "Family", *runs], rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real.report", description=__doc__)
    parser.add_argument("half", choices=list(SPLIT))
    parser.add_argument("--results", nargs="+", type=Path, default=[RESULTS / "real"])
    parser.add_argument("--of", default="boflow", help="the contender to hold against the others")
    arguments = parser.parse_args(argv)
    half = arguments.half
    runs = stored(arguments.results, half)
    if not runs:
        parser.error(f"no run on the {half} half is stored there")
    print(by_family(runs, half) + gains(runs, half) + rivals(runs, half, arguments.of), end="")


if __name__ == "__main__":
    main()
