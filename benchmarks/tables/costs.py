"""Speed, scale and the honesty of intervals."""

from __future__ import annotations

import numpy as np

from benchmarks import coverage, speed
from benchmarks.store import Store
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import markdown

BATCHES = ("first", "next")


def speeds(store: Store) -> str:
    rows = []
    for label, case in speed.CASES.items():
        runs = [run["figures"] for run in store.runs(label, speed.FILE).values()]
        for name in case.contenders if runs else ():
            figures = {k: float(np.median([run[name][k] for run in runs])) for k in runs[0][name]}
            size = [case.dim, f"{case.results:,}", case.batch_size, name, len(runs)]
            rows.append([*size, *(f"{figures[k]:.4g}" for k in (*BATCHES, "megabytes"))])
    return markdown(
        "CPU seconds for one batch on one thread, as medians. The first batch starts each fit and "
        "chain from nothing; the next carries on from it.",
        ["Dimensions", "Results", "Batch", "Contender", "Seeds", "First", "Next", "Peak MB"],
        rows,
    )


def intervals(store: Store) -> str:
    rows = []
    for problem in (*coverage.PROBLEMS, *coverage.MADE_NOISY):
        runs = list(store.runs(problem, coverage.FILE).values())
        cells = []
        for kind in ("measured", "true"):
            shares = [100 * run[kind] for run in runs if kind in run]
            cells.append(Mean.of(shares) if shares else "")
        if runs:
            rows.append([problem, len(runs), *cells])
    return markdown(
        "The percentage of unseen values within their 95% intervals.",
        ["Problem", "Seeds", "New measurements", "True values"],
        rows,
    )
