"""The named strategies, beside random search and beside their papers."""

from __future__ import annotations

import math

import numpy as np

from benchmarks import papers, problems
from benchmarks.campaign import starting_points
from benchmarks.store import Store
from benchmarks.suites import load
from benchmarks.tables.arithmetic import Mean
from benchmarks.tables.results import Results, markdown, signed, title
from benchmarks.task import Task

RANDOM_REPEATS = 20


def random_scores(task: Task, seed: int, evaluations: int) -> list[float]:
    """Random searches from a run's starting points, with as many evaluations as it made."""
    rng = np.random.default_rng([seed, 3])
    start = [task.truth(point) for point in starting_points(task, seed)]
    return [
        task.score(
            start + [task.truth(p) for p in task.random_points(evaluations - task.start, rng)]
        )
        for _ in range(RANDOM_REPEATS)
    ]


def strategies(store: Store) -> str:
    results = Results(store, "strategies")
    tables = []
    for problem, by_name in results.runs.items():
        task, rows = load(problem), []
        assert task.optimum is not None
        baselines: dict[tuple[int, int], list[float]] = {}
        for name, runs in by_name.items():
            budgets = [(run["seed"], run["evaluations"][-1]) for run in runs]
            baselines |= {b: random_scores(task, *b) for b in budgets if b not in baselines}
            random = np.median([baselines[budget] for budget in budgets]) - task.optimum
            ours = np.median(results.finals(problem, name)) - task.optimum
            spent = f"{results.evaluations(problem, name):.0f}"
            seconds = f"{results.seconds(problem, name):.2g}"
            figures = [len(runs), spent, seconds, f"{ours:.3g}", f"{random:.3g}"]
            rows.append((ours, [f"`{name}`", *figures]))
        tables.append(
            markdown(
                f"{title(problem)}: median regret, beside random search with as many evaluations.",
                ["Strategy", "Seeds", "Evaluations", "s a batch", "Regret", "Random's"],
                [row for _, row in sorted(rows, key=lambda pair: pair[0])],
            )
        )
    return "".join(tables)


def ats_cell(results: Results, row: str, column: str) -> str:
    problem, name = papers.ats_cell(row, column)
    if not results.has(problem, name):
        return "not run"
    mean, error = papers.published(row, column)
    # Some published errors are smaller than the rounding of their means, which is uniform.
    rounding = 10.0 ** -len(mean.partition(".")[2]) / math.sqrt(12)
    lead = results.mean(problem, name).lead(Mean(float(mean), math.hypot(float(error), rounding)))
    if math.isnan(lead):
        return results.cell(problem, name)
    distance = f"{lead:+.1f}" if abs(lead) <= 2 else f"**{lead:+.1f}**"
    return f"{results.cell(problem, name)} [{distance}]"


def ats(store: Store) -> str:
    results, columns, rows = Results(store, "ats"), list(problems.ATS_TABLE), []
    for row in papers.ATS_PUBLISHED if results.runs else ():
        rows.append([row, *(ats_cell(results, row, column) for column in columns)])
        rows.append(["published", *(" ± ".join(papers.published(row, c)) for c in columns)])
    caption = (
        "Table 1 of De Palma et al. (2019). In brackets is the lead over the published mean in "
        "standard errors of the difference, its rounding included."
    )
    return markdown(caption, ["", *map(title, columns)], rows)


def b3o(store: Store) -> str:
    results = Results(store, "b3o")
    rows = []
    for problem in results.runs:
        rivals = [name for name in papers.B3O_RIVALS if results.has(problem, name)]
        if not rivals or not results.has(problem, "b3o"):
            continue
        best = results.best_of(problem, rivals)
        ours, fixed = (results.evaluations(problem, name) for name in ("b3o", best))
        rows.append(
            [
                title(problem).removeprefix("b3o-"),
                *(results.cell(problem, name) for name in ("b3o", *papers.B3O_RIVALS)),
                signed(results.lead(problem, "b3o", best)),
                f"{ours:.0f} / {fixed:.0f}",
                papers.B3O_PUBLISHED[problem],
            ]
        )
    names = [name.partition(":")[0] for name in ("b3o", *papers.B3O_RIVALS)]
    return markdown(
        "The protocol of Nguyen et al. (2016). The lead is that of `b3o` over the best fixed "
        "batch, in standard errors of the difference.",
        ["Problem", *names, "Lead", "Evaluations, b3o / fixed", "Published"],
        rows,
    )
