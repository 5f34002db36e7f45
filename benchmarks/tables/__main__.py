"""Print the Markdown tables of whatever has been run."""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.store import RESULTS, Store
from benchmarks.tables import costs, curves, peers, strategies

SECTIONS = {
    "peers": peers.peers,
    "goals": peers.goals,
    "speed": costs.speeds,
    "wide": peers.wide,
    "off-centre": peers.off_centre,
    "coverage": costs.intervals,
    "strategies": strategies.strategies,
    "ats": strategies.ats,
    "b3o": strategies.b3o,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tables", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(SECTIONS), default=list(SECTIONS))
    parser.add_argument("--results", type=Path, default=RESULTS, help="the folder of results")
    parser.add_argument("--curves", type=Path, help="draw the regret curves to this .svg or .png")
    arguments = parser.parse_args()
    store = Store(arguments.results)
    for name in arguments.only:
        if text := SECTIONS[name](store):
            print(f"## {name.capitalize()}\n\n{text}", end="")
    if arguments.curves:
        curves.draw(store, arguments.curves)


if __name__ == "__main__":
    main()
