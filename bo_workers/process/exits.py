"""What a process's exit code says about its trial."""

from __future__ import annotations

import re
import signal

from bo_workers.process import memory_kills
from objectives.trial import TrialError, with_tail

OUTSIDE_SIGNALS = {"SIGHUP", "SIGINT", "SIGKILL", "SIGTERM"}
_ERROR = re.compile(r"^(\[\w+\]: )?[\w.]*(Error|Exception)\b|\berror:")


def explain_exit(subject: str, code: int, output: bytes, earlier_memory_kills: int) -> TrialError:
    """Decide who is to blame for a process that ended with `code` and no result."""
    # A shell reports its child's death by signal n as 128 + n.
    number = -code if code < 0 else code - 128
    name = next((known.name for known in signal.Signals if known == number), None)
    status, how = "failed", f"exited with code {code}"
    if name == "SIGKILL" and memory_kills() > earlier_memory_kills:
        how = "ran out of memory and was killed"
    elif name in OUTSIDE_SIGNALS:
        status, how = "lost", f"was ended from outside by {name}"
    elif any(text in output[-500:] for text in (b"No space left on device", b"quota exceeded")):
        status, how = "lost", "stopped on a full disk"
    elif name and code < 0:
        how = f"crashed with {name}"
    elif cause := _cause(output):
        return TrialError(with_tail(f"{subject} {how}: {cause}", output), status)
    return TrialError(with_tail(f"{subject} {how}.", output), status)


def _cause(output: bytes) -> str:
    """The line that names the error. Clean-up messages and hints often follow a traceback."""
    lines = with_tail("", output).splitlines()[1:]
    errors = [line for line in lines if _ERROR.search(line)]
    return (errors or lines or [""])[-1].strip()[:200]
