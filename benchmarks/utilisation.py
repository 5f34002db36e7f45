"""How busy 8 slots stay with trials of 2–20 s: `python -m benchmarks.utilisation`.

The trials time their own sleep, so all that boflow does around them counts as idle.
"""

from __future__ import annotations

import argparse

from benchmarks.scratch import Command, machine, scratch_folder, write_campaign

SLOTS = 8
OBJECTIVE = """
import math, random, time

def evaluate(params):
    began = time.time()
    time.sleep(random.uniform(2, 20))  # boflow seeds this by trial, so both modes get the same
    y = sum((x - 0.3) ** 2 + 0.1 * math.cos(12 * x) for x in params.values())
    return {"y": y, "began": began, "ended": time.time()}
"""


def busy_share(spans: list[tuple[float, float]], until: float) -> float:
    busy = sum(min(ended, until) - began for began, ended in spans)
    return busy / (SLOTS * (until - min(began for began, _ in spans)))


def measure(mode: str, strategy: str, trials: int) -> str:
    with scratch_folder() as folder:
        campaign = write_campaign(
            folder,
            OBJECTIVE,
            mode=mode,
            strategy=strategy,
            budget={"trials": trials},
            pools={"cpu": {"workers": SLOTS}},
        )
        Command("run", campaign.path).succeed()
        spans = [(t.outcomes["began"], t.outcomes["ended"]) for t in campaign.ledger.results()]
        choosing = [sum(batch.seconds.values()) for batch in campaign.ledger.batches()]
    starts, ends = zip(*spans, strict=True)
    return (
        f"| {mode} | {len(spans)} | {max(ends) - min(starts):.0f} s "
        f"| {busy_share(spans, max(ends)):.1%} | {busy_share(spans, max(starts)):.1%} "
        f"| {sum(choosing) / len(choosing):.2f} s | {machine()} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--strategy", default="auto")
    parser.add_argument("--modes", nargs="+", default=["async", "batch"])
    options = parser.parse_args()
    print("| Mode | Trials | Time | Busy | Busy until the last start | One choice | Machine |")
    print("|---|---|---|---|---|---|---|")
    for mode in options.modes:
        print(measure(mode, options.strategy, options.trials), flush=True)


if __name__ == "__main__":
    main()
