"""Which contenders meet on which problems, and over how many seeds."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

from benchmarks import problems
from benchmarks.task import Task

PROBLEMS = problems.PEER_PROBLEMS | problems.GOAL_PROBLEMS | problems.STRATEGY_PROBLEMS
SLOW_PEERS = ("botorch", "ax", "baybe")


class Entry(NamedTuple):
    problem: str
    contender: str
    seeds: range


@functools.cache
def load(problem: str) -> Task:
    return PROBLEMS[problem](problem)


def cross(names: Iterable[str], contenders: Iterable[str], seeds: range) -> list[Entry]:
    return [Entry(name, contender, seeds) for name in names for contender in contenders]


def peers() -> list[Entry]:
    return [
        *cross(problems.PEER_PROBLEMS, ("auto", "random", "optuna-tpe", "optuna-gp"), range(10)),
        *cross(problems.PEER_PROBLEMS, ("botorch", "ax"), range(5)),
        *cross(problems.LAB_TABLES, ("baybe",), range(5)),
    ]


def goals() -> list[Entry]:
    return [
        *cross(problems.LAB_TABLES, ("auto", "random"), range(20)),
        *cross(problems.GOAL_PROBLEMS, ("auto", "random", "botorch"), range(10)),
    ]


SUITES: dict[str, Callable[[], list[Entry]]] = {"peers": peers, "goals": goals}
