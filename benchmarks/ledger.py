"""How the cost of recording a trial, and of `boflow status`, goes with the size of the ledger.

    python -m benchmarks.ledger [TRIALS]

Each batch of 4 has its walkers and each trial 20 steps. Times are CPU times, the journal included.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bo_campaign.campaign import Campaign
from bo_campaign.ledger.writer import LedgerWriter
from bo_campaign.record.trial import CurveStep
from bo_core.records import Batch, Proposal

TEXT = "parameters: {x: {low: 0, high: 1}}\ngoal: {minimize: y}\n"
WALKERS = {"walkers": [[n / 7 for n in range(8)]] * 16}
CURVE = [CurveStep(n, {"y": 1 / n}) for n in range(1, 21)]


def record(ledger: LedgerWriter, count: int) -> None:
    for _ in range(count // 4):
        batch = Batch([Proposal({"x": n / 7}, "") for n in range(4)], WALKERS)
        for trial in ledger.add_batch(batch):
            ledger.start(trial.id)
            ledger.add_steps(trial.id, CURVE)
            ledger.record(trial.id, "completed", {"y": 1 / (trial.id + 1)})


def status_seconds(path: Path) -> float:
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-c", "from boflow.cli import main; main()", "status", path],
                   check=True, capture_output=True)  # fmt: skip
    return sum(os.times()[2:4]) - before


def main(most: int) -> None:
    print("trials  ms a trial  status (s)  ledger (MB)  folder (MB)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "c.yaml")
        path.write_text(TEXT)
        campaign, size = Campaign.open(path), 0
        for goal in (most // 100, most // 10, most):
            began = time.process_time()
            with campaign.writing() as ledger:
                record(ledger, goal - size)
            each, size = 1000 * (time.process_time() - began) / (goal - size), goal
            status = min(status_seconds(path) for _ in range(2))
            ledger_bytes = campaign.ledger.path.stat().st_size
            all_bytes = sum(file.stat().st_size for file in campaign.state.rglob("*"))
            print(
                f"{size:6}  {each:10.1f}  {status:10.2f}  "
                f"{ledger_bytes / 1e6:11.1f}  {all_bytes / 1e6:11.1f}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
