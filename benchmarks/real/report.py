"""Print the scores on one half of the real problems, and paired differences and ratios."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.real.data import BATCH
from benchmarks.real.families import MANY, SPLIT, families
from benchmarks.real.knowledge import CONDITIONS
from benchmarks.real.savings import with_interval
from benchmarks.store import RESULTS, Record
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import markdown

Scores = dict[tuple[str, int], float]
"""By family and seed, which together fix the task, the order of its rows and the start."""
Runs = dict[str, dict[str, Scores]]
"""By contender and condition."""
PAIRED = ["Pairs", "Score", "Other's", "Difference", "Ratio"]
MATCHED = (30, 50)
"""Every run tries 30 rows, and those in large tables 50."""


def stored(folders: Iterable[Path], half: str) -> list[Record]:
    files = (file for folder in folders for file in sorted(folder.glob("*.jsonl")))
    # What follows the last line end is still being written.
    lines = (line for file in files for line in file.read_text().split("\n")[:-1])
    return [record for record in map(json.loads, lines) if record["family"] in families(half)]


def arranged(records: Iterable[Record], figure: str = "score") -> Runs:
    runs: Runs = {}
    for run in (record for record in records if figure in record):
        figures = runs.setdefault(run["contender"], {}).setdefault(run["condition"], {})
        figures[run["family"], run["seed"]] = run[figure]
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


def savings(records: Sequence[Record], half: str, ours: str) -> str:
    """Each run's regret is in units of that which its first 5 rows would leave by chance."""
    regrets, rows = arranged(records, "regret"), []
    chance = arranged(records, "chance").get(ours, {}).get("none", {})
    others = {"random search": chance} | {n: by.get("none", {}) for n, by in regrets.items()}
    for condition, title, curves in groups(regrets.get(ours, {}), half):
        for name, theirs in others.items():
            cells = []
            for batches in (tried // BATCH for tried in MATCHED):
                shared = sorted(curves.keys() & theirs.keys() & chance.keys())
                shared = [run for run in shared if len(chance[run]) >= batches]
                a, b = (
                    np.array([np.divide(side[run][:batches], chance[run][0]) for run in shared])
                    for side in (curves, theirs)
                )
                cells += [len(shared), with_interval(a, b) if shared else ""]
            if cells[0] and (name, condition) != (ours, "none"):
                rows.append([title, name, *cells])
    caption = f"The experiments that `{ours}` needs to match another's result without knowledge."
    header = [cell for tried in MATCHED for cell in ("Pairs", f"To match its {tried}")]
    return markdown(caption, ["Knowledge", "Other", *header], rows)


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
    records = stored(arguments.results, half)
    if not (runs := arranged(records)):
        parser.error(f"no run on the {half} half is stored there")
    print(by_family(runs, half) + gains(runs, half) + rivals(runs, half, arguments.of), end="")
    print(savings(records, half, arguments.of), end="")


if __name__ == "__main__":
    main()
