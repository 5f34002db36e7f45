"""A process that uses the fault benchmark's campaign beside its run.

It takes one order a line on stdin, and answers each with a line of JSON once it is carried out.
"""

from __future__ import annotations

import json
import os
import random
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from benchmarks.fault_objective import loss
from bo_campaign.campaign import Campaign
from bo_campaign.errors import CampaignError
from boflow.api.status import status


class Client(subprocess.Popen[str]):
    """The benchmark's end. `answers` has one entry for each order that was carried out."""

    def __init__(self, file: Path, seed: int, environment: dict[str, str]) -> None:
        command = [sys.executable, "-m", "benchmarks.fault_client", str(file), str(seed)]
        super().__init__(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | environment,
        )
        assert self.stdout
        self.answers: list[dict[str, Any]] = []
        self._orders = 0
        lines = map(json.loads, self.stdout)
        threading.Thread(target=self.answers.extend, args=[lines], daemon=True).start()

    @property
    def is_idle(self) -> bool:
        if self.poll() is not None:
            raise RuntimeError(f"A client has ended with {self.returncode}.")
        return len(self.answers) == self._orders

    def order(self, order: str) -> None:
        self._orders += 1
        print(order, file=self.stdin, flush=True)


def carry_out(order: str, campaign: Campaign, generator: random.Random) -> dict[str, Any]:
    if order == "ask":
        trials = campaign.ask(2).trials
        for trial in trials:
            campaign.tell(trial.id, {"y": loss(trial.params)})
        return {"told": {trial.id: trial.params for trial in trials}}
    if order == "add":
        recipe = {name: generator.random() for name in campaign.config.parameters}
        return {"added": {trial.id: recipe for trial in campaign.add(recipes=[recipe]).added}}
    return {"state": status(campaign).state}


def main(file: str, seed: str) -> None:
    generator = random.Random(seed)
    for line in sys.stdin:
        campaign = Campaign.open(file)
        try:
            answer = carry_out(line.strip(), campaign, generator)
        except CampaignError as error:
            answer = {"refused": str(error)}
        campaign.close(wait=False)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
