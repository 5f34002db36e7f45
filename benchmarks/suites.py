"""Which contenders meet on which problems, and over how many seeds."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

from benchmarks import off_centre, papers, problems, tuning
from benchmarks.task import Task
from bo_core.catalogue import STRATEGIES

PROBLEMS = {
    **problems.PEER_PROBLEMS,
    **problems.GOAL_PROBLEMS,
    **problems.STRATEGY_PROBLEMS,
    **problems.WIDE,
    **off_centre.PROBLEMS,
    **papers.ATS_SEQUENTIAL,
    **papers.B3O_PROBLEMS,
    **tuning.PROBLEMS,
}
FAST, SLOW = ("auto", "random", "optuna-tpe", "optuna-gp"), ("botorch", "ax")
TABLE_SEEDS = range(20)
"""A table's runs are cheap, and their scores scatter most."""


class Entry(NamedTuple):
    problem: str
    contender: str
    seeds: range


@functools.cache
def load(problem: str) -> Task:
    return PROBLEMS[problem](problem)


def cross(names: Iterable[str], contenders: Iterable[str], seeds: range) -> list[Entry]:
    return [Entry(name, contender, seeds) for name in names for contender in contenders]


def quick() -> list[Entry]:
    """A corner of `peers` that takes about a minute."""
    names = ("cosines", "hartmann6-noisy", "perovskite")
    return cross(names, FAST, range(2))


def peers() -> list[Entry]:
    entries = []
    for problem in problems.PEER_PROBLEMS:
        if problem not in problems.LAB_TABLES:
            entries += cross([problem], FAST, range(10)) + cross([problem], SLOW, range(5))
            continue
        for name in (*FAST, *SLOW, "baybe"):
            takes_minutes = (problem, name) == ("direct_arylation", "ax")
            entries.append(Entry(problem, name, range(5) if takes_minutes else TABLE_SEEDS))
    return entries


def goals() -> list[Entry]:
    return [
        *cross(problems.LAB_TABLES, ("auto", "random"), TABLE_SEEDS),
        *cross(problems.GOAL_PROBLEMS, ("auto", "random", "botorch"), range(10)),
    ]


def strategies() -> list[Entry]:
    optimising = [name for name, s in STRATEGIES.items() if s.uses_model and name != "qnipv"]
    contenders = [papers.AS_PUBLISHED.get(name, name) for name in optimising]
    return cross(problems.STRATEGY_PROBLEMS, contenders, range(10))


def ats_table() -> list[Entry]:
    return [
        Entry(*papers.ats_cell(row, column), range(10))
        for row in papers.ATS_PUBLISHED
        for column in problems.ATS_TABLE
    ]


SUITES: dict[str, Callable[[], list[Entry]]] = {
    "quick": quick,
    "peers": peers,
    "goals": goals,
    "strategies": strategies,
    "wide": lambda: cross(problems.WIDE, ("auto", "random"), range(5)),
    "off-centre": lambda: cross(off_centre.PROBLEMS, off_centre.CONTENDERS, range(10)),
    "ats": ats_table,
    "b3o": lambda: cross(papers.B3O_PROBLEMS, ("b3o", *papers.B3O_RIVALS), range(10)),
    "tuning": lambda: cross(tuning.PROBLEMS, ("auto", "random"), tuning.SEEDS),
}
