"""How the last copy of a campaign to an MLflow store ended, noted in the state folder.

A command does not wait for its copy, so the next one learns here how that went.
"""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from bo_campaign.folder import REPORT_NAME
from bo_campaign.ledger.reader import Ledger
from bo_campaign.system.files import write_whole


@dataclass(frozen=True)
class LastCopy:
    """`version` is what the store then held in full. `advice` is for the user to hear once."""

    version: str = ""
    error: str = ""
    artifacts_error: str = ""
    advice: str = ""

    @classmethod
    def read(cls, file: Path) -> LastCopy:
        try:
            return cls(**json.loads(file.read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls()

    def write(self, file: Path) -> None:
        with suppress(OSError):
            file.parent.stat()  # A folder that was moved away is not made anew.
            write_whole(file, json.dumps(asdict(self)).encode())


def mirror_file(ledger: Ledger, destination: str, suffix: str) -> Path:
    """A note or a lock. `destination` tells the stores apart."""
    return ledger.path.with_name(f"mirror-{destination[:8]}.{suffix}")


def version_of(ledger: Ledger) -> str:
    """Changes whenever there is something new to copy."""
    report = ledger.path.with_name(REPORT_NAME)
    with ledger.snapshot():
        cursor = ledger.cursor()
        parts = ledger.campaign_id, cursor, ledger.time_of(cursor), len(ledger.revisions())
    return repr((*parts, report.exists() and report.stat().st_mtime_ns))
