"""The scores of the stored runs, as Markdown."""

from __future__ import annotations

import math
from itertools import chain

import numpy as np

from benchmarks.curves.players import CONTENDERS
from benchmarks.curves.tables import WHOLE_TRIALS, CurveTable, load
from benchmarks.store import Record, Store
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import markdown

Runs = list[tuple[CurveTable, Record]]


def mean_regret(runs: Runs, share: float) -> float:
    """After that share of the budget, in units of random search's regret after all of it."""
    ratios = [
        table.regret_after(share * WHOLE_TRIALS * table.length, run["whole"])
        / table.random_regret(WHOLE_TRIALS)
        for table, run in runs
    ]
    return float(np.mean(ratios))


def share_to_match(stopping: Runs, whole: Runs) -> float | None:
    """The least share of the budget at which the mean regret is that of `whole` at its end."""
    wanted = mean_regret(whole, 1.0)
    shares = (percent / 100 for percent in range(1, 101))
    return next((share for share in shares if mean_regret(stopping, share) <= wanted), None)


def summary(store: Store, plan: dict[str, list[tuple[str, int]]]) -> str:
    """`plan` holds each family's (table, seed). A contender shows once it has run on all."""
    lines = []
    played: dict[str, list[Runs]] = {}
    for name in CONTENDERS:
        families = [
            [
                (load(table), run)
                for table, seed in runs
                if (run := store.runs(table, name).get(seed))
            ]
            for runs in plan.values()
        ]
        if all(families):
            played[name] = families
            means = [Mean.of([t.score(run["whole"]) for t, run in runs]) for runs in families]
            error = math.hypot(*(mean.error for mean in means)) / len(means)
            overall = Mean(float(np.mean([mean.value for mean in means])), error)
            trials = [run["trials"] for runs in families for _, run in runs]
            scores = [f"{mean.value:.2f} ± {mean.error:.2f}" for mean in [*means, overall]]
            lines.append([name, *scores, str(len(trials)), f"{np.mean(trials):.0f}"])
    if "boflow" in played and "boflow-whole" in played:
        stopping, whole = (
            [*played[name], list(chain(*played[name]))] for name in ("boflow", "boflow-whole")
        )
        shares = [f"{s:.0%}" if s else "over 100%" for s in map(share_to_match, stopping, whole)]
        lines.append(["Steps to match boflow-whole", *shares, "", ""])
    header = ["", *plan, "Mean", "Runs", "Trials a run"]
    return markdown("Scores, as mean ± standard error. Lower is better.", header, lines)
