"""The largest requests that a campaign file allows, each under a cap on time and memory.

Each is one `boflow ask` in a process of its own, imports included. The exit code is 1 if one passes
a cap or ends otherwise than it should.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bo_core.problem.space import Space

MOST_MEGABYTES = 1_000
BOFLOW = str(Path(sys.executable).with_name("boflow"))


class Request(NamedTuple):
    parameters: dict[str, Any]
    constraints: list[str]
    results: int
    count: int
    most_seconds: float = 45
    exit_code: int = 0


def stepped(count: int) -> dict[str, Any]:
    return {f"x{index}": {"low": 0, "high": 10, "step": 1} for index in range(count)}


PAIRS = [f"x{2 * index} + x{2 * index + 1} <= 8" for index in range(99)]
REQUESTS = {
    "100 stepped parameters that must sum to 100.5": Request(
        stepped(100), [" + ".join(stepped(100)) + " == 100.5"], 0, 8, most_seconds=5, exit_code=2
    ),
    "200 stepped parameters, a sum and 99 inequalities": Request(
        stepped(200), [" + ".join(stepped(200)) + " == 500", *PAIRS], 48, 8
    ),
    "A batch of 1,536 in 6 dimensions": Request(
        {f"x{index}": {"low": 0, "high": 10} for index in range(6)}, [], 48, 1_536
    ),
}


def write_campaign(request: Request, folder: Path) -> Path:
    file, table = folder / "large.yaml", folder / "results.csv"
    definition = {"parameters": request.parameters, "constraints": request.constraints}
    definition |= {"goal": {"minimize": "y"}, "strategy": {"initial": 8}}
    file.write_text(json.dumps(definition), encoding="utf-8")
    if request.results:
        space = Space(request.parameters, request.constraints)
        rows = pd.DataFrame(space.sample_points(request.results))
        rows.assign(y=((rows - 3) ** 2).sum(axis=1)).to_csv(table, index=False)
        subprocess.run([BOFLOW, "import", file, table, "--yes"], check=True, capture_output=True)
    return file


def is_within_caps(title: str, request: Request) -> bool:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        os.environ["BOFLOW_HOME"] = str(Path(folder, "home"))
        command = [BOFLOW, "ask", write_campaign(request, Path(folder)), "-n", str(request.count)]
        began = time.monotonic()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        waited, code = time.monotonic() - began, os.waitstatus_to_exitcode(status)
        output.seek(0)
        trials = 0 if code else len(json.load(output))
    seconds = usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(
        f"{title}: exit code {code}, {trials:,} trials, {seconds:.1f} s of CPU in {waited:.1f} s, "
        f"{megabytes:.0f} MB",
        flush=True,
    )
    as_expected = code == request.exit_code and (bool(code) or trials == request.count)
    return as_expected and seconds < request.most_seconds and megabytes < MOST_MEGABYTES


if __name__ == "__main__":
    verdicts = [is_within_caps(title, request) for title, request in REQUESTS.items()]
    sys.exit(0 if all(verdicts) else 1)
