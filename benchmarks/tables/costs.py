"""Speed, scale and the honesty of intervals."""

from __future__ import annotations

import numpy as np

from benchmarks import coverage, speed
from benchmarks.store import Store
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import markdown, verdict

# What is compared: one (case, contender) over another, and the bounds on that ratio.
RATIOS = {
    "BoTorch over `auto`, at least 10": (("batch", "botorch"), ("batch", "auto"), 10, np.inf),
    "Optuna GP over `auto`, at least 2": (("batch", "optuna-gp"), ("batch", "auto"), 2, np.inf),
    "Optuna GP over `auto` at 1,000 results, at least 3": (
        ("1000-results", "optuna-gp"),
        ("1000-results", "auto"),
        3,
        np.inf,
    ),
    "A batch of 96 over one of 8, at most 12": (
        ("batch-of-96", "auto"),
        ("batch-of-8", "auto"),
        0,
        12,
    ),
}
BATCHES = ("first", "next")


def speeds(store: Store) -> str:
    medians, rows = {}, []
    for label, case in speed.CASES.items():
        runs = [run["figures"] for run in store.runs(label, speed.FILE).values()]
        for name in case.contenders if runs else ():
            figures = {k: float(np.median([run[name][k] for run in runs])) for k in runs[0][name]}
            medians[label, name] = figures
            size = [case.dim, f"{case.results:,}", case.batch_size, name, len(runs)]
            rows.append([*size, *(f"{figures[k]:.4g}" for k in (*BATCHES, "megabytes"))])
    targets = []
    for target, (above, below, least, most) in RATIOS.items():
        if above in medians and below in medians:
            ratios = [medians[above][batch] / medians[below][batch] for batch in BATCHES]
            targets.append([target, *(f"{r:.3g}: {verdict(least <= r <= most)}" for r in ratios)])
    if large := medians.get(("10000-results", "auto")):
        fits = large["megabytes"] < 2000
        cells = (
            f"{large[batch]:.3g} s: {verdict(fits and large[batch] < 60)}" for batch in BATCHES
        )
        targets.append(["10,000 results in under a minute and 2 GB", *cells])
    return markdown(
        "CPU seconds for one batch on one thread, as medians. The first batch starts each fit and "
        "chain from nothing; the next carries on from it.",
        ["Dimensions", "Results", "Batch", "Contender", "Seeds", "First", "Next", "Peak MB"],
        rows,
    ) + markdown("The targets.", ["", "First batch", "Next batch"], targets)


def intervals(store: Store) -> str:
    rows = []
    for problem in coverage.PROBLEMS:
        runs = list(store.runs(problem, coverage.FILE).values())
        cells = []
        for kind in ("measured", "true"):
            shares = [100 * run[kind] for run in runs if kind in run]
            mean = Mean.of(shares) if shares else None
            cells.append(f"{mean}: {verdict(90 <= mean.value <= 98)}" if mean else "")
        if runs:
            rows.append([problem, len(runs), *cells])
    return markdown(
        "The percentage of unseen values within their 95% intervals. The target is 90–98.",
        ["Problem", "Seeds", "New measurements", "True values"],
        rows,
    )
