"""The stored runs of a suite, and the Markdown that they are set in."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.problems import MissingData
from benchmarks.store import Record, Store
from benchmarks.suites import SUITES, load
from benchmarks.tables.arithmetic import Mean, Regret


class Results:
    """`runs[problem][contender]` holds the records of the suite's seeds that exist so far."""

    def __init__(self, store: Store, suite: str) -> None:
        self.runs: dict[str, dict[str, list[Record]]] = {}
        self.planned: dict[tuple[str, str], int] = {}
        for problem, contender, seeds in SUITES[suite]():
            self.planned[problem, contender] = len(seeds)
            stored = store.runs(problem, contender)
            if runs := [stored[seed] for seed in seeds if seed in stored]:
                with contextlib.suppress(MissingData):
                    load(problem)
                    self.runs.setdefault(problem, {})[contender] = runs

    @property
    def contenders(self) -> list[str]:
        present = (name for problem, name in self.planned if self.has(problem, name))
        return list(dict.fromkeys(present))

    def has(self, problem: str, *contenders: str) -> bool:
        return all(name in self.runs.get(problem, {}) for name in contenders)

    def finals(self, problem: str, contender: str) -> list[float]:
        return [run["final"] for run in self.runs[problem][contender]]

    def mean(self, problem: str, contender: str) -> Mean:
        return Mean.of(self.finals(problem, contender))

    def lead(self, problem: str, ours: str, rival: str) -> float:
        return self.mean(problem, ours).lead(self.mean(problem, rival), load(problem).sign)

    def best_of(self, problem: str, contenders: Iterable[str]) -> str:
        return min(contenders, key=lambda name: load(problem).sign * self.mean(problem, name).value)

    def cell(self, problem: str, contender: str) -> str:
        """The mean, with the number of seeds if some are missing."""
        if not self.has(problem, contender):
            return "not run" if (problem, contender) in self.planned else ""
        count = len(self.runs[problem][contender])
        short = f" (n = {count})" if count < self.planned[problem, contender] else ""
        return f"{self.mean(problem, contender)}{short}"

    def seconds(self, problem: str, contender: str) -> float:
        """CPU time of a batch: the mean within a run, and the median of the runs.

        Only runs on the machine that ran `auto` count. Without any, it is NaN.
        """
        runs = self.runs[problem][contender]
        machine = self.runs[problem].get("auto", runs)[-1].get("machine")
        times = [np.mean(run["seconds"]) for run in runs if run.get("machine") == machine]
        return float(np.median(times)) if times else np.nan

    def evaluations(self, problem: str, contender: str) -> float:
        return float(np.mean([run["evaluations"][-1] for run in self.runs[problem][contender]]))

    def regret(self, problem: str) -> Regret:
        task = load(problem)
        found = (value for name in self.runs[problem] for value in self.finals(problem, name))
        return Regret.build(task.sign, task.optimum, self.finals(problem, "random"), found)


def title(problem: str) -> str:
    task = load(problem)
    return (
        f"{problem}, {task.start} + {task.batches}×{task.batch_size}{' ↑' if task.sign < 0 else ''}"
    )


def signed(lead: float) -> str:
    """A lead in standard errors. One seed gives no standard error."""
    return "too few seeds" if np.isnan(lead) else f"{lead:+.1f}"


def markdown(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A captioned table, or nothing if it has no rows."""
    body = list(rows)
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([caption, "", *lines, "", ""]) if body else ""


def finals(results: Results, caption: str) -> str:
    names = results.contenders
    rows = ([title(p), *(results.cell(p, name) for name in names)] for p in results.runs)
    return markdown(caption, ["Problem", *names], rows)
