"""Many callers of `boflow app` on loopback: `python -m benchmarks.over_http [faults | speed]`.

`faults` runs a campaign through dropped answers, repeated requests and kills of the server, and
holds the ledger and MLflow against what the callers saw. `speed` times the calls.
"""

from __future__ import annotations

import argparse
import json
import random
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np

import boflow
from benchmarks.fault_audit import audit_mlflow, audit_processes
from benchmarks.scratch import Command, machine, scratch_folder
from bo_campaign.access.tokens import Tokens
from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import Trial
from bo_campaign.system.addresses import unused_port
from bo_campaign.system.home import silence_telemetry, tracking_uri
from boflow.remote import RemoteCampaign

STEPS = 8
MARK = "BOFLOW_OVER_HTTP"


class Server:
    """`boflow app` on a folder with one campaign, which minimises `y` over four parameters."""

    def __init__(self, folder: Path, **sections: object) -> None:
        folder.mkdir()
        parameters = {f"x{axis}": {"low": 0, "high": 1} for axis in range(4)}
        data = {"parameters": parameters, "goal": {"minimize": "y"}, **sections}
        self.folder, self.file, self.port = folder, folder / "campaign.yaml", unused_port()
        self.file.write_text(json.dumps(data | {"early_stopping": {"max_step": STEPS}}))
        self.start()

    def start(self) -> None:
        self.process = Command("app", self.folder, "--port", self.port, **{MARK: "1"})

    def connect(self, name: str) -> RemoteCampaign:
        url = f"http://127.0.0.1:{self.port}/api/v1/campaigns/campaign"
        return boflow.connect(url, Tokens(self.folder).issue(name))

    def close(self) -> None:
        self.process.terminate()
        self.process.finish()


def loss(trial: Trial, step: int) -> float:
    return sum((x - 0.3) ** 2 for x in trial.params.values()) + 1 / step


def make_lossy(campaign: RemoteCampaign, dice: random.Random, struck: Counter[str]) -> None:
    """One answer in 20 never arrives, and one request in 20 arrives twice."""
    client = campaign._connected()
    send = client.send

    def lossy(request: httpx.Request, **options: object) -> httpx.Response:
        draw, response = dice.random(), send(request, **options)
        if draw < 0.05:
            struck["dropped answers"] += 1
            raise httpx.ReadError("dropped")
        if draw < 0.1:
            struck["repeated requests"] += 1
            return send(request, **options)
        return response

    client.send = lossy


def faults(folder: Path, trials: int, clients: int, kills: int) -> tuple[Counter[str], list[str]]:
    """What struck, and what is wrong afterwards."""
    server = Server(folder / "lab", strategy={"name": "sobol"}, budget={"trials": trials})
    ledger, struck, seen = Campaign(server.file).ledger, Counter[str](), []

    def work(number: int) -> None:
        dice = random.Random(number)
        with server.connect(f"client {number}") as campaign:
            make_lossy(campaign, dice, struck)
            while asked := campaign.ask(dice.randint(1, 2), lease=3600):
                for trial in asked:
                    curve, goes_on = [], True
                    while goes_on and len(curve) < STEPS:
                        curve.append(loss(trial, len(curve) + 1))
                        goes_on = campaign.step(trial.id, len(curve), {"y": curve[-1]})
                    if goes_on:
                        campaign.tell(trial.id, {"y": curve[-1]})
                    seen.append((trial.id, "completed" if goes_on else "stopped", curve, number))

    with closing(server), ThreadPoolExecutor(clients) as threads:
        working = [threads.submit(work, number) for number in range(clients)]
        for kill in range(1, kills + 1):
            while len(seen) < trials * kill / (kills + 1) and not all(w.done() for w in working):
                time.sleep(0.05)
            server.process.kill()
            server.process.wait()
            struck["kills"] += 1
            server.start()
        for one in working:
            one.result()

    def audit() -> Iterator[str]:
        if sorted(trial_id for trial_id, *_ in seen) != list(range(trials)):
            yield "the callers did not get each trial once"
        if len(ledger.trials()) != trials:
            yield f"the ledger has {len(ledger.trials())} trials"
        tells = {op.details["trials"][0]: op.who for op in ledger.operations()}
        if len(tells) != len(ledger.operations()):
            yield "a trial was told twice"
        for trial_id, status, curve, number in seen:
            trial, steps = ledger.trial(trial_id), ledger.curve(trial_id)
            recorded = trial.status, trial.outcomes, [step.outcomes["y"] for step in steps]
            if recorded != (status, {"y": curve[-1]}, curve):
                yield f"trial {trial_id} is recorded as {recorded}"
            if tells.get(trial_id) != (f"client {number}" if status == "completed" else None):
                yield f"trial {trial_id} was told by {tells.get(trial_id)}"
        yield from audit_processes(MARK, seconds=900)  # MLflow catches up by itself meanwhile.
        yield from audit_mlflow(ledger, tracking_uri(), "campaign")

    struck.update(steps=sum(len(curve) for _, _, curve, _ in seen))
    struck.update(status for _, status, _, _ in seen)
    return struck, list(audit())


def speed(folder: Path, results: int = 200, asks: int = 20) -> dict[str, list[float]]:
    """Seconds by call. One caller asks, and another works through trials while it does."""
    server = Server(folder / "lab")
    seconds: dict[str, list[float]] = {"ask": [], "step": [], "tell": []}

    def timed(name: str, call: object, *arguments: object) -> object:
        began = time.perf_counter()
        value = call(*arguments)
        seconds[name].append(time.perf_counter() - began)
        return value

    def finish(campaign: RemoteCampaign, trial: Trial, pause: float) -> None:
        for step in range(1, STEPS + 1):
            time.sleep(pause)
            if not timed("step", campaign.step, trial.id, step, {"y": loss(trial, step)}):
                return
        timed("tell", campaign.tell, trial.id, {"y": loss(trial, STEPS)})

    with closing(server), server.connect("asker") as asker, server.connect("teller") as teller:
        first = asker.ask(results + 100)
        for trial in first[:results]:
            teller.tell(trial.id, {"y": loss(trial, STEPS)})
        while not Campaign(server.file).mirror.is_current():
            time.sleep(1)
        for trial in first[results:]:
            teller.tell(trial.id, status="lost")
        for number in range(asks + 1):
            (trial,) = timed("ask", asker.ask) if number else asker.ask()
            asker.tell(trial.id, {"y": loss(trial, STEPS)})

        others, done = asker.ask(60), threading.Event()

        def keep_asking() -> None:
            while not done.is_set():
                asker.tell(asker.ask()[0].id, status="lost")

        asking = threading.Thread(target=keep_asking)
        asking.start()
        for trial in others:
            finish(teller, trial, pause=0.02)
        done.set()
        asking.join()
    list(audit_processes(MARK, seconds=300))
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["faults", "speed"])
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--kills", type=int, default=5)
    options, misses = parser.parse_args(), []
    silence_telemetry()
    warnings.simplefilter("ignore", RuntimeWarning)
    print(machine())
    if options.part != "faults":
        with scratch_folder() as folder:
            print("| Call | Times | Median | 95th percentile |\n|---|---|---|---|")
            for name, seconds in speed(folder).items():
                median, slow = 1000 * np.percentile(seconds, [50, 95])
                print(f"| {name} | {len(seconds)} | {median:.0f} ms | {slow:.0f} ms |", flush=True)
    if options.part != "speed":
        with scratch_folder() as folder:
            struck, misses = faults(folder, options.trials, options.clients, options.kills)
            print(dict(struck))
    raise SystemExit("\n".join(misses[:20]) or None)


if __name__ == "__main__":
    main()
