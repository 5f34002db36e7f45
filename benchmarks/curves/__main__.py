"""Play the runs that are not stored yet, and print the table of scores."""

from __future__ import annotations

from benchmarks.curves.players import CONTENDERS, play
from benchmarks.curves.scores import summary
from benchmarks.curves.tables import FAMILIES, RUNS, load, runs
from benchmarks.replaying import parser_for, play_missing


def main() -> None:
    parser = parser_for("curves", __doc__, CONTENDERS, FAMILIES, RUNS)
    store, plan = play_missing(
        parser.parse_args(), runs, lambda table, contender, seed: play(load(table), contender, seed)
    )
    print(summary(store, plan))


if __name__ == "__main__":
    main()
