"""What a step of a learning curve costs: `python -m benchmarks.step_cost`.

Trials are generators that yield at once and are never worth stopping, so the rule looks at every
step. CPU time and memory are those of `boflow run` and all of its children, MLflow's mirror too.
"""

from __future__ import annotations

import argparse
import time

import psutil

from benchmarks.overhead import take_reading
from benchmarks.scratch import Command, machine, scratch_folder, write_campaign

OBJECTIVE = "def evaluate(params):\n    yield from (1 / step for step in range(1, {steps} + 1))\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=1000)
    options = parser.parse_args()
    print(f"{machine()}\n| Trials | CPU a step | Coordinator |\n|---|---|---|")
    with scratch_folder() as folder:
        campaign = write_campaign(
            folder,
            OBJECTIVE.format(steps=options.steps),
            early_stopping={"max_step": options.steps},
            strategy={"name": "random", "batch_size": 8},
            budget={"trials": options.trials + 16},
            pools={"cpu": {"workers": 1}},
        )
        run, before = Command("run", campaign.path), None
        for mark in (8, *(options.trials * part // 4 for part in (1, 2, 3, 4))):
            while (done := campaign.ledger.counts()["completed"]) < mark:
                if run.poll() is not None:
                    raise SystemExit(run.tail())
                time.sleep(0.5)
            now = take_reading(psutil.Process(run.pid), done)
            if before:
                cpu, steps = now.cpu - before.cpu, (done - before.trials) * options.steps
                parts = ", ".join(f"{part} {1000 * cpu[part] / steps:.2f}" for part in sorted(cpu))
                cost = f"{1000 * cpu.total() / steps:.2f} ms ({parts})"
                print(
                    f"| {before.trials}–{done} | {cost} | {now.own_megabytes:.0f} MB |", flush=True
                )
            before = now
        run.succeed()


if __name__ == "__main__":
    main()
