"""What a local pool and a Dask pool must both do."""

import math
from concurrent.futures import ThreadPoolExecutor

from bo_campaign.running.events import Ended, Progress, Started
from tests.objectives.support import wait_for
from tests.platforms import IS_WINDOWS

STEPS = """
import pathlib, signal, time

def save(*_):
    time.sleep(0.2)
    pathlib.Path("checkpoint").touch()
    raise SystemExit

def evaluate(params):
    signal.signal(signal.SIGTERM, save)
    yield 3
    time.sleep(params["x"])
    yield float("nan")
    yield {"y": 1, "z": 2}
"""


def check_steps_and_interruption(pools, folder, pool):
    def next_events(count):
        return [pools.events.get(timeout=120) for _ in range(count)]

    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(pools.evaluate, 0, {"x": 600})
        try:
            assert next_events(2) == [Started(0, pool), Progress(0, 1, {"y": 3})]
        finally:
            pools.interrupt(0)
        assert next_events(1) == [Ended(0, running.result())]
    assert running.result().status == "interrupted"
    if not IS_WINDOWS:
        wait_for((folder / "checkpoint").exists)

    evaluation = pools.evaluate(1, {"x": 0})
    assert evaluation.outcomes == {"y": 1, "z": 2}
    events = next_events(5)
    assert math.isnan(events.pop(2).outcomes["y"])
    assert events == [
        Started(1, pool),
        Progress(1, 1, {"y": 3}),
        Progress(1, 3, {"y": 1, "z": 2}),
        Ended(1, evaluation),
    ]

    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(pools.evaluate, 2, {"x": 5})
        assert next_events(2) == [Started(2, pool), Progress(2, 1, {"y": 3})]
        pools.stop(2, "Enough.")
    # The order arrives before the NaN step or after it.
    ending = running.result()
    assert (ending.status, ending.outcomes, ending.error) in [
        ("stopped", {"y": 3}, "Enough."),
        ("failed", {}, "It diverged. Enough."),
    ]
