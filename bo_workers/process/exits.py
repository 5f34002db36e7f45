"""What a process's exit code says about its trial."""

from __future__ import annotations

import re

from bo_campaign.running.events import TrialError
from bo_campaign.system import crash_cause, memory_kills, outside_cause
from objectives.trial import with_tail

_FULL_DISK = (b"No space left on device", b"quota exceeded", b"not enough space on the disk")
_ERROR = re.compile(r"^(\[\w+\]: )?[\w.]*(Error|Exception)\b|\berror:")


def explain_exit(subject: str, code: int, output: bytes, earlier_memory_kills: int) -> TrialError:
    """Decide who is to blame for a process that ended with `code` and no result."""
    outside = outside_cause(code)
    status, how = "failed", f"exited with code {code}"
    if outside == "SIGKILL" and memory_kills() > earlier_memory_kills:
        how = "ran out of memory and was killed"
    elif outside:
        status, how = "lost", f"was ended from outside by {outside}"
    elif any(text in output[-500:] for text in _FULL_DISK):
        status, how = "lost", "stopped on a full disk"
    elif crash := crash_cause(code):
        how = f"crashed with {crash}"
    elif cause := _cause(output):
        return TrialError(with_tail(f"{subject} {how}: {cause}", output), status)
    return TrialError(with_tail(f"{subject} {how}.", output), status)


def _cause(output: bytes) -> str:
    """The line that names the error. Clean-up messages and hints often follow a traceback."""
    lines = with_tail("", output).splitlines()[1:]
    errors = [line for line in lines if _ERROR.search(line)]
    return (errors or lines or [""])[-1].strip()[:200]
