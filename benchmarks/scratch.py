"""A campaign in a temporary folder, run through the command line as a user would."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bo_campaign.campaign import Campaign

BOFLOW = str(Path(sys.executable).with_name("boflow"))


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Also becomes this process's BOFLOW_HOME, away from the user's own servers."""
    with tempfile.TemporaryDirectory(prefix="boflow-", ignore_cleanup_errors=True) as folder:
        os.environ["BOFLOW_HOME"] = str(Path(folder, "home"))
        for name in ("MLFLOW_TRACKING_URI", "PREFECT_API_URL"):
            os.environ.pop(name, None)
        yield Path(folder)


def write_campaign(
    folder: Path, source: str, timeout: float = 600, shared: Sequence[str] = (), **sections: Any
) -> Campaign:
    """Minimise `y` over four parameters. `source` defines `evaluate`.

    `shared` are the files that the benchmark itself rewrites while trials run.
    """
    (folder / "objective.py").write_text(source)
    data = {
        "parameters": {f"x{axis}": {"low": 0, "high": 1} for axis in range(4)},
        "goal": {"minimize": "y"},
        "objective": {
            "python": "objective.py:evaluate",
            "timeout": timeout,
            "shared": list(shared),
        },
        **sections,
    }
    (folder / "campaign.yaml").write_text(json.dumps(data))
    return Campaign.open(folder / "campaign.yaml")


class Command(subprocess.Popen[str]):
    """`boflow` in the background. Its output is collected in `lines`."""

    def __init__(self, *arguments: object, **environment: str) -> None:
        super().__init__(
            [BOFLOW, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | environment,
            start_new_session=True,  # as in a terminal of its own
        )
        self.lines: list[str] = []
        self._reader = threading.Thread(target=self.lines.extend, args=[self.stdout], daemon=True)
        self._reader.start()

    def finish(self) -> None:
        self.wait()
        self._reader.join()

    def succeed(self) -> None:
        self.finish()
        if self.returncode:
            raise RuntimeError(f"{self.args} ended with {self.returncode}:\n{self.tail()}")

    def tail(self) -> str:
        return "".join(self.lines[-30:])


def machine() -> str:
    return f"{os.cpu_count()} cores, load average {os.getloadavg()[1]:.1f} over the last 5 minutes"
