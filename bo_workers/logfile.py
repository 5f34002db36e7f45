"""A trial's log, which stays readable while it grows and never fills the disk."""

from __future__ import annotations

import os
from contextlib import suppress

from objectives.trial import TAIL_BYTES

LIMIT = 32 * 2**20
KEPT = 4 * 2**20
GAP = b"\n[boflow: the middle of this log was left out]\n"


class LogFile:
    """Past LIMIT bytes, the first and the last KEPT stay. A write that fails costs no result."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.tail = b""

    def write(self, data: bytes) -> None:
        self.tail = (self.tail + data)[-TAIL_BYTES:]
        with suppress(OSError), open(self.path, "a+b") as file:
            file.write(data)
            if file.tell() > LIMIT:
                file.seek(-KEPT, os.SEEK_END)
                end = file.read()
                file.truncate(KEPT)
                file.write(GAP + end)

    def note(self, text: str) -> None:
        start = "" if self.tail.endswith(b"\n") or not self.tail else "\n"
        self.write(f"{start}[boflow: {text}]\n".encode(errors="replace"))
