"""How quickly the lab page answers: `python -m benchmarks.app [--results 1000] [--rounds 5]`.

It starts `boflow app` on a campaign of noisy Hartmann-6 results, and plays rounds of 8 over HTTP.
CPU time is the server's own. MLflow's writer copies the campaign meanwhile, in its own process.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import psutil

from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import NewTrial
from bo_core.records import Point
from objectives.builtin.functions import hartmann

NAMES = [f"x{index}" for index in range(1, 7)]
URL = "/c/lab.yaml"
PAGES = {
    "campaigns": "/",
    "batch": URL,
    "trials": f"{URL}/trials",
    "one trial": f"{URL}/trials/500",
    "predict form": f"{URL}/predict",
    "set-up": f"{URL}/setup",
}


def measured(point: Point, rng: np.random.Generator) -> float:
    return round(float(hartmann(np.array([point[n] for n in NAMES]))) + rng.normal(0, 0.02), 4)


def prepare(path: Path, results: int, rng: np.random.Generator) -> Campaign:
    lines = [f"  {name}: {{low: 0, high: 1, step: 0.01}}" for name in NAMES]
    rest = ["goal: {minimize: y}", "strategy: {batch_size: 8}"]
    path.write_text("\n".join(["parameters:", *lines, *rest]), encoding="utf-8")
    campaign = Campaign.open(path)
    points = campaign.space.sample_points(results, 0)
    with campaign.writing() as ledger:
        ledger.add_trials([NewTrial(point, {"y": measured(point, rng)}) for point in points])
    return campaign


def hidden(page: httpx.Response, name: str) -> str:
    return re.findall(f'name="{name}" value="([^"]*)"', page.text)[0]


class Player:
    """Uses the page, and keeps the wall and CPU seconds of each step."""

    def __init__(self, client: httpx.Client, server: psutil.Process, campaign: Campaign) -> None:
        self.client, self.server, self.campaign = client, server, campaign
        self.seconds: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def timed(self, step: str, work: Callable[[], httpx.Response]) -> httpx.Response:
        wall, cpu = time.perf_counter(), sum(self.server.cpu_times()[:2])
        response = work().raise_for_status()
        spent = time.perf_counter() - wall, sum(self.server.cpu_times()[:2]) - cpu
        self.seconds[step].append(spent)
        return response

    def when_done(self, kind: str, path: str) -> httpx.Response:
        while not self.client.get(f"{URL}/progress/{kind}").json()["done"]:
            time.sleep(0.2)  # As the page's script does.
        return self.client.get(path)

    def next_batch(self) -> httpx.Response:
        batches = len(self.campaign.ledger.batches())
        self.client.post(f"{URL}/next", data={"_batches": batches, "_seen": "{}"})
        return self.when_done("batch", URL)

    def report(self) -> httpx.Response:
        self.timed("page: report", lambda: self.client.get(f"{URL}/report"))
        return self.when_done("report", f"{URL}/report.html")

    def play_round(self, rng: np.random.Generator) -> None:
        client = self.client
        assert "The new batch has 8" in self.timed("next batch", self.next_batch).text
        for name, path in PAGES.items():
            self.timed(f"page: {name}", lambda path=path: client.get(path))
        pending = self.campaign.ledger.trials("pending")
        form = {"_seen": "{}", **{f"{t.id}:y": measured(t.params, rng) for t in pending}}
        preview = self.timed("preview", lambda: client.post(URL, data=form | {"_do": "check"}))
        form |= {"_do": "record", "_shown": hidden(preview, "_shown")}
        assert "Recorded 8" in self.timed("record", lambda: client.post(URL, data=form)).text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=5)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["BOFLOW_HOME"] = str(Path(scratch, "home"))
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        campaign = prepare(Path(scratch, "lab.yaml"), options.results, rng)
        command = [sys.executable, "-c", "from boflow.cli import main; main()", "app", scratch]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout
                origin, _, query = server.stdout.readline().strip().partition("?")
                settings = {"timeout": 600, "follow_redirects": True, "trust_env": False}
                with httpx.Client(base_url=origin, **settings) as client:
                    client.get(f"/?{query}")
                    player = Player(client, psutil.Process(server.pid), campaign)
                    player.play_round(rng)
                    player.seconds.clear()  # That round warmed the server up.
                    for _ in range(options.rounds):
                        player.play_round(rng)
                    player.timed("report, drawn", player.report)
            finally:
                server.terminate()
    print(
        f"{options.results:,} results, {options.rounds} rounds; load {psutil.getloadavg()[0]:.1f}"
    )
    print(
        f"{'seconds':20}{'wall, median':>14}{'wall, most':>12}{'CPU, median':>13}{'CPU, most':>11}"
    )
    for step, pairs in player.seconds.items():
        wall, cpu = zip(*pairs, strict=True)
        print(f"{step:20}{median(wall):14.2f}{max(wall):12.2f}{median(cpu):13.2f}{max(cpu):11.2f}")


if __name__ == "__main__":
    main()
