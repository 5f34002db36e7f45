"""The model's work, in a process of its own: on a thread, it would slow down every other call.

The server writes a line of JSON with all the calls that are waiting, and reads one for each answer.
The process ends with its stdin, and so with the server.
"""

from __future__ import annotations

import json
import os
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from boflow.api import Campaign, as_json
from boflow.api.requests import Ask, Caller, Receipt, answer_asks, once, trial_json
from boflow.api.system import DETACHED, silence_telemetry
from boflow.app.folder import Folder
from boflow.app.http.campaigns import Campaigns
from boflow.app.http.errors import Refusal, refusal_of

MAX_WAITING = 1000

Call = dict[str, Any]
"""Its `kind`, the campaign's `name`, the `caller`, and the `arguments`."""


class ModelProcess:
    """The server's end. The process starts at the first call, and again if it has died."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._waiting: queue.Queue[tuple[Call, Future[Any]] | None] = queue.Queue()
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._pass_on, daemon=True)
        self._thread.start()

    def submit(self, kind: str, name: str, caller: Caller, **arguments: Any) -> Future[Any]:
        if self._waiting.qsize() >= MAX_WAITING:
            raise Refusal(429, f"{MAX_WAITING:,} calls are waiting for the model already.")
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()  # It goes on even if its caller hangs up.
        call = {"kind": kind, "name": name, "caller": asdict(caller), "arguments": arguments}
        self._waiting.put((call, future))
        return future

    def _pass_on(self) -> None:
        while first := self._waiting.get():
            taken = [first, *(self._waiting.get() for _ in range(self._waiting.qsize()))]
            calls = [one for one in taken if one]
            with suppress(OSError, ValueError):
                self._exchange(calls)
            if unanswered := [future for _, future in calls if not future.done()]:
                self._end()
                for future in unanswered:
                    future.set_exception(Refusal(503, "The model's process ended. Ask again."))
            if None in taken:
                break
        self._end()

    def _exchange(self, calls: list[tuple[Call, Future[Any]]]) -> None:
        if self._process is None or self._process.poll() is not None:
            self._end()
            command = [sys.executable, "-P", "-m", __name__, str(self._folder)]
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, **DETACHED)
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(json.dumps([call for call, _ in calls]).encode() + b"\n")
        self._process.stdin.flush()
        for _ in calls:
            index, value, refusal = json.loads(self._process.stdout.readline())
            if refusal:
                calls[index][1].set_exception(Refusal(*refusal))
            else:
                calls[index][1].set_result(value)

    def _end(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            with suppress(OSError), process:
                pass

    def close(self) -> None:
        self._waiting.put(None)
        if process := self._process:
            process.kill()
        self._thread.join()


def _best(campaign: Campaign, _: Caller, at: Any, weights: Any) -> Any:
    held = at if isinstance(at, dict) else campaign.settings_in(at)
    answer = campaign.best(held, weights)
    return replace(answer, command=answer.command and campaign.mask(answer.command))


def _predict(campaign: Campaign, _: Caller, settings: Any, noise: bool, as_table: bool) -> Any:
    predictions = campaign.predict(campaign.points_of(settings), noise)
    if as_table:
        return dict(zip(("header", "rows"), campaign.prediction_table(predictions), strict=True))
    return predictions


def _confirm(campaign: Campaign, caller: Caller, n: int, recommended: bool) -> Any:
    answer = campaign.best()  # No other change waits for this fit.

    def queue_runs(campaign: Campaign) -> Any:
        changes = campaign.confirm(n, recommended, answer)
        trials = [trial_json(campaign, trial, with_curve=False) for trial in changes.added]
        return {"trials": trials, "doubts": changes.warnings}

    return once(campaign, caller, queue_runs)


def _report(campaign: Campaign, _: Caller, weights: Any) -> str:
    from boflow.report import render  # It loads plotly.

    return render(campaign, weights)


_WORK: dict[str, Callable[..., Any]] = {
    "best": _best,
    "status": lambda campaign, _: campaign.status(fit=True),
    "window": lambda campaign, _: campaign.window(),
    "predict": _predict,
    "confirm": _confirm,
    "report": _report,
}


def _caller(call: Call) -> Caller:
    receipt = call["caller"]["receipt"]
    return Caller(call["caller"]["name"], receipt and Receipt(**receipt))


def _answers(campaigns: Campaigns, calls: list[Call]) -> Iterator[tuple[int, Any]]:
    """Each call's index, with its value or its error. The asks go first, campaign by campaign."""
    asks: dict[str, dict[int, Ask]] = {}
    for index, call in enumerate(calls):
        if call["kind"] == "ask":
            asks.setdefault(call["name"], {})[index] = Ask(_caller(call), **call["arguments"])
    for name, waiting in asks.items():
        try:
            for ask in answer_asks(campaigns.get(name), list(waiting.values())):
                index = next(index for index, one in waiting.items() if one is ask)
                yield index, waiting.pop(index).answer
        except Exception as error:
            yield from dict.fromkeys(waiting, error).items()
    for index, call in enumerate(calls):
        if work := _WORK.get(call["kind"]):
            try:
                value = work(campaigns.get(call["name"]), _caller(call), **call["arguments"])
                yield index, as_json(value)
            except Exception as error:
                yield index, error


def main(folder: Path) -> None:
    silence_telemetry()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # A user's kernel or strategy may print.
    campaigns = Campaigns(Folder(folder))
    with suppress(BrokenPipeError):
        for line in sys.stdin.buffer:
            for index, value in _answers(campaigns, json.loads(line)):
                refusal = refusal_of(value) if isinstance(value, Exception) else None
                if refusal and refusal.status == 500:
                    traceback.print_exception(value)
                answer = [index, None, refusal.args] if refusal else [index, value, None]
                print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    os._exit(0)
