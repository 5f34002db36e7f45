"""Makes `time.time` step in the fault benchmark's processes, which load this as `sitecustomize`."""

import mmap
import os
import struct
import time

OFFSET = struct.Struct("d")
VARIABLE = "FAULT_CLOCK_FILE"
"""It names the file that holds the seconds by which the clock is ahead."""


def _install(path: str) -> None:
    with open(path, "rb") as file:
        shared = mmap.mmap(file.fileno(), OFFSET.size, access=mmap.ACCESS_READ)
    true_time_ns = time.time_ns
    time.time_ns = lambda: true_time_ns() + int(OFFSET.unpack(shared)[0] * 1e9)
    time.time = _SteppingTime()


class _SteppingTime:
    """Like the built-in, and unlike a function, it does not become a method of a class."""

    __name__ = "time"

    def __call__(self) -> float:
        return time.time_ns() / 1e9


if __name__ == "sitecustomize":
    _install(os.environ[VARIABLE])
