"""An Optimizer of another checkout, which runs this file with its own Python.

Calls and answers are pickled through the child's standard streams. Of boflow, this file may use
only `bo_core.Optimizer`, which every release has.
"""

from __future__ import annotations

import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import Any


class RemoteOptimizer:
    """One process serves run after run, so torch is imported once. `seconds` is its CPU time."""

    def __init__(self, python: Path) -> None:
        # -I keeps this checkout off the child's path.
        command = [str(python), "-I", "-W", "ignore", __file__]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.seconds = 0.0

    def call(self, method: str, *arguments: Any) -> Any:
        pickle.dump((method, arguments), self.process.stdin)
        self.process.stdin.flush()
        answer, error, self.seconds = pickle.load(self.process.stdout)
        if error:
            raise RuntimeError(f"The other checkout's Optimizer raised {error}")
        return answer

    def ask(self, count: int) -> list[dict[str, Any]]:
        return self.call("ask", count)

    def tell(self, points: list[dict[str, Any]], outcomes: list[dict[str, float]]) -> None:
        self.call("tell", points, outcomes)

    def close(self) -> None:
        self.process.communicate()


def serve() -> None:
    from bo_core import Optimizer

    while sys.stdin.buffer.peek():
        method, arguments = pickle.load(sys.stdin.buffer)
        answer = error = None
        try:
            if method == "start":
                optimizer = Optimizer(**arguments[0])
            else:
                answer = getattr(optimizer, method)(*arguments)
        except Exception as raised:
            error = repr(raised)
        pickle.dump((answer, error, time.process_time()), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
