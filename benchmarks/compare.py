"""Compare two runs of the tuning suite, seed by seed. A ratio under 1 favours the second."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import numpy as np

from benchmarks import tuning
from benchmarks.store import Store
from benchmarks.suites import load
from benchmarks.tables.arithmetic import Mean, Regret, geometric_mean
from benchmarks.tables.results import markdown


def compare(before: Store, after: Store) -> str:
    rows, gains, speeds = [], [], []
    for problem in tuning.PROBLEMS:
        sides = before.runs(problem, "auto"), after.runs(problem, "auto")
        random = before.runs(problem, "random") | after.runs(problem, "random")
        seeds = sorted(sides[0].keys() & sides[1].keys())
        if not seeds or not random:
            continue
        task = load(problem)
        regret = Regret.build(task.sign, task.optimum, [r["final"] for r in random.values()], ())
        old, new = (regret([side[seed]["final"] for seed in seeds]) for side in sides)
        times = [np.median([np.mean(side[seed]["seconds"]) for seed in seeds]) for side in sides]
        gains.append(Mean.of(np.log(new / old)))
        speeds.append(float(times[1] / times[0]))
        medians = (f"{np.median(values):.3g}" for values in (old, new))
        record = f"{(new < old).sum()}–{(new > old).sum()}"
        seconds = f"{times[0]:.2g} → {times[1]:.2g}"
        rows.append([problem, len(seeds), *medians, record, *ratio(gains[-1]), seconds])
    if not rows:
        return "The two folders share no run of the tuning suite.\n"
    error = math.hypot(*(gain.error for gain in gains)) / len(gains)
    overall = Mean(float(np.mean([gain.value for gain in gains])), error)
    rows.append(["all", "", "", "", "", *ratio(overall), f"×{geometric_mean(speeds):.2f}"])
    return markdown(
        "Median regrets, and the geometric mean of paired ratios with its lead in standard errors.",
        ["Problem", "Seeds", "Before", "After", "Won–lost", "Ratio", "Lead", "s a batch"],
        rows,
    )


def ratio(log_ratio: Mean) -> tuple[str, str]:
    return f"{math.exp(log_ratio.value):.2f}", f"{log_ratio.lead(Mean(0, 0)):+.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("before", type=Path, help="the --out of `benchmarks.run tuning`")
    parser.add_argument("after", type=Path)
    arguments = parser.parse_args()
    print(compare(Store(arguments.before), Store(arguments.after)), end="")


if __name__ == "__main__":
    main()
