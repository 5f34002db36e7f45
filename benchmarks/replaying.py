"""The command line of the suites that replay families of tables."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.store import RESULTS, Record, Store

Plan = dict[str, list[tuple[str, int]]]
"""Each family's (table, seed)."""


def parser_for(
    suite: str,
    description: str | None,
    contenders: Sequence[str],
    families: Sequence[str],
    runs: int,
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{suite}", description=description)
    parser.add_argument("--contenders", nargs="*", choices=contenders, default=contenders)
    parser.add_argument("--families", nargs="+", choices=families, default=families)
    parser.add_argument("--runs", type=int, default=runs, help="how many a family")
    parser.add_argument("--tuning", action="store_true", help="the tables and seeds for tuning")
    parser.add_argument("--out", type=Path, default=RESULTS / suite, help="the results' folder")
    return parser


def play_missing(
    arguments: argparse.Namespace,
    runs: Callable[[str, bool], list[tuple[str, int]]],
    play: Callable[[str, str, int], Record],
    takes_part: Callable[[str, str], bool] = lambda contender, table: True,
) -> tuple[Store, Plan]:
    """Play each (table, contender, seed) that is asked for and not stored yet."""
    store = Store(arguments.out)
    plan = {name: runs(name, arguments.tuning)[: arguments.runs] for name in arguments.families}
    plan = {name: planned for name, planned in plan.items() if planned}
    # Run by run, so that partial results are balanced.
    for tables in zip(*plan.values(), strict=True):
        for table, seed in tables:
            for contender in (c for c in arguments.contenders if takes_part(c, table)):
                with store.claim(table, contender, seed) as ours:
                    if ours:
                        store.add(table, contender, seed, play(table, contender, seed))
    return store, plan
